"""Find where the posterior of a user's state lies, knowing nothing of its units or its shape.

A filter that lays each date's grid as it goes gives the first intervals. The smoother then runs on those, and they are
moved to where it puts its mass until none presses on an end. Both blur the transitions, so any number of points works.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels._arrays import lagged
from svjax.kernels._filter_model import Stated, Transition
from svjax.kernels._grid_chain import discretise, evaluate, grids_around, log_smoothed, propagate, spacing_of, step_to

_DEPTH = 19.0  # An interval holds the points whose log mass is within this of the greatest: 6.2 sds of a normal law.
_FILTER_DEPTH = 26.0  # The filter looks further out, since later dates may favour its tails.
_BLUR = 0.6  # The least scale of a transition, in spacings.
_ZOOMS = 3  # How often the filter narrows a date's grid, which a very precise observation calls for.
_MOST_ROUNDS = 20
_FEWEST_POINTS = 32


class Intervals(NamedTuple):
    """The ends [T] of each date's interval, and the typical width [T] of what a grid on it must resolve."""

    low: Array
    high: Array
    detail: Array


def _between(low: Array, high: Array, points: int) -> Array:
    """Return uniform grids [..., points] between these ends [...], which are kept apart by more than rounding."""
    info = jnp.finfo(low.dtype)
    half = jnp.maximum((high - low) / 2, points * info.eps * jnp.abs(low) + info.tiny**0.5)
    return grids_around((low + high) / 2, half * (2 / (points - 1)), points)


def _support(grid: Array, log_mass: Array, depth: float) -> tuple[Array, Array]:
    """Return the ends [...] of the intervals that hold the mass on grids [..., G], with half a cell to spare."""
    counts = log_mass >= jnp.max(log_mass, axis=-1, keepdims=True) - depth
    spare = spacing_of(grid) * jnp.where(jnp.sum(counts, axis=-1) < 8, 1, 0.5).astype(grid.dtype)
    low = jnp.min(jnp.where(counts, grid, grid[..., -1:]), axis=-1)
    high = jnp.max(jnp.where(counts, grid, grid[..., :1]), axis=-1)
    return low - spare, high + spare


def _follow_filter(model: Stated, points: int) -> tuple[Array, Array]:
    """Return the ends [T] of intervals that hold each state's law given the data up to its date."""

    def step(carry: tuple[Array, Transition], date: Any) -> tuple[tuple[Array, Transition], tuple[Array, Array]]:
        log_mass, law = carry
        spare_depth = _FILTER_DEPTH + log_mass
        reach = law.scale * jnp.sqrt(2 * jnp.maximum(spare_depth, 0))
        low = jnp.min(law.mean - reach, where=spare_depth > 0, initial=jnp.inf)
        high = jnp.max(law.mean + reach, where=spare_depth > 0, initial=-jnp.inf)
        wide = _between(low, high, points)
        blurred = law._replace(scale=jnp.maximum(law.scale, _BLUR * spacing_of(wide)))
        log_predicted = propagate(model, log_mass, step_to(wide, blurred, date.observed))

        def weigh(grid: Array) -> tuple[Array, Transition]:
            log_density, law = evaluate(model, date, grid)
            place = jnp.clip((grid - wide[0]) / spacing_of(wide), 0, points - 1)
            cell = jnp.minimum(place.astype(jnp.int32), points - 2)
            share = place - cell.astype(place.dtype)
            return log_density + (1 - share) * log_predicted[cell] + share * log_predicted[cell + 1], law

        grid = wide
        for _ in range(_ZOOMS):
            grid = _between(*_support(grid, weigh(grid)[0], _FILTER_DEPTH), points)
        log_mass, law = weigh(grid)
        return (log_mass - jnp.max(log_mass), law), (grid[0], grid[-1])

    zeros = jnp.zeros(points, model.initial_mean.dtype)
    first = Transition(zeros + model.initial_mean, zeros + jnp.abs(model.initial_scale))
    return lax.scan(step, (zeros, first), model.dates)[1]


def posterior_intervals(model: Stated, points: int) -> Intervals:
    """Return intervals that hold each state's law given the whole series, found on grids of about so many points."""
    points = max(points, _FEWEST_POINTS)

    def improve(carry: tuple[Array, Array, Intervals]) -> tuple[Array, Array, Intervals]:
        rounds, _, last = carry
        grid = _between(last.low, last.high, points)
        log_mass = log_smoothed(discretise(model, grid, blur=_BLUR), jnp.ones_like(model.observed))
        log_mass -= jnp.max(log_mass, axis=1, keepdims=True)
        low, high = _support(grid, log_mass, _DEPTH)
        # An end that still has mass moves out, and the further the more it has.
        pressure = jnp.maximum(1 + log_mass[:, :: points - 1] / _DEPTH, 0)
        width = grid[:, -1] - grid[:, 0]
        low -= 0.5 * width * pressure[:, 0]
        high += 0.5 * width * pressure[:, 1]

        mass = jnp.exp(log_mass)
        mass /= jnp.sum(mass, axis=1, keepdims=True)
        log_scale = -jnp.log(discretise(model, grid).steps.inverse_scale)
        detail = lagged(jnp.exp(jnp.sum(mass * log_scale, axis=1)), jnp.inf)
        return rounds + 1, jnp.max(pressure) > 0.5, Intervals(low, high, detail)

    low, high = _follow_filter(model, points)
    start = jnp.int32(0), jnp.array(True), Intervals(low, high, high - low)
    return lax.while_loop(lambda carry: (carry[0] < _MOST_ROUNDS) & carry[1], improve, start)[2]
