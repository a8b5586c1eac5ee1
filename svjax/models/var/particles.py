"""Equally weighted draws of a VAR's parameters, last log variances and last rows, and how they take in a new row."""

import math
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp

from svjax.errors import InputError
from svjax.models.univariate.particles import advanced, draw_roots, log_density_of, systematic
from svjax.models.var.equations import MULTIPLIERS, multiplier_log_prior, stacked
from svjax.models.var.model import VARParams
from svjax.volatility.params import Params
from svjax.volatility.special import LOG_ROOT_2PI

# Each log variance's next shock is summed over a grid, which reaches as far as 2020 needs.
_NODES, _REACH = 24, 8.0


class VARParticles(NamedTuple):
    """P particles, each with the draw `family` [P] of the N draws of `params`.

    Attributes:
        h: The last log variances [P, n].
        recent: The last rows [P, lags, n], the newest first.
    """

    params: VARParams
    family: np.ndarray
    h: np.ndarray
    recent: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> "VARParticles":
        return VARParticles(self.params, self.family[chosen], self.h[chosen], self.recent[chosen])

    def resized(self, count: int, generator: np.random.Generator) -> "VARParticles":
        """So many particles, with each of these about equally often."""
        return self.take(systematic(np.ones(len(self.family)), count, generator))

    def effective_families(self) -> float:
        """The effective number of the parameters' draws that are left."""
        counts = np.bincount(self.family)
        return float(counts.sum() ** 2 / (counts @ counts))

    def volatility(self) -> Params:
        """The parameters [P, n] of each particle's log variances."""
        return jax.tree.map(lambda leaf: leaf[self.family], self.params.volatility)

    def rate(self) -> np.ndarray | None:
        """Each particle's outlier rate [P]."""
        return None if self.params.outlier_rate is None else np.asarray(self.params.outlier_rate)[self.family]


def next_h(params: Params, h: np.ndarray, shock: np.ndarray) -> np.ndarray:
    """The next log variances, given their standard normal shocks."""
    return np.asarray(advanced(params, h, np.zeros(()), False, shock))


def draw_multipliers(rate: np.ndarray | None, generator: np.random.Generator) -> np.ndarray | float:
    """A date's multiplier o [P, 1] from its prior."""
    if rate is None:
        return 1.0
    return np.where(generator.uniform(size=rate.size) < rate, generator.choice(MULTIPLIERS[1:], rate.size), 1)[:, None]


