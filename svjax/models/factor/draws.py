"""The posterior draws of a factor model as arrays, with the covariances and the particles that they imply."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.core.draws import Quantities, by_name
from svjax.core.joint.covariances import Covariance, CovariancePaths
from svjax.core.joint.draws import JointDraws
from svjax.core.particles import FilterStep, evenly, resized
from svjax.models.factor.filter import PARTICLE_BUDGET, observe_row
from svjax.models.factor.model import FactorParams
from svjax.models.factor.particles import FactorParticles, Terms, tied_series
from svjax.runtime.protocol import Arrays


class FilteredRow(NamedTuple):
    """A subsample of the particles on one date that `update` added.

    Attributes:
        ancestor: The posterior draw [kept] that each particle descends from.
        h: The idiosyncratic log variances [kept, m].
        g: The factors' log variances [kept, r].
        f: The factors [kept, r].
    """

    ancestor: np.ndarray
    h: np.ndarray
    g: np.ndarray
    f: np.ndarray


@dataclass(frozen=True, eq=False)
class FactorDraws(JointDraws):
    """The arrays of a `FactorPosterior`."""

    def axes(self, name: str) -> tuple[str, ...]:
        if name == "loadings":
            return "series", "factor"
        return ("factor",) if name in ("g", "f") or name.startswith("factor_") else ("series",)

    def coordinates(self) -> dict[str, pd.Index]:
        factors = pd.RangeIndex(1, self.dataset.model.factors + 1, name="factor")
        return {"series": self.dataset.names, "factor": factors}

    def covariance_at(self, when: str) -> Covariance:
        """Return every draw's covariance on the last date if `when` is "last", or averaged over the dates if "mean"."""
        return Covariance.of(self.draws["loadings"], self.figures[f"{when}_g"], self.figures[f"{when}_h"])

    def identified(self) -> Quantities:
        yield from self.covariance_quantities("last", self.covariance_at("last"))
        yield from self.covariance_quantities("typical", self.covariance_at("mean"))
        if "constant" in self.draws:
            yield self.named("constant")

    def compared(self) -> Arrays:
        return super().compared() | by_name(map(self.named, self.dataset.model.component.parameters))

    def _sampled_particles(self) -> FactorParticles:
        """Return a particle for each draw, on the last date that was fitted."""
        pooled = self.pooled()
        params = FactorParams(**{name: pooled[name] for name in self.draws})
        h, g = pooled["last_h"], pooled["last_g"]
        ancestor = np.arange(len(h))
        own_ancestor = np.broadcast_to(ancestor[:, None], h.shape)
        return FactorParticles(
            constants=pooled.get("constant", np.zeros_like(h)),
            loadings=params.loadings,
            ancestor=ancestor,
            own=Terms(params.idiosyncratic, h, pooled.get("last_z", np.zeros_like(h)), own_ancestor),
            factors=Terms(params.factors, g, pooled.get("last_factor_z", np.zeros_like(g))),
            tied=tied_series(self.covariance_at("last")),
        )

    def starting_particles(self, generator: np.random.Generator) -> FactorParticles:
        return resized(self._sampled_particles(), PARTICLE_BUDGET.for_series(len(self.dataset.names)), generator)

    def filter_step(self, particles: FactorParticles, position: int, generator: np.random.Generator) -> FilterStep:
        return observe_row(particles.tomorrow(generator), self.dataset.values[position], generator)

    def snapshot(self, step: FilterStep, generator: np.random.Generator) -> FilteredRow:
        particles, f = step.particles, step.detail
        few = evenly(len(f), len(self.kept("g")), generator)
        h, g, f = (part[few].astype(np.float32) for part in (particles.own.h, particles.factors.h, f))
        return FilteredRow(particles.ancestor[few], h, g, f)

    def particles(self) -> FactorParticles:
        """Return the particles on the last date."""
        return self.filtered_dates.particles if self.dataset.added else self._sampled_particles()

    def whole_paths(self, name: str) -> np.ndarray:
        """Return the kept paths [N, ..., T], with the filtered values on any dates after the fit."""
        added = [getattr(row, name)[..., None] for row in self.snapshots]
        return np.concatenate([self.kept(name), *added], axis=-1) if added else self.kept(name)

    def covariance_paths(self) -> Iterator[CovariancePaths]:
        yield CovariancePaths(self.kept("loadings"), self.kept("g"), self.kept("h"))
        for row in self.snapshots:
            yield CovariancePaths(self.particles().loadings[row.ancestor], row.g[..., None], row.h[..., None])

    def last_covariance(self) -> Covariance:
        return self.particles().covariance() if self.dataset.added else self.covariance_at("last")
