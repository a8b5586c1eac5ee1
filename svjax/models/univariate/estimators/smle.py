"""Simulated maximum likelihood, on the CSIR particle filter with its random numbers held fixed.

The filter resamples continuously (Malik and Pitt 2011), so its likelihood is continuous in the parameters.
"""

import math
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import Array

from svjax.kernels import particle
from svjax.models.univariate.estimators import differences
from svjax.models.univariate.estimators.driver import Driver, Objective
from svjax.models.univariate.estimators.exact import flat_loglik
from svjax.models.univariate.estimators.mode import find_mode
from svjax.models.univariate.estimators.positions import params_at
from svjax.models.univariate.estimators.problem import EstimationProblem, EstimatorResult, MonteCarloError
from svjax.runtime.programs import program
from svjax.runtime.seeds import as_key, seed_words
from svjax.volatility import Params
from svjax.volatility.data import Data

DEFAULT_PARTICLES = 1000
_MORE_PARTICLES = 4000
# These four lengths are in standard errors.
_TOLERATED_ERROR = 0.1  # A larger Monte Carlo error calls for more particles.
_TOLERANCE = 0.05
_PROBE = 0.4  # The likelihood has kinks, so its curvature is measured over a wide step.
_SLACK = 0.3
_REPLICATES = 6  # The Monte Carlo error rests on at least so many pairs of a block of dates and another seed.
_SHORTEST_BLOCK = 50
_MEMORIES_PER_BLOCK = 10
_FEWEST_EFFECTIVE_PARTICLES = 2.0


@program(static=2)
def _filter(
    kind: str, particles: int, words: Array, data: Data, params: Params, quantiles: Array | None
) -> particle.Filtered:
    """Run the particle filter of this `kind`, with the key that the seed's `words` make."""
    return getattr(particle, kind)(as_key(words), params, data, particles, quantiles)


def run_filter(kind: str, particles: int, seed: int, data: Data, params: Params, quantiles: Any = None) -> Any:
    """Run the particle filter "csir" or "sir", and return its `particle.Filtered` as NumPy."""
    return jax.tree.map(np.asarray, _filter(kind, particles, seed_words(seed), data, params, quantiles))


def collapses(filtered: particle.Filtered) -> np.ndarray:
    """Return the dates on which a single particle took nearly all the weight."""
    return np.flatnonzero(~(filtered.effective_particles >= _FEWEST_EFFECTIVE_PARTICLES))


def _loglik(particles: int, words: Array, data: Data, params: Params) -> Array:
    """Return the CSIR filter's log-likelihood under one seed."""
    return _filter("csir", particles, words, data, params, None).loglik


def _count_blocks(params: Params, dates: int) -> int:
    """Return the most blocks into which the dates can be cut, each several times longer than the filter's memory."""
    mean_reversion = 0 if params.phi is None else 1 - abs(params.phi)
    # A Kalman filter whose observations each have the precision 1/2 forgets at this rate.
    forgetting = float(np.hypot(mean_reversion, params.sigma / np.sqrt(2)))
    return max(1, int(dates * min(forgetting / _MEMORIES_PER_BLOCK, 1 / _SHORTEST_BLOCK)))


def _noise(own: np.ndarray, others: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """Return the covariance of the score over seeds, and the log-likelihood's standard deviation.

    The filter forgets its errors, so blocks of dates are as good as independent, and each is a replicate.

    Args:
        own: The blocks' sums [1 + D, blocks] of the log densities and of the scores, under the search's seed.
        others: The blocks' sums under each of the other seeds.
    """
    sums = np.array([own, *others])
    errors = sums - sums.mean(axis=0)
    covariance = np.einsum("sib,sjb->ij", errors, errors) / len(others)
    return covariance[1:, 1:], float(np.sqrt(covariance[0, 0]))


def _estimate(
    problem: EstimationProblem, start: np.ndarray, scale: np.ndarray, particles: int, seed: int
) -> EstimatorResult:
    """Maximise the likelihood of one seed, and take its Monte Carlo error from other seeds' scores at the maximum."""
    space, data = problem.space, problem.data

    @cache
    def run(position: tuple[float, ...], *stream: int) -> particle.Filtered:
        params = params_at(space, np.array(position))
        return jax.device_get(_filter("csir", particles, seed_words(seed, *stream), data, params, None))

    def surface(positions: np.ndarray) -> np.ndarray:
        return np.array([run(tuple(position)).log_densities.sum() for position in positions])

    objective = Objective(_loglik, (particles,), (seed_words(seed), data), space)
    maximum = Driver(objective, problem.search, _TOLERANCE, _PROBE, surface, forward_mode=True).maximise(start, scale)
    params = params_at(space, maximum.position)
    observed = ~np.isnan(data.y)
    blocks = _count_blocks(params, int(observed.sum()))
    # These positions lie on the Hessian's stencil, so the search's own seed has usually been run there.
    positions = maximum.position + differences.stencil(len(start), _PROBE) @ scale.T

    def block_sums(*stream: int) -> np.ndarray:
        runs = [run(tuple(position), *stream) for position in (positions[-1], *positions[: len(start)])]
        dated = np.array([found.log_densities[observed] for found in runs])
        dated[1:] = np.linalg.solve(scale.T, dated[1:] - dated[0]) / _PROBE
        return np.transpose([block.sum(axis=1) for block in np.array_split(dated, blocks, axis=1)])

    other_seeds = range(math.ceil(_REPLICATES / blocks))
    score_covariance, spread = _noise(block_sums(), [block_sums(stream) for stream in other_seeds])
    noise = MonteCarloError(particles, score_covariance, spread, collapses(run(tuple(positions[-1]))))
    return EstimatorResult(maximum, _SLACK, float(flat_loglik(params, data)), simulation=noise)


def estimate(problem: EstimationProblem, particles: int | None, seed: int) -> EstimatorResult:
    """Maximise the simulated likelihood. If no number of `particles` is given, raise it once when the fit is noisy."""
    mode = find_mode(problem.space, problem.data)
    fitted = _estimate(problem, problem.starting_at(mode.position), mode.scale, particles or DEFAULT_PARTICLES, seed)
    assert fitted.simulation is not None
    # In the scale's coordinates the information is the identity, so the score's error is the estimates'.
    noisy = np.any(np.diag(mode.scale.T @ fitted.simulation.score_covariance @ mode.scale) > _TOLERATED_ERROR**2)
    if particles is None and (noisy or fitted.simulation.collapses.size) and not fitted.maximum.exhausted:
        return _estimate(problem, fitted.maximum.position, mode.scale, _MORE_PARTICLES, seed)
    return fitted
