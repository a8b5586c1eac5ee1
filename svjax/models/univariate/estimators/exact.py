"""Exact maximum likelihood, on the quadrature filter."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.kernels import quadrature
from svjax.models.univariate.estimators import differences, grids, laplace
from svjax.models.univariate.estimators.driver import Driver, Objective
from svjax.models.univariate.estimators.maximum import Maximum
from svjax.models.univariate.estimators.mode import Mode, find_mode
from svjax.models.univariate.estimators.positions import params_at
from svjax.models.univariate.estimators.problem import EstimationProblem, EstimatorResult
from svjax.runtime.programs import program
from svjax.volatility import Params
from svjax.volatility.data import Data
from svjax.volatility.measurement import best_constant, is_symmetric, log_observation, measure, standardise
from svjax.volatility.tails import root_of

_LARGEST_SEARCH_GRID = 256
_SEARCH_SHARE = 0.62  # The search's grid has this share of the points that a full grid needs.
_AGREEMENT = 1e-3  # How far a finer grid may move the maximum's log-likelihood.
_REWEIGHTINGS = 50  # The iterations that find the constant variance of Student-t errors.
# These three lengths are in standard errors.
_TOLERANCE = 1e-3
_PROBE = 0.02
_SLACK = 0.02


@program(effort="none")
def flat_loglik(params: Params, data: Data) -> Array:
    """Return the log-likelihood at the best constant volatility, with the errors' law and the mean of `params`."""
    residual, observed, offset = seen = measure(params, data)
    if offset is not None or not is_symmetric(params):
        return best_constant(params, seen)[1]

    def reweigh(_: Array, h: Array) -> Array:
        error = standardise(residual, h)
        z = error if params.nu is None else error * root_of(params.nu, jnp.sqrt(params.nu + 1), error)
        return h + jnp.log(jnp.mean(z**2, where=observed))

    iterations = 1 if params.nu is None else _REWEIGHTINGS
    h = lax.fori_loop(0, iterations, reweigh, jnp.log(jnp.mean(residual**2)))
    return jnp.sum(log_observation(params, residual, h), where=observed)


def _loglik(points: int, data: Data, params: Params) -> Array:
    """Return the log-likelihood on grids that follow the path's posterior at these parameters."""
    return quadrature.loglik(params, data, quadrature.posterior_grid(params, data, points))


def _search_size(params: Params, data: Data, mode: Mode) -> int:
    """Return the number of grid points on which to search around these parameters."""
    extent = laplace.fit_path(params, data, path=mode.moments.mean).extent
    return grids.size_for(_SEARCH_SHARE * grids.points_needed(extent))


def _search(problem: EstimationProblem, points: int, start: np.ndarray, mode: Mode) -> Maximum:
    """Maximise the likelihood on grids of this size, with the user's optimiser or else by finite differences.

    Differences need no program but the likelihood's, and few of its values.
    """
    space, data, _, search = problem
    if search.optimizer is not None:
        driver = Driver(Objective(_loglik, (points,), (data,), space), search, _TOLERANCE, _PROBE)
        return driver.maximise(start, mode.scale)

    def near(position: np.ndarray) -> differences.Surface:
        # Only on one and the same grid are nearby values smooth enough for differences.
        extent = laplace.fit_path(params_at(space, position), data, path=mode.moments.mean).extent
        return lambda positions: np.array([grids.loglik(points, extent, params_at(space, p), data) for p in positions])

    return differences.maximise(near, start, mode.scale, search.max_steps)


def estimate(problem: EstimationProblem) -> EstimatorResult:
    """Maximise the likelihood on a small grid, and again on a larger one if refining moves the maximum's value."""
    space, data = problem.space, problem.data
    mode = find_mode(space, data)
    position = problem.starting_at(mode.position)
    points = _search_size(params_at(space, mode.position), data, mode)
    while True:
        points = min(points, _LARGEST_SEARCH_GRID)
        maximum = _search(problem, points, position, mode)
        position = maximum.position
        params = params_at(space, position)
        check = grids.verified_loglik(params, data, coarse=(points, maximum.loglik), agreement=_AGREEMENT)
        error = abs(check.loglik - maximum.loglik)
        if error <= _AGREEMENT or points == _LARGEST_SEARCH_GRID or maximum.exhausted or np.isnan(error):
            break
        points = max(grids.size_for(points + 1), _search_size(params, data, mode))
    faults = () if error <= _AGREEMENT else (f"a finer grid moves the log-likelihood by {error:.2g}",)
    return EstimatorResult(
        maximum._replace(loglik=check.loglik), _SLACK, float(flat_loglik(params, data)), faults=faults
    )
