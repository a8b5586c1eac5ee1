"""A VAR's fit, in arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from svjax.core.joint.covariances import Covariance, CovariancePaths
from svjax.core.joint.draws import JointDraws, Quantities
from svjax.data.panel import Panel
from svjax.errors import InputError
from svjax.models.var.equations import exogenous, gathered, stacked
from svjax.models.var.particles import VARParticles, observe_row
from svjax.runtime.backend import computing
from svjax.runtime.protocol import Arrays
from svjax.runtime.seeds import seed_words
from svjax.volatility.layout import column_names

_AXES = {
    "lags": ("lag", "equation", "variable"),
    "constant": ("equation",),
    "slopes": ("equation", "regressor"),
    "impact": ("shock", "variable"),
    "outlier": (),
}
_OF_SHOCKS = ("mu", "phi", "sigma", "nu", "h0")
_PARTICLE_VALUES, _FEWEST_PARTICLES, _MOST_PARTICLES = 40_000, 1000, 8000


def particle_count(series: int) -> int:
    """How many particles filter a table of so many series."""
    return min(max(_PARTICLE_VALUES // series, _FEWEST_PARTICLES), _MOST_PARTICLES)


def other_columns(panel: Panel, begin: int, end: int) -> np.ndarray:
    """The exogenous columns of these rows."""
    x = None if panel.x is None else panel.x.iloc[begin:end]
    if x is not None and (gaps := x.isna().to_numpy()).any():
        row, column = np.argwhere(gaps)[0]
        raise InputError(
            f"The regressor {x.columns[column]!r} is missing on {panel.time.name(begin + int(row))}. A VAR has no "
            "model of x: fill it in, or make it one of the series, where values may be missing."
        )
    return exogenous(panel.model, end - begin, None if x is None else x.to_numpy())


class Sequel(NamedTuple):
    """The rows after the fit, filtered: the last particles, a few of each date, and each date's outlier probability."""

    particles: VARParticles
    shown: list[VARParticles]
    outliers: list[float]


@dataclass(frozen=True, eq=False)
class VARDraws(JointDraws[Sequel]):
    """The arrays of a `VARPosterior`."""

    reweighted: ClassVar = "coefficients"

    @property
    def presample(self) -> int:
        return self.panel.model.lags

    def axes(self, name: str) -> tuple[str, ...]:
        return ("shock",) if name in (*_OF_SHOCKS, "h") else _AXES.get(name, ())

    def coordinates(self) -> dict[str, pd.Index]:
        labels = {"lag": pd.RangeIndex(1, self.presample + 1), "regressor": pd.Index(column_names(self.panel.x))}
        return labels | dict.fromkeys(("equation", "variable", "shock"), self.panel.names)

    @cached_property
    def _pooled(self) -> Arrays:
        return {name: array.reshape(-1, *array.shape[2:]) for name, array in (self.draws | self.figures).items()}

    def _sampled_particles(self) -> VARParticles:
        """One for each draw, on the last date that was fitted."""
        pooled = self._pooled
        params = gathered(self.panel.model, pooled)
        return VARParticles(params, np.arange(len(params.impact)), pooled["last_h"], pooled["recent"])

    def _varying(self, name: str) -> Quantities:
        """The numbers of a parameter that aren't fixed."""
        names, draws = self.named(name)
        if (varies := (draws != draws[:1, :1]).any(axis=(0, 1))).any():
            yield np.array(names)[varies].tolist(), draws if varies.all() else draws[..., varies]

    def identified(self) -> Quantities:
        inverse = np.linalg.inv(self._pooled["impact"])
        for when, name in {"last": "last_h", "typical": "mean_h"}.items():
            yield from self.covariance_quantities(when, Covariance.of(inverse, self._pooled[name]))
        for name in self.draws:
            if self.panel.model.impact == "triangular" or "shock" not in self.axes(name):
                yield from self._varying(name)
            elif name != "impact" and np.ptp(self.draws[name]) > 0:
                yield [f"the shocks' average {name}"], self.draws[name].mean(axis=2, keepdims=True)

    def _filter(self) -> Sequel:
        panel, start = self.panel, len(self.panel.y) - self.panel.added
        generator, shown, outliers = np.random.default_rng(seed_words(0, start)), [], []
        with computing("Updating"):
            particles = self._sampled_particles().resized(particle_count(len(panel.names)), generator)
            for row, others in zip(panel.values[start:], other_columns(panel, start, len(panel.y)), strict=True):
                particles, probability = observe_row(particles, row, others, generator)
                shown.append(particles.resized(len(self.kept("h")), generator))
                outliers.append(probability)
        return Sequel(particles, shown, outliers)

    def particles(self) -> VARParticles:
        """Those of the last date."""
        return self.sequel.particles if self.panel.added else self._sampled_particles()

    def coefficients(self, family: np.ndarray) -> np.ndarray:
        """The stacked coefficients [N, n, k] of these draws."""
        return stacked(gathered(self.panel.model, {name: self._pooled[name][family] for name in self.draws}))

    def mean_coefficients(self) -> np.ndarray:
        """Their posterior mean [n, k], with what any update has learnt."""
        counts = np.bincount(self.particles().family, minlength=len(self._pooled["impact"]))
        means = {name: np.tensordot(counts / counts.sum(), self._pooled[name], 1) for name in self.draws}
        return stacked(gathered(self.panel.model, means))

    @cached_property
    def _kept_inverse(self) -> np.ndarray:
        return np.linalg.inv(self.kept("impact"))

    def covariance_paths(self) -> Iterator[CovariancePaths]:
        yield CovariancePaths(self._kept_inverse, self.kept("h"))
        for few in self.sequel.shown if self.panel.added else ():
            yield CovariancePaths(np.linalg.inv(self._pooled["impact"][few.family]), few.h[..., None])

    def last_covariance(self) -> Covariance:
        params, family, h, _ = self.particles()
        return Covariance.of(np.linalg.inv(params.impact)[family], h)

    def dynamics_on(self, date: int) -> tuple[np.ndarray, np.ndarray]:
        """The kept draws' stacked coefficients, and a root [N, n, n] of their covariance on one of the `dates`."""
        (chains, draws), h = self.shape, self.kept("h")
        if date < h.shape[-1]:
            family, h = np.arange(chains * draws).reshape(chains, draws)[:, :: self.path_stride].ravel(), h[..., date]
        else:
            _, family, h, _ = self.sequel.shown[date - h.shape[-1]]
        return self.coefficients(family), Covariance.of(np.linalg.inv(self._pooled["impact"][family]), h).root

    def outlier_probabilities(self) -> np.ndarray:
        """That of each of the `dates`."""
        return np.append(self.means["outlier"], self.sequel.outliers if self.panel.added else [])
