"""Simulate the future of a VAR, unconditionally or given a scenario.

Each path has one draw of the parameters and one whole path of the shocks' variances. Given those the future is normal,
y = centre + R z for standard normal z, so conditioning on a scenario and every density have closed forms.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from svjax.core.joint.future import JointFuture
from svjax.core.particles import Weights, draw_roots, resized, systematic
from svjax.errors import InputError
from svjax.models.var.equations import stacked
from svjax.models.var.particles import (
    VARParticles,
    condition,
    draw_multipliers,
    next_h,
    next_mean,
    shifted,
    weigh,
)
from svjax.models.var.responses import responses

_CHUNK_VALUES = 4 * 10**6
_MOST_GRID_VALUES = 40_000
_LARGEST = 1e150  # A double can still hold its square.


class Paths(NamedTuple):
    """The parameters and the future variances of S simulated paths.

    Attributes:
        start: The particle that each path starts from.
        h, sd: The shocks' log variances and standard deviations [S, horizon, n].
        others: The exogenous columns [horizon, K], which are any constant and the regressors.
    """

    start: VARParticles
    h: np.ndarray
    sd: np.ndarray
    others: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> "Paths":
        return Paths(self.start.take(chosen), self.h[chosen], self.sd[chosen], self.others)

    def chunks(self, cells: int = 0) -> Iterator["PathLaws"]:
        """Yield the paths' normal laws in chunks that are small enough to hold `cells` rows of R in memory."""
        count, horizon, size = self.h.shape
        rows_of_a_step = 1 + cells + (size if cells else 0)
        step = max(1, _CHUNK_VALUES // (size * (self.start.recent[0].size + horizon * rows_of_a_step)))
        for first in range(0, count, step):
            yield PathLaws(self.take(slice(first, first + step)))


@dataclass(frozen=True, eq=False)
class PathLaws:
    """The normal law of each path's future, given its parameters and variances."""

    paths: Paths

    @cached_property
    def _draws(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients and B^-1 of the draws that these paths have, and each path's place among them."""
        used, place = np.unique(self.paths.start.ancestor, return_inverse=True)
        own = jax.tree.map(lambda leaf: leaf[used], self.paths.start.params)
        return stacked(own), np.linalg.inv(own.impact), place

    @cached_property
    def responses(self) -> np.ndarray:
        """The effect [P, steps later, series, shock] of a unit shock."""
        coefficients, inverse, place = self._draws
        lags, horizon = self.paths.start.recent.shape[1], self.paths.h.shape[1]
        return np.stack(list(responses(coefficients, lags, inverse, horizon)), axis=1)[place]

    def run(self, z: np.ndarray | None = None) -> np.ndarray:
        """Return the paths [P, horizon, n] for these standard normal variates, or without any the paths' means."""
        coefficients, inverse, place = self._draws
        start, _, sd, others = self.paths
        y = np.zeros(sd.shape) if z is None else (sd * z) @ inverse[place].swapaxes(1, 2)
        coefficients, recent = coefficients[place], start.recent
        for step, columns in enumerate(others):
            y[:, step] += next_mean(coefficients, recent, columns)
            recent = shifted(recent, y[:, step])
        return y

    @cached_property
    def centre(self) -> np.ndarray:
        return self.run()

    def root(self, cells: np.ndarray) -> np.ndarray:
        """Return the rows [P, cells, horizon x n] of R where `cells` [horizon, n] is true."""
        steps, series = np.nonzero(cells)
        later = steps[:, None] - np.arange(len(cells))
        rows = self.responses[:, later, series[:, None]] * (later >= 0)[..., None] * self.paths.sd[:, None]
        return rows.reshape(len(rows), len(steps), cells.size)

    def variances(self) -> np.ndarray:
        """Return each value's variance [P, horizon, n]."""
        squares, variances = self.responses**2, self.paths.sd.astype(float) ** 2
        steps = range(1, variances.shape[1] + 1)
        return np.stack([np.einsum("plij,plj->pi", squares[:, :s], variances[:, s - 1 :: -1]) for s in steps], axis=1)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Return each path's log density [P] of the values [horizon, n] that aren't NaN."""
        cells = ~np.isnan(values)
        return condition(self.root(cells), (values - self.centre)[:, cells])[1]

    def draw(self, given: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Draw paths through the given values, after Waggoner and Zha (1999)."""
        z = generator.standard_normal(self.paths.h.shape)
        cells = ~np.isnan(given)
        if cells.any():
            z += condition(self.root(cells), (given - self.run(z))[:, cells])[0].reshape(z.shape)
        return np.where(cells, given, self.run(z))


def draw_paths(particles: VARParticles, others: np.ndarray, count: int, generator: np.random.Generator) -> Paths:
    """Draw `count` paths of the shocks' variances, over as many dates as `others` has rows."""
    start = resized(particles, count, generator)
    params, rate, now = start.volatility(), start.rate(), start.h
    h, sd = np.empty((2, count, len(others), now.shape[1]), np.float32)
    for step in range(len(others)):
        h[:, step] = now = next_h(params, now, generator.standard_normal(now.shape))
        sd[:, step] = draw_multipliers(rate, generator) * np.exp(now / 2) / draw_roots(params.nu, generator)
    return Paths(start, h, sd, others)


def log_densities(paths: Paths, values: np.ndarray) -> np.ndarray:
    """Return each path's log density of the values [horizon, n] that aren't NaN."""
    cells = int(np.sum(~np.isnan(values)))
    if not cells:
        return np.zeros(len(paths.h))
    return np.hstack([law.log_density(values) for law in paths.chunks(cells)])


def score_row(paths: Paths, given: np.ndarray, step: int, row: np.ndarray, seed: int) -> tuple[float, float]:
    """Return the log density of a row's free values on a step, and the effective number of paths behind it."""
    if step == 0 and np.isnan(given).all() and not np.isnan(row).any():
        # The sum over the next variances reaches much further into the tails than the paths' own draws do.
        generator = np.random.default_rng(seed)
        start = resized(paths.start, min(len(paths.h), _MOST_GRID_VALUES // row.size), generator)
        weights = Weights.of(weigh(start, row, paths.others[0], generator)[0].log_density)
    else:
        both = given.copy()
        both[step] = np.where(np.isnan(given[step]), row, given[step])
        weights = Weights.of(log_densities(paths, both) - log_densities(paths, given))
    return weights.log_mean, weights.effective


@dataclass(frozen=True, eq=False)
class VARFuture(JointFuture):
    """A VAR's paths, with the values [horizon, n] that are `given`, and the `effective` number of distinct paths."""

    paths: Paths
    given: np.ndarray
    effective: float

    def variances(self, weights: np.ndarray) -> np.ndarray:
        start, h = self.paths.start, self.paths.h
        inverse = np.linalg.inv(start.params.impact)
        steps = ((own @ inverse)[start.ancestor] ** 2 * np.exp(h[:, step]) for step, own in enumerate(weights))
        return np.column_stack([terms.sum(axis=1) for terms in steps])

    def log_score(self, step: int, row: np.ndarray) -> tuple[float, float]:
        return score_row(self.paths, self.given, step, row, seed=0)


def simulate_var_future(
    particles: VARParticles, labels: pd.Index, others: np.ndarray, given: np.ndarray, count: int, seed: np.ndarray
) -> VARFuture:
    """Simulate `count` paths through the given values, which also reweight the parameters and the future variances."""
    generator = np.random.default_rng(seed)
    cells = ~np.isnan(given)
    effective = float(count)
    with np.errstate(over="ignore", invalid="ignore"):
        paths = draw_paths(particles, others, count, generator)
        if cells.any():
            weights = Weights.of(np.nan_to_num(log_densities(paths, given), nan=-np.inf, neginf=-np.inf))
            if not np.isfinite(weights.log_mean):
                raise InputError("The given values are impossible under the fit. Check that they have the scale of y.")
            effective = weights.effective
            paths = paths.take(systematic(weights.relative, count, generator))
        y = []
        total = np.zeros(given.shape)
        for law in paths.chunks(int(cells.sum())):
            y.append(law.draw(given, generator))
            total += (y[-1] if cells.any() else law.centre).sum(axis=0)
    if not all((np.abs(part) < _LARGEST).all() for part in (total, *y)):
        raise InputError(f"Some explosive paths overflow within {len(labels):,} steps. Lower the horizon.")
    return VARFuture(np.concatenate(y), labels, np.where(cells, given, total / count), paths, given, effective)