def condition(root: np.ndarray, surprise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For standard normal z and roots [P, c, d]: the mean [P, d] of z given root z = surprise, and its log density."""
    # Unlike root root', the factorisation of the root itself doesn't square the range of the shocks' sizes.
    basis, triangle = np.linalg.qr(root.swapaxes(1, 2))
    white = np.linalg.solve(triangle.swapaxes(1, 2), surprise[..., None])
    log_density = -0.5 * white[..., 0] ** 2 - np.log(np.abs(np.einsum("pcc->pc", triangle))) - LOG_ROOT_2PI
    return (basis @ white)[..., 0], log_density.sum(axis=1)


def _pick(log_weights: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """An index along the first axis for each place on the others, by weight."""
    return np.argmax(log_weights + generator.gumbel(size=log_weights.shape), axis=0)


class Weighed(NamedTuple):
    """For each particle: a row's log density [P], and a draw given it of h [P, n], the residuals [P, n] and o [P]."""

    log_density: np.ndarray
    h: np.ndarray
    residuals: np.ndarray
    multiplier: np.ndarray


def _weigh_whole(particles: VARParticles, residuals: np.ndarray, generator: np.random.Generator) -> Weighed:
    """Given o the shocks are independent, so each is summed over its own grid."""
    params, rate, count = particles.volatility(), particles.rate(), len(residuals)
    impact = np.asarray(particles.params.impact)
    shocks = (impact[particles.family] @ residuals[..., None])[..., 0]
    # A grid with a random offset gives sums without bias, and draws that aren't confined to it.
    spacing = 2 * _REACH / _NODES
    nodes = spacing * (np.arange(_NODES)[:, None, None] + generator.uniform(size=shocks.shape)) - _REACH
    h, log_prior = next_h(params, particles.h, nodes), math.log(spacing) - 0.5 * nodes**2 - LOG_ROOT_2PI

    def at_nodes(multiplier: np.ndarray) -> np.ndarray:
        return log_prior + np.asarray(log_density_of(params, shocks, h + 2 * np.log(multiplier)[:, None]))

    sizes = MULTIPLIERS[: 1 if rate is None else None]
    by_size = np.array([_log_sum(at_nodes(np.full(count, size))).sum(axis=1) for size in sizes])
    by_size += 0 if rate is None else multiplier_log_prior(rate[:, None]).T
    multiplier = sizes[_pick(by_size, generator)]
    h = np.take_along_axis(h, _pick(at_nodes(multiplier), generator)[None], axis=0)[0]
    return Weighed(_log_sum(by_size) + np.linalg.slogdet(impact)[1][particles.family], h, residuals, multiplier)


def _log_sum(terms: np.ndarray) -> np.ndarray:
    largest = terms.max(axis=0)
    return largest + np.log(np.exp((terms - largest).astype(np.float32)).sum(axis=0, dtype=float))


def _weigh_part(particles: VARParticles, residuals: np.ndarray, generator: np.random.Generator) -> Weighed:
    """Given draws of the shocks' variances from their prior, the row is normal."""
    params, seen, shape = particles.volatility(), ~np.isnan(residuals[0]), residuals.shape
    h = next_h(params, particles.h, generator.standard_normal(shape))
    multiplier = draw_multipliers(particles.rate(), generator) * np.ones((len(h), 1))
    sd = multiplier * np.exp(h / 2) / draw_roots(params.nu, generator)
    root, z = np.linalg.inv(particles.params.impact)[particles.family] * sd[:, None], generator.standard_normal(shape)
    log_density = condition(root[:, seen], residuals[:, seen])[1]
    z += condition(root[:, seen], residuals[:, seen] - (root[:, seen] @ z[..., None])[..., 0])[0]
    return Weighed(log_density, h, (root @ z[..., None])[..., 0], multiplier[:, 0])


def next_mean(coefficients: np.ndarray, recent: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The next row's mean [P, n], from stacked coefficients [P, n, k], `recent` rows and the exogenous columns [K]."""
    columns = np.hstack([recent.reshape(len(recent), -1), np.broadcast_to(others, (len(recent), others.size))])
    return (coefficients @ columns[..., None])[..., 0]


def shifted(recent: np.ndarray, row: np.ndarray) -> np.ndarray:
    """The recent rows one date later."""
    return np.concatenate([row[:, None], recent[:, :-1]], axis=1)


def weigh(
    particles: VARParticles, row: np.ndarray, others: np.ndarray, generator: np.random.Generator
) -> tuple[Weighed, np.ndarray]:
    """What the next row [n], with NaN where missing, tells each particle; and the row [P, n] with its gaps drawn."""
    mean = next_mean(stacked(particles.params)[particles.family], particles.recent, others)
    found = (_weigh_part if np.isnan(row).any() else _weigh_whole)(particles, row - mean, generator)
    return found, np.where(np.isnan(row), mean + found.residuals, row)


def mean_density(log_densities: np.ndarray) -> tuple[float, float]:
    """The log of the particles' mean density, and the effective number of them behind it."""
    total = logsumexp(log_densities)
    return float(total - math.log(log_densities.size)), float(np.exp(2 * total - logsumexp(2 * log_densities)))


def observe_row(
    particles: VARParticles, row: np.ndarray, others: np.ndarray, generator: np.random.Generator
) -> tuple[VARParticles, float]:
    """The particles after the next row, and the probability that it is an outlier."""
    found, rows = weigh(particles, row, others, generator)
    if not np.isfinite(largest := found.log_density.max()):
        raise InputError("A new row is impossible under the fit. Check that it has the scale of y.")
    weights = np.exp(found.log_density - largest)
    moved = particles._replace(h=found.h, recent=shifted(particles.recent, rows))
    return moved.take(systematic(weights, len(rows), generator)), np.average(found.multiplier > 1, weights=weights)
