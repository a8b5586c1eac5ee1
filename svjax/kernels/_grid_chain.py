"""A model restricted to a grid on each date, which makes it a hidden Markov chain. Masses stay in logs."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

from svjax.errors import InputError
from svjax.kernels._arrays import leading, like
from svjax.kernels._filter_model import IMPOSSIBLE, BuiltIn, FilterModel, Stated, Transition
from svjax.kernels._recurrence import is_associative
from svjax.runtime import meshes
from svjax.volatility import densities
from svjax.volatility.special import LOG_ROOT_2PI, quick_log

_FARTHEST_SHOCK = 1e12  # A transition's scale is at least the grid's width over this, so that no square overflows.


class Step(NamedTuple):
    """The transition from a date's grid [G] to the next date's, which is its `target` [G].

    Attributes:
        mean, inverse_scale: The normal law of the next state from each point. If all points share one scale, the
            target and the mean are measured in it, and `inverse_scale` is None.
        log_height: The log of each such law's greatest mass on a point of the target.
        link, observed: What leverage needs, and whether it applies.
    """

    target: Array
    mean: Array
    inverse_scale: Array | None
    log_height: Array
    link: densities.Link | None
    observed: Array


def grids_around(centre: Array, spacing: Array, points: int) -> Array:
    """Return uniform grids [..., points] with these centres [...], and one spacing or one for each."""
    places = jnp.arange(points, dtype=centre.dtype) - (points - 1) / 2
    return centre[..., None] + jnp.broadcast_to(spacing, centre.shape)[..., None] * places[(None,) * centre.ndim]


def spacing_of(grid: Array) -> Array:
    """Return the spacing [...] of uniform grids [..., G]."""
    return (grid[..., -1] - grid[..., 0]) / (grid.shape[-1] - 1)


def step_to(target: Array, transition: Transition, observed: Array, blur: float) -> Step:
    """Return one date's transition onto the next date's grid [G], with a scale of at least `blur` spacings."""
    spacing = spacing_of(target)
    inverse_scale = 1 / jnp.maximum(transition.scale, spacing * max(blur, target.size / _FARTHEST_SHOCK))
    log_height = like(quick_log(spacing * inverse_scale) - LOG_ROOT_2PI, target)
    if inverse_scale.ndim:
        return Step(target, transition.mean, inverse_scale, log_height, transition.link, observed)
    # Measuring from the grid's start keeps the numbers small.
    target, mean = ((values - target[0]) * inverse_scale for values in (target, transition.mean))
    return Step(target, mean, None, log_height, transition.link, observed)


def _stored(matrix: Array) -> Array:
    """Have a CPU compute a matrix once, in a vectorised loop of its own. On a GPU that would cost a launch."""
    return matrix if is_associative() else lax.optimization_barrier(matrix)


def propagate(model: FilterModel, log_mass: Array, step: Step, *, backward: bool = False) -> Array:
    """Multiply log masses [G] by a date's transition matrix, or by its transpose, leaving out the `log_height`."""
    # The sum runs down the columns, which XLA vectorises.
    sources, targets = (np.s_[None], np.s_[:, None]) if backward else (np.s_[:, None], np.s_[None])
    shock = step.target[targets] - step.mean[sources]
    if step.inverse_scale is not None:
        shock *= step.inverse_scale[sources]
    terms = log_mass[:, None] - 0.5 * shock**2
    if isinstance(model, BuiltIn) and step.link is not None:
        link = jax.tree.map(lambda term: term[sources], step.link)
        terms += jnp.where(step.observed, model.log_link(link, shock), 0)
    terms = _stored(terms)
    largest = checkpoint_name(lax.stop_gradient(jnp.max(terms, axis=0)), "kept")
    total = checkpoint_name(jnp.sum(_stored(jnp.exp(terms - largest[None])), axis=0), "kept")
    return largest + quick_log(total)


def evaluate(model: FilterModel, date: Any, h: Array) -> tuple[Array, Transition]:
    """Return the log density [G] of a date's y at the states h [G], and their transition.

    A grid may reach beyond the states on which a user's functions are defined, such as the positive ones. Those points
    get no mass, and are evaluated at a valid one so that no NaN enters a gradient.
    """
    valid = jnp.ones(h.shape, bool)
    if isinstance(model, Stated):
        mean, scale, _ = model.transition(date, h)
        valid = jnp.isfinite(model.log_density(date, h) + mean + scale)
        h = jnp.where(valid, h, h[jnp.argmax(valid)])
    log_density = jnp.maximum(model.log_density(date, h), IMPOSSIBLE)
    return jnp.where(valid | ~valid.any(), log_density, IMPOSSIBLE), model.transition(date, h)


