"""The posterior draws of a VAR as arrays, with the covariances and the particles that they imply.

The parameter "impact" is the matrix B that turns the residuals into independent shocks. The package defines the
letters in shapes. "Pooled" draws are those of all chains end to end, and "kept" ones are the few that have paths.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.core.draws import Quantities
from svjax.core.joint.covariances import Covariance, CovariancePaths
from svjax.core.joint.draws import JointDraws
from svjax.core.particles import FilterStep, resized
from svjax.data.panel import Panel
from svjax.errors import InputError
from svjax.models.var.equations import exogenous, gathered, stacked
from svjax.models.var.particles import PARTICLE_BUDGET, VARParticles, observe_row
from svjax.runtime.protocol import Arrays

_AXES = {
    "lags": ("lag", "equation", "variable"),
    "constant": ("equation",),
    "slopes": ("equation", "regressor"),
    "impact": ("shock", "variable"),
} | dict.fromkeys(("mu", "phi", "sigma", "nu", "h0", "h"), ("shock",))


def exogenous_rows(panel: Panel, begin: int, end: int) -> np.ndarray:
    """Return the constant and the regressors [rows, K] of the rows from `begin` up to `end`, and refuse gaps."""
    x = None if panel.x is None else panel.x.iloc[begin:end]
    if x is not None and x.isna().any(axis=None):
        row, column = np.argwhere(x.isna().to_numpy())[0]
        raise InputError(
            f"The regressor {x.columns[column]!r} is missing on {panel.time.name(begin + int(row))}. A VAR has no "
            "model of x: fill it in, or make it one of the series, where values may be missing."
        )
    return exogenous(panel.model, end - begin, None if x is None else x.to_numpy())


class FilteredRow(NamedTuple):
    """A subsample of the particles on one date that `update` added, and the probability that it is an outlier."""

    particles: VARParticles
    outlier_probability: float


@dataclass(frozen=True, eq=False)
class VARDraws(JointDraws):
    """The arrays of a `VARPosterior`."""

    @property
    def presample(self) -> int:
        return self.dataset.model.lags

    def axes(self, name: str) -> tuple[str, ...]:
        return _AXES.get(name, ())

    def coordinates(self) -> dict[str, pd.Index]:
        labels = {"lag": pd.RangeIndex(1, self.presample + 1), "regressor": pd.Index(self.dataset.regressor_names[0])}
        return labels | dict.fromkeys(("equation", "variable", "shock"), self.dataset.names)

    @cached_property
    def _pooled(self) -> Arrays:
        return self.pooled()

    def identified(self) -> Quantities:
        """Yield what convergence is judged on, which is whatever the order and the signs of the shocks leave alone."""
        inverse = np.linalg.inv(self._pooled["impact"])
        for when, name in {"last": "last_h", "typical": "mean_h"}.items():
            yield from self.covariance_quantities(when, Covariance.of(inverse, self._pooled[name]))
        for name in self.draws:
            if self.dataset.model.impact == "triangular" or "shock" not in self.axes(name):
                yield from self.varying(name)
            elif name != "impact" and np.ptp(self.draws[name]) > 0:  # Under a free B the shocks can swap places.
                yield [f"the shocks' average {name}"], self.draws[name].mean(axis=2, keepdims=True)

    def _sampled_particles(self) -> VARParticles:
        """Return a particle for each draw, on the last date that was fitted."""
        pooled = self._pooled
        params = gathered(self.dataset.model, pooled)
        return VARParticles(params, np.arange(len(params.impact)), pooled["last_h"], pooled["recent"])

    def starting_particles(self, generator: np.random.Generator) -> VARParticles:
        return resized(self._sampled_particles(), PARTICLE_BUDGET.for_series(len(self.dataset.names)), generator)

    def filter_step(self, particles: VARParticles, position: int, generator: np.random.Generator) -> FilterStep:
        (others,) = exogenous_rows(self.dataset, position, position + 1)
        return observe_row(particles, self.dataset.values[position], others, generator)

    def snapshot(self, step: FilterStep, generator: np.random.Generator) -> FilteredRow:
        return FilteredRow(resized(step.particles, len(self.kept("h")), generator), step.detail)

    def particles(self) -> VARParticles:
        """Return the particles on the last date."""
        return self.filtered_dates.particles if self.dataset.added else self._sampled_particles()

    def coefficients(self, numbers: np.ndarray) -> np.ndarray:
        """Return the stacked coefficients [N, n, k] of the pooled draws with these indices."""
        return stacked(gathered(self.dataset.model, {name: self._pooled[name][numbers] for name in self.draws}))

    def mean_coefficients(self) -> np.ndarray:
        """Return the posterior mean [n, k] of the stacked coefficients, under the weights that any update gave."""
        counts = np.bincount(self.particles().ancestor, minlength=len(self._pooled["impact"]))
        means = {name: np.tensordot(counts / counts.sum(), self._pooled[name], 1) for name in self.draws}
        return stacked(gathered(self.dataset.model, means))

    @cached_property
    def _kept_inverse(self) -> np.ndarray:
        return np.linalg.inv(self.kept("impact"))

    def covariance_paths(self) -> Iterator[CovariancePaths]:
        yield CovariancePaths(self._kept_inverse, self.kept("h"))
        for few, _ in self.snapshots:
            yield CovariancePaths(np.linalg.inv(self._pooled["impact"][few.ancestor]), few.h[..., None])

    def last_covariance(self) -> Covariance:
        params, ancestor, h, _ = self.particles()
        return Covariance.of(np.linalg.inv(params.impact)[ancestor], h)

    def dynamics_on(self, date: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the kept draws' stacked coefficients, and a square root [N, n, n] of their covariance on one date."""
        paths = self.kept("h")
        if date < paths.shape[-1]:
            numbers = np.arange(np.prod(self.shape)).reshape(self.shape)[:, :: self.path_stride].ravel()
            h = paths[..., date]
        else:
            _, numbers, h, _ = self.snapshots[date - paths.shape[-1]].particles
        return self.coefficients(numbers), Covariance.of(np.linalg.inv(self._pooled["impact"][numbers]), h).root

    def outlier_probabilities(self) -> np.ndarray:
        """Return the probability that each of the `dates` is an outlier."""
        return np.append(self.means["outlier"], [row.outlier_probability for row in self.snapshots])
