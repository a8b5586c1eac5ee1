"""The particle filter of a VAR. A particle is a draw of the parameters, the last log variances and the last rows."""

import math
from typing import NamedTuple

import jax
import numpy as np

from svjax.core.particles import FilterStep, ParticleBudget, draw_roots, log_density_of, next_log_variance, resample
from svjax.models.var.equations import MULTIPLIERS, multiplier_log_prior, stacked
from svjax.models.var.model import VARParams
from svjax.volatility.params import Params
from svjax.volatility.special import LOG_ROOT_2PI

# Each log variance's next shock is summed over a grid. Its reach, in standard deviations, covers the year 2020.
_NODES = 24
_REACH = 8.0
PARTICLE_BUDGET = ParticleBudget(log_variances=40_000, fewest=1000, most=8000)


class VARParticles(NamedTuple):
    """The P equally weighted particles of a VAR on one date.

    Attributes:
        params: The N posterior draws of the parameters.
        ancestor: The draw [P] that each particle uses.
        h: The last log variances [P, n].
        recent: The last rows [P, lags, n], the newest first.
    """

    params: VARParams
    ancestor: np.ndarray
    h: np.ndarray
    recent: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> "VARParticles":
        """Return the particles at these indices."""
        return VARParticles(self.params, self.ancestor[chosen], self.h[chosen], self.recent[chosen])

    def volatility(self) -> Params:
        """Return the parameters [P, n] of each particle's log variances."""
        return jax.tree.map(lambda leaf: leaf[self.ancestor], self.params.volatility)

    def rate(self) -> np.ndarray | None:
        """Return each particle's outlier rate [P], or None if the model has no outliers."""
        return None if self.params.outlier_rate is None else np.asarray(self.params.outlier_rate)[self.ancestor]


def next_h(params: Params, h: np.ndarray, shock: np.ndarray) -> np.ndarray:
    """Return the next log variances, given their standard normal shocks."""
    return next_log_variance(params, h, np.zeros(()), False, shock)


def draw_multipliers(rate: np.ndarray | None, generator: np.random.Generator) -> np.ndarray | float:
    """Draw a date's outlier multiplier o [P, 1] from its prior."""
    if rate is None:
        return 1.0
    return np.where(generator.uniform(size=rate.size) < rate, generator.choice(MULTIPLIERS[1:], rate.size), 1)[:, None]