class GridChain(NamedTuple):
    """The model on the grids.

    Attributes:
        log_start: The log masses [G] on the first date.
        log_observation: The log density [T, G] of each date's y.
        steps: Each date's step to the next.
        scales: The scales of those transitions before any blur, [T] or [T, G].
    """

    model: FilterModel
    log_start: Array
    log_observation: Array
    steps: Step
    scales: Array


def _start(model: FilterModel, grid: Array) -> tuple[Array, Array]:
    """Return the first date's states [G] and their log masses.

    A law that is far narrower than the spacing is a known state, which takes the place of the nearest point.
    """
    mean, scale, spacing = model.initial_mean, jnp.abs(model.initial_scale), spacing_of(grid)
    is_known = scale <= jnp.maximum(spacing / 100, 100 * jnp.finfo(grid.dtype).eps * jnp.abs(mean))
    spread = densities.log_normal(grid, mean, jnp.where(is_known, 1, scale)) + jnp.log(jnp.where(is_known, 1, spacing))
    at_nearest = jnp.where(jnp.arange(grid.size) == jnp.argmin(jnp.abs(grid - mean)), 0, IMPOSSIBLE).astype(grid.dtype)
    return jnp.where(is_known, mean, grid), jnp.where(is_known, at_nearest, spread)


def discretise(model: FilterModel, grid: Array, log_start: Array | None = None, blur: float = 0.0) -> GridChain:
    """Restrict the model to a uniform grid [G], or to one for each date [T, G].

    Args:
        log_start: The log masses [G] on the first date, in place of the model's own.
        blur: The least scale of a transition, in spacings. A blurred model suits any grid, but isn't exact.
    """
    length = model.observed.size
    grid = jnp.asarray(grid, model.initial_mean.dtype)
    if not grid.ndim or grid.shape[:-1] not in ((), (1,), (length,)) or grid.shape[-1] < 2:
        raise InputError(f"The grid must have the shape [G] or [{length}, G], with G above 1, and not {grid.shape}.")
    grid = jnp.broadcast_to(grid, (length, grid.shape[-1]))
    states = grid
    if log_start is None and isinstance(model, BuiltIn):  # Its start is never known, and this compiles sooner.
        log_start = densities.log_normal(grid[0], model.initial_mean, model.initial_scale) + jnp.log(
            spacing_of(grid[0])
        )
    if log_start is None:
        first, log_start = _start(model, grid[0])
        states = jnp.where(jnp.arange(length)[:, None] == 0, first[None], grid)
    log_observation, transitions = jax.vmap(lambda date, h: evaluate(model, date, h))(model.dates, states)
    # The last step leads nowhere, so any grid will do.
    targets = jnp.concatenate([grid[1:], jnp.arange(grid.shape[1], dtype=grid.dtype)[None]])
    steps = jax.vmap(partial(step_to, blur=blur))(targets, transitions, model.observed)
    return GridChain(model, log_start, log_observation, steps, transitions.scale)


def forward(chain: GridChain) -> tuple[Array, Array]:
    """Return the unnormalised log masses [T, G] before each date, and the log scale [T] taken out after it."""

    def advance(log_predicted: Array, date: tuple[Array, Step]) -> tuple[Array, tuple[Array, Array]]:
        log_factor, step = date
        log_mass = log_predicted + log_factor
        scale = checkpoint_name(lax.stop_gradient(jnp.max(log_mass)), "kept")
        return propagate(chain.model, log_mass - scale, step), (log_predicted, scale)

    # A gradient keeps only vectors, and computes each date's matrix again.
    advance = jax.checkpoint(advance, policy=jax.checkpoint_policies.save_only_these_names("kept"), prevent_cse=False)
    return meshes.scan(advance, chain.log_start, (chain.log_observation + chain.steps.log_height, chain.steps))[1]


def log_smoothed(chain: GridChain, inside: Array) -> Array:
    """Return the unnormalised log masses [T, G] of each state, given the y of all the dates that are `inside` [T]."""

    def retreat(log_later: Array, date: tuple[Array, Step, Array]) -> tuple[Array, Array]:
        """Extend the log density of all later returns, given the next h, back to this date's return and h."""
        log_density, step, has_next = date
        log_future = propagate(chain.model, log_later - jnp.max(log_later), step, backward=True)
        log_from_here = jnp.where(has_next, log_future + step.log_height, 0) + log_density
        return log_from_here, log_from_here

    dates = chain.log_observation, chain.steps, leading(inside, False)
    return forward(chain)[0] + meshes.scan(retreat, jnp.zeros_like(chain.log_start), dates, reverse=True)[1]
