"""Simulated maximum likelihood, on the CSIR particle filter with its random numbers held fixed.

The filter resamples continuously (Malik and Pitt 2011), so its likelihood is continuous in the parameters.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from svjax.kernels import particle
from svjax.models.univariate.estimators import differences
from svjax.models.univariate.estimators.driver import Differentiated, Driver, Iterate, climber
from svjax.models.univariate.estimators.exact import flat_loglik
from svjax.models.univariate.estimators.maximum import Maximum, Tolerances
from svjax.models.univariate.estimators.mode import find_mode
from svjax.models.univariate.estimators.positions import params_at
from svjax.models.univariate.estimators.problem import EstimationProblem, EstimatorResult, MonteCarloError
from svjax.runtime.flow import flow_of
from svjax.runtime.programs import program
from svjax.runtime.seeds import as_key, seed_words
from svjax.volatility import Params
from svjax.volatility.data import Data

DEFAULT_PARTICLES = 1000
_MORE_PARTICLES = 4000
#: The likelihood has kinks, so its curvature is measured over a wide step.
TOLERANCES = Tolerances(gradient=0.05, probe=0.4, slack=0.3)
#: The Monte Carlo error rests on at least so many pairs of a block of dates and another seed.
REPLICATES = 6
_TOLERATED_ERROR = 0.1  # In standard errors. A larger Monte Carlo error calls for more particles.
_SHORTEST_BLOCK = 50
_MEMORIES_PER_BLOCK = 10
_FEWEST_EFFECTIVE_PARTICLES = 2.0

#: Runs the filter at a position [D], under the seed with some number. The search's own seed is number 0.
Run = Callable[[Any, Any], particle.Filtered]


@program(static=2)
def _filter(
    kind: str, particles: int, key: Array, data: Any, params: Any, quantiles: Array | None
) -> particle.Filtered:
    """Run the particle filter of this `kind`, with a key or with the two words that make one."""
    key = key if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) else as_key(key)
    return getattr(particle, kind)(key, params, data, particles, quantiles)


def run_filter(kind: str, particles: int, seed: int, data: Data, params: Params, quantiles: Any = None) -> Any:
    """Run the particle filter "csir" or "sir", and return its `particle.Filtered` as NumPy."""
    return jax.tree.map(np.asarray, _filter(kind, particles, seed_words(seed), data, params, quantiles))


def collapsed(filtered: particle.Filtered) -> Any:
    """Return on which dates [T] a single particle took nearly all the weight."""
    return ~(filtered.effective_particles >= _FEWEST_EFFECTIVE_PARTICLES)


def loglik(particles: int, key: Array, data: Any, params: Any) -> Array:
    """Return the CSIR filter's log-likelihood under one seed."""
    return _filter("csir", particles, key, data, params, None).loglik


def seeds_of(seed: int) -> np.ndarray:
    """Return the words [1 + REPLICATES, 2] of the search's own seed, and of those that measure its error."""
    return np.array([seed_words(seed), *(seed_words(seed, stream) for stream in range(REPLICATES))])


def measure(run: Run, end: Iterate, scale: Any) -> tuple[Iterate, Any]:
    """Return the end of a climb, and minus the Hessian there along the scale, by differences that span the kinks."""

    def surface(positions: Any) -> Any:
        return flow_of(positions).map(lambda position: run(position, 0).log_densities.sum(), positions)

    return end, differences.wide_curvature(surface, end.position, scale, TOLERANCES.probe)


