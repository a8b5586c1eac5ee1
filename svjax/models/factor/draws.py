"""A factor model's fit, in arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from svjax.core.joint.covariances import Covariance, CovariancePaths
from svjax.core.joint.draws import JointDraws, Quantities
from svjax.models.factor.filter import observe_row, particle_count
from svjax.models.factor.model import FactorParams
from svjax.models.factor.particles import FactorParticles, Terms, tied_series
from svjax.models.univariate.particles import systematic
from svjax.runtime.backend import computing
from svjax.runtime.protocol import Arrays
from svjax.runtime.seeds import seed_words


class Sequel(NamedTuple):
    """The rows after the fit, filtered.

    Attributes:
        particles: Those of the last date.
        family, paths: For a few particles of each date, their draw [kept, dates], and h, g and f [kept, ..., dates].
    """

    particles: FactorParticles
    family: np.ndarray
    paths: Arrays


@dataclass(frozen=True, eq=False)
class FactorDraws(JointDraws[Sequel]):
    """The arrays of a `FactorPosterior`."""

    reweighted: ClassVar = "loadings"

    def axes(self, name: str) -> tuple[str, ...]:
        if name == "loadings":
            return "series", "factor"
        return ("factor",) if name in ("g", "f") or name.startswith("factor_") else ("series",)

    def coordinates(self) -> dict[str, pd.Index]:
        return {"series": self.panel.names, "factor": pd.RangeIndex(1, self.panel.model.factors + 1, name="factor")}

    def covariance_at(self, when: str) -> Covariance:
        """That of every draw at its "last" or its "mean" log variances."""
        return Covariance.of(self.draws["loadings"], self.figures[f"{when}_g"], self.figures[f"{when}_h"])

    def identified(self) -> Quantities:
        yield from self.covariance_quantities("last", self.covariance_at("last"))
        yield from self.covariance_quantities("typical", self.covariance_at("mean"))
        if "constant" in self.draws:
            yield self.named("constant")

    def compared(self) -> Arrays:
        own = map(self.named, self.panel.model.component.parameters)
        return super().compared() | {name: draws[..., j] for names, draws in own for j, name in enumerate(names)}

    def _sampled_particles(self) -> FactorParticles:
        """One for each draw, on the last date that was fitted."""
        pooled = {name: array.reshape(-1, *array.shape[2:]) for name, array in (self.draws | self.figures).items()}
        params, h, g = FactorParams(**{name: pooled[name] for name in self.draws}), pooled["last_h"], pooled["last_g"]
        own = Terms(params.idiosyncratic, h, pooled.get("last_z", np.zeros_like(h)))
        factors = Terms(params.factors, g, pooled.get("last_factor_z", np.zeros_like(g)))
        constants, tied = pooled.get("constant", np.zeros_like(h)), tied_series(self.covariance_at("last"))
        return FactorParticles(constants, params.loadings, np.arange(len(h)), own, factors, tied)

    def _filter(self) -> Sequel:
        start, kept = len(self.panel.y) - self.panel.added, len(self.kept("g"))
        generator, shown = np.random.default_rng(seed_words(0, start)), []
        with computing("Updating"):
            particles = self._sampled_particles().resized(particle_count(len(self.panel.names)), generator)
            for row in self.panel.values[start:]:
                particles, f, *_ = observe_row(particles.tomorrow(generator), row, generator)
                few = systematic(np.ones(len(f)), kept, generator)
                states = (part[few].astype(np.float32) for part in (particles.own.h, particles.factors.h, f))
                shown.append((particles.family[few], *states))
        family, *paths = (np.stack(part, axis=-1) for part in zip(*shown, strict=True))
        return Sequel(particles, family, dict(zip("hgf", paths, strict=True)))

    def particles(self) -> FactorParticles:
        """Those of the last date."""
        return self.sequel.particles if self.panel.added else self._sampled_particles()

    def whole_paths(self, name: str) -> np.ndarray:
        """The kept paths [N, ..., T], with the filtered values on any dates after the fit."""
        return np.concatenate([self.kept(name), self.sequel.paths[name]], -1) if self.panel.added else self.kept(name)

    def covariance_paths(self) -> Iterator[CovariancePaths]:
        yield CovariancePaths(self.kept("loadings"), self.kept("g"), self.kept("h"))
        for date in range(self.panel.added):
            particles, family, paths = self.sequel
            yield CovariancePaths(particles.loadings[family[:, date]], *(paths[n][..., date, None] for n in "gh"))

    def last_covariance(self) -> Covariance:
        return self.sequel.particles.covariance() if self.panel.added else self.covariance_at("last")
