"""Exact maximum likelihood, on the quadrature filter."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.kernels.quadrature import Extent
from svjax.models.univariate.estimators import differences, grids, laplace
from svjax.models.univariate.estimators.driver import MOST_FORWARD, Driver, Iterate, climb, climber, differentiate
from svjax.models.univariate.estimators.maximum import Maximum, Tolerances, rounding_error
from svjax.models.univariate.estimators.mode import find_mode
from svjax.models.univariate.estimators.positions import each_params, params_at
from svjax.models.univariate.estimators.problem import EstimationProblem, EstimatorResult
from svjax.runtime.flow import flow_of
from svjax.runtime.programs import STATIC, program
from svjax.volatility import Params
from svjax.volatility.data import Data
from svjax.volatility.measurement import best_constant, is_symmetric, log_observation, measure, standardise
from svjax.volatility.space import ParameterSpace
from svjax.volatility.tails import root_of

#: The sizes of a traced fit's grids. They are few, because its program holds a filter for each.
TRACED_SIZES = (32, 64, 128, 256)
_LARGEST_SEARCH_GRID = 256
_SEARCH_SHARE = 0.62  # The search's grid has this share of the points that a full grid needs.
_AGREEMENT = 1e-3  # How far a finer grid may move the maximum's log-likelihood.
_REWEIGHTINGS = 50  # The iterations that find the constant variance of Student-t errors.
_GRADIENT_PROBE = 1e-4  # In standard errors.
_TOLERANCES = Tolerances(gradient=0.04, probe=5e-3, slack=0.02, noise=1e-3, coasts=True, rounds=6)
_TOLERANCES_OF_USERS_OPTIMIZER = Tolerances(gradient=1e-3, probe=5e-3, slack=0.02)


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


def tolerances_for(optimizer: Any, dtype: Any) -> Tolerances:
    """Return the tolerances of a search on the exact likelihood."""
    return (_TOLERANCES if optimizer is None else _TOLERANCES_OF_USERS_OPTIMIZER).in_precision(dtype)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _OnGrids:
    """The likelihood on grids of so many `points`, one of the `sizes`, which follow the posterior from near `path`."""

    space: ParameterSpace
    data: Data
    path: Any
    points: Any
    sizes: tuple[int, ...] = field(metadata=STATIC)

    def _extent(self, position: Any) -> Extent:
        """Return where the posterior lies. Only on one and the same grid are nearby values smooth."""
        return laplace.fit_path(params_at(self.space, position), self.data, path=self.path).extent

    def _values(self, position: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return the log-likelihoods [N] at small offsets [N, D] from a position, on the host."""
        extent, each = self._extent(position), each_params(self.space, position + offsets)
        return np.array([grids.loglik(self.points, extent, params, self.data) for params in each])

    def slope(self, position: Any, scale: Any) -> tuple[Any, Any]:
        """Return the log-likelihood at a position [D], and its gradient [D] along the columns of `scale`."""
        flow = flow_of(position)
        if not flow.is_traced:  # Differences need no program but the likelihood's, and few of its values.
            values = self._values(position, np.vstack([_GRADIENT_PROBE * scale.T, 0 * position]))
            return values[-1], (values[:-1] - values[-1]) / _GRADIENT_PROBE
        extent = self._extent(position)

        def on_grid(points: int) -> tuple[Array, Array]:
            def loglik(position: Array) -> Array:
                return grids.loglik(points, extent, self.space.params_at(position), self.data)

            return differentiate(loglik, position, scale, len(position) <= MOST_FORWARD)

        return flow.switch(self.points, self.sizes, on_grid, (position.sum(), position))

    def measure(self, probe: float, end: Iterate, scale: np.ndarray) -> tuple[Iterate, np.ndarray]:
        """Return the end of a climb on the host, and minus the Hessian there, from the values on a stencil."""
        values = self._values(end.position, differences.stencil(len(scale), probe) @ scale.T)
        gradient, curvature = differences.derivatives(values, len(scale), probe)
        return Iterate(end.position, values[-1], gradient), curvature


def refining(
    search: Callable[[Any, Maximum], Maximum],
    verify: Callable[[Any, Maximum], grids.Verified],
    start: Maximum,
    needed: Any,
    sizes: tuple[int, ...],
) -> tuple[Maximum, Any]:
    """Maximise the likelihood on a small grid, and again on a larger one if refining moves the maximum's value.

    Args:
        search: Takes a grid's size and the last maximum, and returns the maximum on that grid.
        verify: Takes the size and that maximum, and returns the likelihood there on a finer grid.
        start: Where the first search starts.
        needed: The number of points that a full grid needs there.
        sizes: The sizes that a search may use.

    Returns:
        The maximum with the finer grid's value, and how far that moved it, or zero if it is negligible.
    """
    flow = flow_of(start.position)

    def advance(state: tuple[Maximum, Any, Any, Any]) -> tuple[Maximum, Any, Any, Any]:
        last, wanted, _, _ = state
        points = grids.size_for(wanted, sizes)
        maximum = search(points, last)
        check = verify(points, maximum)
        error = abs(check.loglik - maximum.loglik)
        error = flow.xp.where(error <= _AGREEMENT + rounding_error(check.loglik), 0, error)
        goes_on = (error > 0) & (points < sizes[-1]) & ~maximum.exhausted
        wanted = flow.xp.fmax(points + 1, _SEARCH_SHARE * check.needed)
        return maximum._replace(loglik=check.loglik), wanted, error, goes_on

    maximum, _, error, _ = flow.while_loop(
        lambda state: state[3], advance, (start, _SEARCH_SHARE * needed, start.loglik, True)
    )
    return maximum, error


def estimate(problem: EstimationProblem, optimizer: Any, sizes: tuple[int, ...] | None = None) -> EstimatorResult:
    """Maximise the exact likelihood from Laplace's mode, on grids of these `sizes`. The largest only verifies."""
    space, data = problem.space, problem.data
    is_traced = flow_of(data.y).is_traced
    all_sizes = sizes or (TRACED_SIZES if is_traced else grids.SIZES)
    search_sizes = sizes[:-1] if sizes else tuple(size for size in all_sizes[:-1] if size <= _LARGEST_SEARCH_GRID)
    tolerances = tolerances_for(optimizer, data.y.dtype)
    mode = find_mode(space, data)
    path = mode.moments.mean

    def search(points: Any, last: Maximum) -> Maximum:
        objective = _OnGrids(space, data, path, points, search_sizes if is_traced else (points,))
        driver = Driver(climber(optimizer, tolerances, objective), tolerances)
        if optimizer is None and not is_traced:
            measure = partial(objective.measure, tolerances.probe)
            driver = Driver(partial(climb, None, tolerances, objective), tolerances, measure)
        return driver.maximise(last.position, mode.scale, problem.max_steps)

    def verify(points: Any, maximum: Maximum) -> grids.Verified:
        params = params_at(space, maximum.position)
        return grids.verified_loglik(params, data, (points, maximum.loglik), _AGREEMENT, all_sizes, path)

    start = Maximum.unsearched(problem.starting_at(mode.position), mode.scale)
    maximum, error = refining(search, verify, start, grids.points_needed(mode.extent), search_sizes)
    params = params_at(space, maximum.position)
    flat = flow_of(data.y).fetch(flat_loglik(params, data))
    return EstimatorResult(params, maximum, tolerances.slack, flat, grid_error=error)