def monte_carlo_error(run: Run, maximum: Maximum, particles: int, observed: Any, forgetting: Any) -> MonteCarloError:
    """Measure how the score and the log-likelihood at the maximum vary with the seed.

    The filter forgets its errors, so blocks of dates are as good as independent, and each is a replicate.

    Args:
        observed: Which dates [T] have an observation.
        forgetting: The share of its error that the filter forgets on each date.
    """
    flow, dtype = flow_of(maximum.position), maximum.position.dtype
    xp, size = flow.xp, len(maximum.position)
    # These positions lie on the Hessian's stencil, so on the host the search's own seed has been run there.
    offsets = differences.stencil(size, TOLERANCES.probe, dtype)[[-1, *range(size)]]
    positions = maximum.position[None] + offsets @ maximum.scale.T
    dates = observed.sum()
    blocks = xp.floor(dates * xp.fmin(forgetting / _MEMORIES_PER_BLOCK, 1 / _SHORTEST_BLOCK))
    blocks = xp.maximum(blocks, 1).astype(dates.dtype)
    numbers = np.arange(2 + len(observed) // _SHORTEST_BLOCK)
    ranks = xp.minimum(numbers * (dates // blocks) + xp.minimum(numbers, dates % blocks), dates)
    edges = xp.searchsorted(xp.cumsum(observed), ranks + 1)

    def add_seed(state: tuple[Any, ...]) -> tuple[Any, ...]:
        number, own, collapses, total, products = state
        runs = flow.map(lambda position: run(position, number), positions)
        centre, beside = runs.log_densities[:1], runs.log_densities[1:]
        dated = xp.concatenate([centre, (beside - centre) / TOLERANCES.probe])
        own, collapses = flow.where(number == 0, (dated, collapsed(runs)[0]), (own, collapses))
        sums = xp.diff(xp.pad(xp.cumsum(dated - own, axis=1), ((0, 0), (1, 0)))[:, edges], axis=1)
        return number + 1, own, collapses, total + sums, products + sums @ sums.T

    zeros = (xp.zeros((1 + size, width), dtype) for width in (len(observed), len(edges) - 1, 1 + size))
    first: tuple[Any, ...] = np.int32(0), next(zeros), observed, *zeros
    seeds, _, collapses, total, products = flow.while_loop(
        lambda state: (state[0] - 1) * blocks < REPLICATES, add_seed, first
    )
    seeds = xp.asarray(seeds, dtype)
    covariance = (products - total @ total.T / seeds) / (seeds - 1)
    return MonteCarloError(xp.int32(particles), covariance[1:, 1:], xp.sqrt(covariance[0, 0]), collapses)


def _runner(problem: EstimationProblem, particles: int, keys: Any) -> Run:
    """Return the function that runs the filter. On the host it remembers its runs."""
    flow = flow_of(problem.data.y)
    runs: dict[tuple[Any, ...], particle.Filtered] = {}

    def run(position: Any, number: Any) -> particle.Filtered:
        params = params_at(problem.space, position)
        return flow.fetch(_filter("csir", particles, keys[number], problem.data, params, None))

    def remembered(position: np.ndarray, number: int) -> particle.Filtered:
        if (place := (number, *position)) not in runs:
            runs[place] = run(position, number)
        return runs[place]

    return run if flow.is_traced else remembered


def _estimate(
    problem: EstimationProblem, optimizer: Any, start: Any, scale: Any, particles: int, keys: Any
) -> EstimatorResult:
    """Maximise the likelihood of one seed, and take its Monte Carlo error from other seeds' scores at the maximum."""
    space, data = problem.space, problem.data
    flow, run = flow_of(data.y), _runner(problem, particles, keys)
    objective = Differentiated(loglik, (particles,), (keys[0], data), space, forward=True)
    driver = Driver(climber(optimizer, TOLERANCES, objective), TOLERANCES, partial(measure, run))
    maximum = driver.maximise(start, scale, problem.max_steps)
    params = params_at(space, maximum.position)
    # A Kalman filter whose observations each have the precision 1/2 forgets at this rate.
    forgetting = flow.xp.hypot(0 if params.phi is None else 1 - abs(params.phi), params.sigma / math.sqrt(2))
    noise = monte_carlo_error(run, maximum, particles, ~flow.xp.isnan(data.y), forgetting)
    return EstimatorResult(params, maximum, TOLERANCES.slack, flow.fetch(flat_loglik(params, data)), simulation=noise)


def estimate(problem: EstimationProblem, optimizer: Any, particles: int | None, keys: Any) -> EstimatorResult:
    """Maximise the simulated likelihood. If no number of `particles` is given, raise it once when the fit is noisy.

    Args:
        keys: The search's own key and `REPLICATES` others, or their words.
    """
    flow = flow_of(problem.data.y)
    mode = find_mode(problem.space, problem.data)
    start = problem.starting_at(mode.position)
    fitted = _estimate(problem, optimizer, start, mode.scale, particles or DEFAULT_PARTICLES, keys)
    if particles is not None:
        return fitted

    def with_more(last: EstimatorResult) -> EstimatorResult:
        return _estimate(problem, optimizer, last.maximum.position, mode.scale, _MORE_PARTICLES, keys)

    assert fitted.simulation is not None
    # Along the scale the information is the identity, so the score's error is the estimates'.
    noisy = (flow.xp.diag(fitted.simulation.score_covariance) > _TOLERATED_ERROR**2).any()
    return flow.when((noisy | fitted.simulation.collapsed.any()) & ~fitted.maximum.exhausted, with_more, fitted)
