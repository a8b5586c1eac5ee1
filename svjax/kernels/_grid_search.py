"""Find the intervals that hold the posterior of a user's state, without knowing its units or its shape.

A filter that chooses each date's grid as it goes gives the first intervals. The smoother then runs on those, and the
intervals move to where it puts its mass, until no mass reaches their ends. Both passes blur the transitions, so any
number of points works.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.kernels._arrays import interpolate, lagged, like
from svjax.kernels._filter_model import Stated, Transition
from svjax.kernels._grid_chain import discretise, evaluate, grids_around, log_smoothed, propagate, spacing_of, step_to
from svjax.runtime import meshes
from svjax.volatility.special import quick_log

_DEPTH = 19.0  # An interval holds the points whose log mass is within this of the greatest: 6.2 sds of a normal law.
_FILTER_DEPTH = 26.0  # The filter looks further out, since later dates may favour its tails.
_BLUR = 0.6  # The least scale of a transition, in spacings.
_ZOOMS = 3  # How often the filter narrows a date's grid, which a very precise observation calls for.
_MOST_ROUNDS = 30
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
    """Return the ends [...] of the intervals that hold the mass on grids [..., G], with a cell to spare at each."""
    counts = log_mass >= jnp.max(log_mass, axis=-1, keepdims=True) - depth
    low = jnp.min(jnp.where(counts, grid, grid[..., -1:]), axis=-1)
    high = jnp.max(jnp.where(counts, grid, grid[..., :1]), axis=-1)
    return low - spacing_of(grid), high + spacing_of(grid)


def _follow_filter(model: Stated, points: int) -> tuple[Array, Array]:
    """Return the ends [T] of intervals that hold each state's law given the data up to its date."""

    def step(carry: tuple[Array, Transition], date: Any) -> tuple[tuple[Array, Transition], tuple[Array, Array]]:
        log_mass, law = carry
        spare_depth = _FILTER_DEPTH + log_mass
        reach = law.scale * jnp.sqrt(2 * jnp.maximum(spare_depth, 0))
        low = jnp.min(law.mean - reach, where=spare_depth > 0, initial=jnp.inf)
        high = jnp.max(law.mean + reach, where=spare_depth > 0, initial=-jnp.inf)
        wide = _between(low, high, points)
        arrival = step_to(wide, law, date.observed, _BLUR)
        log_predicted = propagate(model, log_mass + arrival.log_height, arrival)

        def weigh(grid: Array) -> tuple[Array, Transition]:
            log_density, law = evaluate(model, date, grid)
            return log_density + interpolate(log_predicted, (grid - wide[0]) / spacing_of(wide)), law

        grid = wide
        for _ in range(_ZOOMS):
            grid = _between(*_support(grid, weigh(grid)[0], _FILTER_DEPTH), points)
        log_mass, law = weigh(grid)
        return (log_mass - jnp.max(log_mass), law._replace(scale=like(law.scale, grid))), (grid[0], grid[-1])

    zeros = jnp.zeros(points, model.initial_mean.dtype)
    first = Transition(zeros + model.initial_mean, zeros + jnp.abs(model.initial_scale))
    return meshes.scan(step, (zeros, first), model.dates)[1]


class _Search(NamedTuple):
    """The state of the search: its rounds so far, the ends [T] of the next round's grids, and what the last found."""

    rounds: Array
    is_unsettled: Array
    low: Array
    high: Array
    found: Intervals


def posterior_intervals(model: Stated, points: int) -> Intervals:
    """Return intervals that hold each state's law given the whole series, found on grids of about `points` points."""
    points = max(points, _FEWEST_POINTS)

    def improve(last: _Search) -> _Search:
        grid = _between(last.low, last.high, points)
        chain = discretise(model, grid, blur=_BLUR)
        log_mass = log_smoothed(chain, jnp.ones_like(model.observed))
        log_mass -= jnp.max(log_mass, axis=1, keepdims=True)
        low, high = _support(grid, log_mass, _DEPTH)
        # An end that still has mass moves out, and the further the more it has.
        pressure = jnp.maximum(1 + log_mass[:, :: points - 1] / _DEPTH, 0)
        low -= (last.high - last.low) * pressure[:, 0] ** 2
        high += (last.high - last.low) * pressure[:, 1] ** 2

        log_scales = quick_log(chain.scales.reshape(len(grid), -1) + jnp.finfo(grid.dtype).tiny)
        typical_scale = jnp.exp(jnp.sum(jax.nn.softmax(log_mass, axis=1) * log_scales, axis=1))
        found = Intervals(low, high, lagged(typical_scale, jnp.inf))
        # A grid keeps a margin as it shrinks, or else its ends could oscillate without converging.
        margin = 0.1 * (high - low)
        low = jnp.maximum(jnp.minimum(low, last.low), low - margin)
        high = jnp.minimum(jnp.maximum(high, last.high), high + margin)
        return _Search(last.rounds + 1, jnp.max(pressure) > 0.5, low, high, found)

    low, high = _follow_filter(model, points)
    start = _Search(jnp.int32(0), jnp.array(True), low, high, Intervals(low, high, high - low))
    return meshes.while_loop(lambda last: (last.rounds < _MOST_ROUNDS) & last.is_unsettled, improve, start).found
