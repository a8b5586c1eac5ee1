"""A fit by sampling, in arrays."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jax import Array

from svjax.errors import InputError, label
from svjax.models.univariate.fitted import FittedModel
from svjax.models.univariate.particles import systematic
from svjax.runtime.backend import precision
from svjax.runtime.programs import program
from svjax.runtime.progress import waiting
from svjax.volatility import Params, Priors
from svjax.volatility.chosen_priors import chosen_priors
from svjax.volatility.data import Data
from svjax.volatility.layout import Layout
from svjax.volatility.prior_laws import Density
from svjax.volatility.priors import Prior, as_density, bounds, is_fixed, log_mass
from svjax.volatility.space import ParameterSpace, build_space, cast


@program(effort="none")
def _log_density(density: Density, points: Array) -> Array:
    return density.log_prob(points)


class Sampled(NamedTuple):
    """What the sampler returned, from which every update starts again, so that many small ones don't thin it out."""

    fitted: "PosteriorDraws"
    converged: bool
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class PosteriorDraws(FittedModel):
    """The arrays of a `Posterior`, with each draw's `last_h`, and `mean_volatility` [T] over all draws."""

    priors: Priors
    draws: dict[str, np.ndarray]
    paths: np.ndarray
    path_stride: int
    stats: dict[str, np.ndarray]
    last_h: np.ndarray
    mean_volatility: np.ndarray
    sampled: Sampled | None = None

    @cached_property
    def values(self) -> dict[str, float]:
        return {name: mean_of(draws) for name, draws in self.draws.items()}

    @property
    def _problem(self) -> tuple[Layout, Priors, Data]:
        """What decides the priors. Those that scale with the data keep the scale that they were sampled with."""
        return self.observations.layout, self.priors, self.observations.before_updates().data

    def space(self) -> ParameterSpace:
        return cast(build_space(*self._problem), float)

    def free_priors(self) -> dict[str, Prior]:
        """The prior of each parameter that isn't fixed."""
        return {name: prior for name, prior in chosen_priors(*self._problem).items() if not is_fixed(prior)}

    def prior_density(self, name: str, points: np.ndarray) -> np.ndarray:
        """NaN outside the prior's support, and everywhere if it is improper or wasn't saved."""
        domain = self.observations.layout.domain(name)
        lower, upper = bounds(domain, prior := self.free_priors()[name])
        with precision(), suppress(InputError):
            density = np.exp(np.asarray(_log_density(as_density(prior), points)) - log_mass(name, domain, prior))
            return np.where((lower < points) & (points < upper), density, np.nan)
        return np.full_like(points, np.nan)

    @cached_property
    def _last_quantiles(self) -> dict[tuple[float, ...], np.ndarray]:
        return {}

    def path_quantiles(self, probabilities: tuple[float, ...]) -> np.ndarray:
        """The quantiles [Q, T] of the kept paths of g. Plots and tables mostly ask for the same ones again."""
        if (found := self._last_quantiles.get(probabilities)) is None:
            paths = self.log_variances()
            # Sorting a slice at a time avoids a second copy of all paths.
            pieces = np.array_split(paths, paths.size // 2**22 + 1, axis=1)
            with waiting("Summarising the paths"):
                found = np.hstack([np.quantile(piece, probabilities, axis=0) for piece in pieces])
            self._last_quantiles.clear()
            self._last_quantiles[probabilities] = found
        return found

    def compared(self) -> dict[str, np.ndarray]:
        """What a cross-check compares: the parameters, and h on five dates."""
        index = self.observations.y.index
        dates = np.linspace(0, len(index) - 1, 5).astype(int)
        return self.draws | {f"h at {label(index, date)}": self.paths[..., date].astype(float) for date in dates}

    def kept(self) -> tuple[Params, np.ndarray]:
        """The draws [N] that kept their paths, and those paths [N, T]."""
        draws = {name: values[:, :: self.path_stride].ravel() for name, values in self.draws.items()}
        return self.observations.layout.params(draws), self.paths.reshape(-1, self.paths.shape[-1])

    def log_variances(self) -> np.ndarray:
        """The kept paths [N, T] of g."""
        params, paths = self.kept()
        return paths if self.observations.w is None else (paths + self.observations.shift(params)).astype(paths.dtype)

    @cached_property
    def mean_log_variance(self) -> np.ndarray:
        """The mean [T] of the kept paths of g."""
        return self.log_variances().mean(axis=0, dtype=float)

    def last_states(self, count: int, generator: np.random.Generator) -> tuple[Params, np.ndarray, np.ndarray]:
        family = systematic(np.ones(self.last_h.size), count, generator)
        params = self.observations.layout.params({name: values.ravel() for name, values in self.draws.items()})
        return params, family, self.last_h.ravel()[family]


def mean_of(values: np.ndarray) -> float:
    """The mean, which for a fixed parameter is its value to the last digit."""
    return float(values.flat[0] + np.mean(values - values.flat[0]))