def condition(root: np.ndarray, surprise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean [P, d] of a standard normal z given root z = surprise, and the surprise's log density."""
    # Factorising the root itself, rather than root root', avoids squaring the condition number.
    basis, triangle = np.linalg.qr(root.swapaxes(1, 2))
    white = np.linalg.solve(triangle.swapaxes(1, 2), surprise[..., None])
    log_density = -0.5 * white[..., 0] ** 2 - np.log(np.abs(np.einsum("pcc->pc", triangle))) - LOG_ROOT_2PI
    return (basis @ white)[..., 0], log_density.sum(axis=1)


def _pick(log_weights: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Draw an index along the first axis with probability proportional to its weight, for each of the other axes."""
    return np.argmax(log_weights + generator.gumbel(size=log_weights.shape), axis=0)


class Weighed(NamedTuple):
    """A row's log density [P] under each particle, with a draw of h and the residuals [P, n] and of o [P]."""

    log_density: np.ndarray
    h: np.ndarray
    residuals: np.ndarray
    multiplier: np.ndarray


def _weigh_whole(particles: VARParticles, residuals: np.ndarray, generator: np.random.Generator) -> Weighed:
    """Weigh a complete row. Given o the shocks are independent, so each is summed over its own grid."""
    params, rate = particles.volatility(), particles.rate()
    count = len(residuals)
    impact = np.asarray(particles.params.impact)
    shocks = (impact[particles.ancestor] @ residuals[..., None])[..., 0]
    # A grid with a random offset gives sums without bias, and draws that aren't confined to it.
    spacing = 2 * _REACH / _NODES
    nodes = spacing * (np.arange(_NODES)[:, None, None] + generator.uniform(size=shocks.shape)) - _REACH
    h = next_h(params, particles.h, nodes)
    log_prior = math.log(spacing) - 0.5 * nodes**2 - LOG_ROOT_2PI

    def at_nodes(multiplier: np.ndarray) -> np.ndarray:
        return log_prior + log_density_of(params, shocks, h + 2 * np.log(multiplier)[:, None])

    sizes = MULTIPLIERS[: 1 if rate is None else None]
    by_size = np.array([_log_sum(at_nodes(np.full(count, size))).sum(axis=1) for size in sizes])
    by_size += 0 if rate is None else multiplier_log_prior(rate[:, None]).T
    multiplier = sizes[_pick(by_size, generator)]
    h = np.take_along_axis(h, _pick(at_nodes(multiplier), generator)[None], axis=0)[0]
    return Weighed(_log_sum(by_size) + np.linalg.slogdet(impact)[1][particles.ancestor], h, residuals, multiplier)


def _log_sum(terms: np.ndarray) -> np.ndarray:
    """Return the log of the sum of exponentials along the first axis. Single precision makes it much faster."""
    largest = terms.max(axis=0)
    return largest + np.log(np.exp((terms - largest).astype(np.float32)).sum(axis=0, dtype=float))


def _weigh_part(particles: VARParticles, residuals: np.ndarray, generator: np.random.Generator) -> Weighed:
    """Weigh a row with gaps. Given draws of the shocks' variances from their prior, the row is normal."""
    params, shape = particles.volatility(), residuals.shape
    seen = ~np.isnan(residuals[0])
    h = next_h(params, particles.h, generator.standard_normal(shape))
    multiplier = draw_multipliers(particles.rate(), generator) * np.ones((len(h), 1))
    sd = multiplier * np.exp(h / 2) / draw_roots(params.nu, generator)
    root = np.linalg.inv(particles.params.impact)[particles.ancestor] * sd[:, None]
    z = generator.standard_normal(shape)
    log_density = condition(root[:, seen], residuals[:, seen])[1]
    z += condition(root[:, seen], residuals[:, seen] - (root[:, seen] @ z[..., None])[..., 0])[0]
    return Weighed(log_density, h, (root @ z[..., None])[..., 0], multiplier[:, 0])


def next_mean(coefficients: np.ndarray, recent: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the next row's mean [P, n], from stacked coefficients [P, n, k] and the exogenous columns [K]."""
    columns = np.hstack([recent.reshape(len(recent), -1), np.broadcast_to(others, (len(recent), others.size))])
    return (coefficients @ columns[..., None])[..., 0]


def shifted(recent: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Return the recent rows [P, lags, n] one date later, when this row is the newest."""
    return np.concatenate([row[:, None], recent[:, :-1]], axis=1)


def weigh(
    particles: VARParticles, row: np.ndarray, others: np.ndarray, generator: np.random.Generator
) -> tuple[Weighed, np.ndarray]:
    """Weigh each particle by the next row [n]. Also return that row [P, n], with a draw in place of each NaN."""
    mean = next_mean(stacked(particles.params)[particles.ancestor], particles.recent, others)
    found = (_weigh_part if np.isnan(row).any() else _weigh_whole)(particles, row - mean, generator)
    return found, np.where(np.isnan(row), mean + found.residuals, row)


def observe_row(
    particles: VARParticles, row: np.ndarray, others: np.ndarray, generator: np.random.Generator
) -> FilterStep:
    """Condition the particles on the next row [n]. The step's `detail` is the probability that it is an outlier."""
    found, rows = weigh(particles, row, others, generator)
    parents, weights = resample(found.log_density, generator)
    moved = particles._replace(h=found.h, recent=shifted(particles.recent, rows))
    outlier_probability = np.average(found.multiplier > 1, weights=weights.relative)
    return FilterStep(moved.take(parents), weights.log_mean, weights.effective, outlier_probability)
