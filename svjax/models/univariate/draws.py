"""The posterior draws of a one-series model as arrays, with their update by new dates and their storage."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from svjax.core.draws import Draws, FilteredDates, Quantities
from svjax.core.fitted import Stored
from svjax.core.particles import FilterStep, evenly, systematic
from svjax.core.posterior import mean_of
from svjax.core.storage.inference_data import Group
from svjax.core.storage.netcdf import File
from svjax.core.storage.records import Record
from svjax.data.observations import Observations
from svjax.errors import Caveat, InputError, has_converged, label
from svjax.models.univariate.fitted import FittedSeries
from svjax.models.univariate.particles import SeriesParticles
from svjax.runtime.backend import precision
from svjax.runtime.programs import program
from svjax.runtime.progress import waiting
from svjax.runtime.protocol import Arrays
from svjax.volatility import Params, Priors
from svjax.volatility.chosen_priors import chosen_priors
from svjax.volatility.data import Data
from svjax.volatility.layout import Layout
from svjax.volatility.prior_laws import Density
from svjax.volatility.priors import Prior, as_density, bounds, is_fixed, log_mass
from svjax.volatility.space import ParameterSpace, build_space, cast

# An update uses this many particles, unless their history over the added dates would hold more values than the limit.
_MOST_PARTICLES = 200_000
_MOST_HISTORY_VALUES = 4 * 10**7
_COMPARED_DATES = 5


@program(effort="none")
def _log_density(density: Density, points: Array) -> Array:
    return density.log_prob(points)


def judged_quantities(draws: Arrays, free: Sequence[str], last_h: np.ndarray) -> Quantities:
    """Yield what convergence is judged on: the free parameters, or without any the end of the path."""
    judged = {name: values for name, values in draws.items() if name in free} or {"the last h": last_h}
    yield list(judged), np.stack(list(judged.values()), axis=-1)


def _variable_names(names: list[str]) -> dict[str, str]:
    """Return a name that netCDF allows for each parameter. Most keep their own."""

    def is_legal(name: str) -> bool:
        return name.isidentifier() and name.isascii() and name[0] != "_" and len(name) < 200

    return {name: name if is_legal(name) else f"coefficient {place}" for place, name in enumerate(names)}


@dataclass(frozen=True, eq=False)
class PosteriorDraws(FittedSeries, Draws):
    """The arrays of a `Posterior`: the paths "h", each draw's "last_h", and the mean "volatility" [T].

    There are so few parameters that an update can afford to resample the draws and to extend their paths.

    Attributes:
        sampled: After an update, the draws as the sampler gave them. Every update starts again from those, so that many
            small updates don't deplete the draws.
    """

    sampled: "PosteriorDraws | None" = None

    kind: ClassVar[str] = "Posterior"

    @cached_property
    def values(self) -> dict[str, float]:
        return {name: float(mean_of(draws)) for name, draws in self.draws.items()}

    @property
    def _prior_inputs(self) -> tuple[Layout, Priors, Data]:
        """The inputs of the priors. A prior that scales with the data keeps its scale from before any update."""
        return self.dataset.layout, self.priors, self.dataset.before_updates().data

    def space(self) -> ParameterSpace:
        """Return the parameters with the priors that they were sampled under."""
        return cast(build_space(*self._prior_inputs), float)

    def free_priors(self) -> dict[str, Prior]:
        """Return the prior of each parameter that isn't fixed."""
        return {name: prior for name, prior in chosen_priors(*self._prior_inputs).items() if not is_fixed(prior)}

    def prior_density(self, name: str, points: np.ndarray) -> np.ndarray:
        """Return a prior's density: NaN outside its support, and everywhere if it is improper or wasn't saved."""
        domain, prior = self.dataset.layout.domain(name), self.free_priors()[name]
        lower, upper = bounds(domain, prior)
        with precision(), suppress(InputError):
            density = np.exp(np.asarray(_log_density(as_density(prior), points)) - log_mass(name, domain, prior))
            return np.where((lower < points) & (points < upper), density, np.nan)
        return np.full_like(points, np.nan)

    def identified(self) -> Quantities:
        return judged_quantities(self.draws, list(self.free_priors()), self.figures["last_h"])

    def compared(self) -> Arrays:
        """Return what a cross-check compares: the parameters, and h on a few dates."""
        dates = np.linspace(0, len(self.dates) - 1, _COMPARED_DATES).astype(int)
        paths = self.paths["h"]
        return self.draws | {f"h at {label(self.dates, date)}": paths[..., date].astype(float) for date in dates}

    def kept_params(self) -> Params:
        """Return the draws [N] of the parameters that kept their paths."""
        return self.dataset.layout.params({name: self.kept(name) for name in self.draws})

    def log_variances(self) -> np.ndarray:
        """Return the kept paths [N, T] of the whole log variance g."""
        h = self.kept("h")
        return h if self.dataset.w is None else (h + self.dataset.shift(self.kept_params())).astype(h.dtype)

    @cached_property
    def mean_log_variance(self) -> np.ndarray:
        """The mean [T] of the kept paths of g."""
        return self.log_variances().mean(axis=0, dtype=float)

    @cached_property
    def _last_quantiles(self) -> dict[tuple[float, ...], np.ndarray]:
        return {}

    def path_quantiles(self, probabilities: tuple[float, ...]) -> np.ndarray:
        """Return quantiles [Q, T] of the kept paths of g. Plots and tables mostly ask for the same ones again."""
        found = self._last_quantiles.get(probabilities)
        if found is None:
            paths = self.log_variances()
            # Sorting a slice at a time avoids a second copy of all paths.
            pieces = np.array_split(paths, paths.size // 2**22 + 1, axis=1)
            with waiting("Summarising the paths"):
                found = np.hstack([np.quantile(piece, probabilities, axis=0) for piece in pieces])
            self._last_quantiles.clear()
            self._last_quantiles[probabilities] = found
        return found

    def last_states(self, count: int, generator: np.random.Generator) -> tuple[Params, np.ndarray, np.ndarray]:
        last_h = self.figures["last_h"].ravel()
        ancestor = evenly(last_h.size, count, generator)
        params = self.dataset.layout.params({name: values.ravel() for name, values in self.draws.items()})
        return params, ancestor, last_h[ancestor]

    def starting_particles(self, generator: np.random.Generator) -> SeriesParticles:
        sampled = self.sampled or self
        count = min(_MOST_HISTORY_VALUES // self.dataset.added, _MOST_PARTICLES)
        return sampled.particles(max(count, sampled.figures["last_h"].size), generator)

    def filter_step(self, particles: SeriesParticles, position: int, generator: np.random.Generator) -> FilterStep:
        return particles.tomorrow(generator).observe(self.dataset.row(position), generator)

    def snapshot(self, step: FilterStep, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return every particle's h and its parent, from which a path can be traced back."""
        return step.particles.h.astype(np.float32), step.detail.astype(np.int32)

    def updated(self, dataset: Observations, seed: int, strict: bool = False) -> tuple[Self, FilteredDates]:
        sampled = self.sampled or self
        later = replace(self, dataset=dataset, sampled=sampled)
        generator = self._update_generator(seed)
        filtered = later.filter_added_dates(generator, strict)
        particles, history = filtered.particles, filtered.snapshots
        chosen = self._choose_draws(particles.ancestor, generator)
        lineage = chosen[:, :: self.path_stride]
        chain, draw = np.divmod(particles.ancestor[lineage], self.shape[1])
        added_h = []
        for h, parents in reversed(history):
            added_h.append(h[lineage])
            lineage = parents[lineage]
        old_paths = sampled.paths["h"][chain, draw // self.path_stride]
        later = replace(
            later,
            draws={name: values.ravel()[particles.ancestor[chosen]] for name, values in sampled.draws.items()},
            figures={"last_h": particles.h[chosen]},
            paths={"h": np.concatenate([old_paths, np.stack(added_h[::-1], axis=-1)], axis=-1)},
        )
        return replace(later, means={"volatility": later.mean_kept_volatility()}), filtered

    def _choose_draws(self, ancestor: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Choose the particle [chains, draws] that each draw becomes.

        A draw that keeps a path must descend from a draw that kept one.
        """
        (chains, draws), stride = self.shape, self.path_stride
        has_path = ancestor % draws % stride == 0
        if not has_path.any():
            raise InputError("The new observations rule out every kept draw. Fit the whole series again.")
        chosen = evenly(len(ancestor), chains * draws, generator).reshape(chains, draws)
        chosen[:, ::stride] = systematic(has_path, chosen[:, ::stride].size, generator).reshape(chains, -1)
        return chosen

    def mean_kept_volatility(self) -> np.ndarray:
        """Return the mean volatility [T] of the kept paths, working on one chain at a time to save memory."""
        chains = self.log_variances().reshape(self.paths["h"].shape)
        with np.errstate(over="ignore"):
            return np.mean([np.exp(g.astype(float) / 2).mean(axis=0) for g in chains], axis=0)

    def path_summaries(self) -> Group:
        """Return the last h of each draw and the mean volatility, as a saved file holds them."""
        return {
            "last_h": (("chain", "draw"), self.figures["last_h"]),
            "mean_volatility": (("time",), self.means["volatility"]),
        }

    def stored(self, facts: Mapping[str, Any]) -> Stored:
        """Return the arrays in the places that format 1 gives them, with the sampler's own draws after an update."""
        record, groups, _ = super().stored(facts)
        names = _variable_names(list(self.draws))
        record |= {"variables": names, "stats": record.pop("arrays")["stats"]}
        del groups["figures"], groups["means"]
        groups["posterior"] = {names.get(name, name): array for name, array in groups["posterior"].items()}
        groups["svjax"] = self.path_summaries()
        if (sampled := self.sampled) is not None:
            record["sampled"] = {
                "converged": has_converged(sampled.caveats),
                "notes": facts["notes"][:-1],
                "warnings": len(sampled.caveats),
            }
            groups["sampled"] = sampled.path_summaries() | {
                "draws": (("parameter", "chain", "draw"), np.array([sampled.draws[name] for name in names])),
                "paths": (("chain", "kept", "time"), sampled.paths["h"]),
            }
        has_joint_prior = "joint_normal" in json.dumps(record["priors"])
        return Stored(record, groups, 2 if has_joint_prior else self.oldest_format)

    @classmethod
    def _locations(cls, record: Record) -> dict[str, dict[str, str]]:
        return {
            "draws": {name: f"posterior/{variable}" for name, variable in record["variables"].items()},
            "figures": {"last_h": "svjax/last_h"},
            "means": {"volatility": "svjax/mean_volatility"},
            "paths": {"h": "latent/h"},
            "stats": {name: f"sample_stats/{name}" for name in record["stats"]},
        }

    @classmethod
    def restored(cls, dataset: Any, caveats: tuple[Caveat, ...], priors: Any, record: Record, file: File) -> Self:
        fitted = super().restored(dataset, caveats, priors, record, file)
        if "sampled" not in record:
            return fitted
        sampled = replace(
            fitted,
            dataset=dataset.before_updates(),
            caveats=caveats[: record["sampled"]["warnings"]],
            draws=dict(zip(fitted.draws, file["sampled/draws"][:], strict=True)),
            figures={"last_h": file["sampled/last_h"][:]},
            means={"volatility": file["sampled/mean_volatility"][:]},
            paths={"h": file["sampled/paths"][:]},
        )
        return replace(fitted, sampled=sampled)
