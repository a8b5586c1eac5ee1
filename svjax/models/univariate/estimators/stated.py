"""The estimators of a user's `StateSpace`, whose theta is the start. They are always traced."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from svjax.kernels import particle, quadrature
from svjax.models.univariate.estimators import exact, grids, smle, stochastic
from svjax.models.univariate.estimators.driver import (
    MOST_FORWARD,
    Differentiated,
    Driver,
    Iterate,
    climb,
    differentiate,
)
from svjax.models.univariate.estimators.maximum import Maximum, Tolerances
from svjax.models.univariate.estimators.problem import EstimatorResult
from svjax.models.univariate.estimators.thetas import Thetas, on_theta, scale_for, units_at
from svjax.runtime.flow import flow_of
from svjax.volatility.state_space import StateSpace

#: The sizes of the quadrature's grids, unless the user gives one.
SIZES = (48, 128)
_CHECK_REFINEMENT = 1.3  # With twice the points, a grid is then both wider and finer.
_ROUNDS = 6
_GROWTH = 2.0  # A start may be thousands of standard errors out.
_MOST_ON_STENCIL = 10  # With more parameters, the outer product of the scores stands in for the Hessian.
_FORGETTING = 0.05  # A guess at the share of its error that a filter forgets on each date.


def _outer_product(log_densities: Callable[[Array], Array], position: Array, axes: Array) -> Array:
    """Return the outer product [D, D] of the dates' scores at a position, along the columns of `axes`."""
    scores = differentiate(log_densities, position, axes, forward=True)[1]
    return scores @ scores.T


def _maximise(
    objective: Differentiated,
    optimizer: Any,
    tolerances: Tolerances,
    outer_product: Callable[[Array, Array], Array],
    measure: Any,
    start: Array,
    max_steps: int,
) -> Maximum:
    """Maximise a continuous likelihood. Each round's scale comes from `outer_product(position, axes)`."""
    tolerances = tolerances._replace(rounds=_ROUNDS, growth=_GROWTH)

    def climb_on(start: Array, scale: Array, steps: Array) -> tuple[Iterate, Any]:
        own = None if optimizer is None else on_theta(optimizer, objective.space, start, scale)
        return climb(own, tolerances, objective, start, scale, steps)

    def scale_at(position: Array) -> Array:
        return scale_for(position, outer_product(position, jnp.diag(units_at(position))))

    return Driver(climb_on, tolerances, measure, scale_at).maximise(start, jnp.diag(start), max_steps)


def _exact_loglik(points: int, y: Array, model: StateSpace, refinement: float = 1.0) -> Array:
    """Return the log-likelihood on grids of so many points that follow the path's posterior."""
    return quadrature.loglik(model, y, quadrature.posterior_grid(model, y, points, refinement=refinement))


def by_quadrature(
    y: Array, model: StateSpace, optimizer: Any, max_steps: int, sizes: tuple[int, ...]
) -> EstimatorResult:
    """Maximise the exact likelihood on the smallest of these grids' sizes that twice as many points confirm."""
    flow, thetas = flow_of(y), Thetas(model)
    tolerances = exact.tolerances_for(optimizer, y.dtype)

    def search_on(last: Maximum, points: int) -> Maximum:
        def outer_product(position: Array, axes: Array) -> Array:
            grid = quadrature.posterior_grid(thetas.params_at(position), y, points)
            return _outer_product(
                lambda at: quadrature.filter(thetas.params_at(at), y, grid).log_densities, position, axes
            )

        objective = Differentiated(_exact_loglik, (points,), (y,), thetas, len(last.position) <= MOST_FORWARD)
        return _maximise(objective, optimizer, tolerances, outer_product, None, last.position, max_steps)

    def search(points: Array, last: Maximum) -> Maximum:
        return flow.switch(points, sizes, partial(search_on, last), last)

    def verify(points: Array, maximum: Maximum) -> grids.Verified:
        found = thetas.params_at(maximum.position)
        value = flow.switch(points, sizes, lambda size: _exact_loglik(2 * size, y, found, _CHECK_REFINEMENT), y.sum())
        return grids.Verified(value, abs(value - maximum.loglik), 2 * points, 0.0)

    start = Maximum.unsearched(thetas.start, jnp.diag(thetas.start))
    maximum, error = exact.refining(search, verify, start, 0.0, sizes)
    return EstimatorResult(thetas.params_at(maximum.position), maximum, tolerances.slack, grid_error=error)


def by_csir(
    keys: Array, y: Array, model: StateSpace, optimizer: Any, max_steps: int, particles: int
) -> EstimatorResult:
    """Maximise the continuous particle filter's likelihood under the first key. The others measure its error."""
    thetas = Thetas(model)
    size = len(thetas.start)

    def run(position: Array, number: Any) -> particle.Filtered:
        return particle.csir(keys[number], thetas.params_at(position), y, particles)

    outer_product = partial(_outer_product, lambda position: run(position, 0).log_densities)

    def measure(end: Iterate, scale: Array) -> tuple[Iterate, Array]:
        if size > _MOST_ON_STENCIL:
            return end, outer_product(end.position, scale)
        return smle.measure(run, end, scale)

    objective = Differentiated(smle.loglik, (particles,), (keys[0], y), thetas, size <= MOST_FORWARD)
    maximum = _maximise(objective, optimizer, smle.TOLERANCES, outer_product, measure, thetas.start, max_steps)
    noise = smle.monte_carlo_error(run, maximum, particles, ~jnp.isnan(y).reshape(len(y), -1).all(axis=1), _FORGETTING)
    return EstimatorResult(thetas.params_at(maximum.position), maximum, smle.TOLERANCES.slack, simulation=noise)


def by_sir(keys: Array, y: Array, model: StateSpace, optimizer: Any, max_steps: int, particles: int) -> EstimatorResult:
    """Find the zero of the plain particle filter's expected score, for a state of any length."""
    thetas = Thetas(model)

    def run(key: Array, discount: Array, position: Array) -> particle.Filtered:
        return particle.sir(key, thetas.params_at(position), y, particles, discount=discount)

    own = None if optimizer is None else partial(on_theta, optimizer, thetas)
    maximum, noise = stochastic.maximise(run, keys[0], thetas.start, len(y), max_steps, own)
    return EstimatorResult(thetas.params_at(maximum.position), maximum, smle.TOLERANCES.slack, simulation=noise)
