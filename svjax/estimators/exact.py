"""Exact maximum likelihood, on the quadrature filter."""

from functools import cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from svjax.compilation import jit
from svjax.estimators import grids
from svjax.estimators.driver import Driver, Objective
from svjax.estimators.fitted import Fitted, Problem, params_at
from svjax.estimators.laplace import find_mode
from svjax.model import Params
from svjax.model.data import Data
from svjax.model.densities import log_observation, residuals, standardise
from svjax.model.tails import root_of

_LARGEST_SEARCH_GRID = 256


@cache
def _loglik_of_size(points: int) -> Any:
    return partial(grids.loglik_on, points, 1.0)


@jit
def flat_loglik(params: Params, data: Data) -> Array:
    """The log-likelihood at the best constant volatility, with these errors and this mean."""
    residual, observed = residuals(params, data)

    def reweigh(_: Array, h: Array) -> Array:
        error = standardise(residual, h)
        z = error if params.nu is None else error * root_of(params.nu, jnp.sqrt(params.nu + 1), error)
        return h + jnp.log(jnp.mean(z**2, where=observed))

    h = lax.fori_loop(0, 1 if params.nu is None else 50, reweigh, jnp.log(jnp.mean(residual**2)))
    return jnp.sum(log_observation(params.nu, residual, h), where=observed)


def estimate(problem: Problem) -> Fitted:
    """Maximise on a small grid, and again on a larger one if refining moves the maximum's value."""
    space, data = problem.space, problem.data
    mode = find_mode(space, data)
    position = problem.starting_at(mode.position)
    points = grids.size_for(grids.ROUGH_SHARE * grids.points_needed(params_at(space, mode.position), data))
    while True:
        points = min(points, _LARGEST_SEARCH_GRID)
        objective = Objective(Partial(_loglik_of_size(points), data), space)
        maximum = Driver(objective, problem.search, tolerance=1e-3, probe=0.02).maximise(position, mode.scale)
        position, params = maximum.position, params_at(space, maximum.position)
        check = grids.verified_loglik(params, data, coarse=(points, maximum.loglik))
        error = abs(check.loglik - maximum.loglik)
        if error <= 5 * grids.AGREEMENT or points == _LARGEST_SEARCH_GRID or maximum.exhausted or np.isnan(error):
            break
        points = grids.size_for(max(points + 1, grids.ROUGH_SHARE * grids.points_needed(params, data)))
    faults = () if error <= 5 * grids.AGREEMENT else (f"a finer grid moves the log-likelihood by {error:.2g}",)
    return Fitted(maximum._replace(loglik=check.loglik), 0.02, float(flat_loglik(params, data)), faults=faults)
