"""The two transport moves: a Hamiltonian one of the whitened path z, and one of the parameters with z held still.

They know a model only as a `WhitenedPosterior`. Its z is one flat array, which may whiten several paths together.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels import banded
from svjax.kernels._arrays import lagged
from svjax.runtime import meshes
from svjax.transport import proposal as proposals
from svjax.transport.hamiltonian import count_steps, trajectory
from svjax.transport.metropolis import acceptance, branch
from svjax.transport.recurrences import PLAIN, Recurrences
from svjax.transport.schedule import Schedule
from svjax.transport.tuning import ProposalTuning
from svjax.volatility import Params
from svjax.volatility.densities import dynamics, shocks

#: The number of proposals from the Student-t fit in one move of the parameters.
PROPOSALS = 2
# Without a tuned rotation, a proposal is negatively correlated with the current point. That offsets the positive
# correlation that rejections leave.
_OVERRELAXATION = -0.3
_WALKS = 3
_LONGEST_WALK = 1.2
_SHORTEST_OVER_LONGEST_WALK = 0.15
_SHORT_OVER_USUAL_STEP = 0.2
# A row of variates begins with two that are made uniform: one for a random choice, and one for the accept step.
_UNIFORMS = 2


class Whitening(NamedTuple):
    """The part of a point that depends on the parameters alone.

    Attributes:
        params: The parameters.
        law: The Gaussian law that whitens the path.
        score: The terms of the log density that don't depend on the path.
    """

    params: Params
    law: Any
    score: Array


class Point(NamedTuple):
    """A point of the whitened posterior, with cached results that the moves would otherwise recompute.

    Attributes:
        standard: The parameters' coordinates, standardised by the proposal.
        h: The path.
        log_joint: The log density less the whitening's score, either in all or date by date.
        z: The whitened path.
    """

    standard: Array
    whitening: Whitening
    h: Any
    log_joint: Array
    z: Any


class TransportInfo(NamedTuple):
    """The statistics of one sweep of transport moves, each a scalar.

    Attributes:
        proposal_acceptance: The mean acceptance probability of the parameters' proposals.
        path_acceptance: The mean acceptance probability of the path's Hamiltonian moves.
        leaps: The mean number of leapfrog steps in a move of the path.
    """

    proposal_acceptance: Array
    path_acceptance: Array
    leaps: Array


class WhitenedPosterior(Protocol):
    """A posterior as a density of the parameters' coordinates and of z: the whitening's score plus `log_joint`."""

    def whitening(self, coordinates: Array) -> Whitening:
        """Return the parameters at these coordinates, with the path's approximate law given them."""

    def path(self, whitening: Whitening, z: Array) -> Any:
        """Return the path h whose whitened value is z."""

    def log_joint(self, whitening: Whitening, h: Any) -> Array:
        """Return the terms of the log density that depend on the path. Single precision needs them date by date."""

    def path_gradient(self, whitening: Whitening, h: Any) -> Array:
        """Return the log density's gradient in z at h. It only steers a proposal, so it may be approximate."""


def point_at(posterior: WhitenedPosterior, standard: Array, whitening: Whitening, z: Array) -> Point:
    """Return the point with the whitened path z, given the whitening of its parameters."""
    h = posterior.path(whitening, z)
    return Point(standard, whitening, h, posterior.log_joint(whitening, h), z)


def log_ratio(trial: Point, point: Point) -> Array:
    """Return the log of the posterior density at the trial over that at the point."""
    return trial.whitening.score - point.whitening.score + jnp.sum(trial.log_joint - point.log_joint)


def row_width(size: int) -> int:
    """Return the number of normal variates that one proposal of `size` parameters takes, with its accept step."""
    return _UNIFORMS + proposals.normals_needed(size)


def count_rows(*, scores_start: bool, may_walk: bool) -> int:
    """Return the number of rows of variates that `move_parameters` takes."""
    return int(scores_start) + PROPOSALS + (_WALKS if may_walk else 0)


def uniforms_of(rows: Array) -> Array:
    """Return the two uniform variates [..., 2] of rows of normal ones. One array of variates compiles fastest."""
    return 0.5 + 0.5 * lax.erf(rows[..., :_UNIFORMS] * 0.5**0.5)


def whitened_gradient(
    params: Params,
    law: banded.Gaussian,
    log_likelihood: Callable[[Array, Array], Array],
    h: Array,
    recurrences: Recurrences = PLAIN,
    strongest_force: float | None = None,
) -> Array:
    """Return the gradient in z, at h, of the path's log prior plus each date's `log_likelihood(h, shock)`.

    Plain `grad` would shift whole expressions, which XLA can't vectorise. The last arguments are a `Schedule`'s.
    """
    prior = dynamics(params)
    shock = shocks(params, h)
    by_h, by_shock = jax.grad(lambda h, shock: jnp.sum(log_likelihood(h, shock)), (0, 1))(h, shock)
    if strongest_force is not None:
        by_h = jnp.clip(jnp.where(jnp.isnan(by_h), 0, by_h), -strongest_force, strongest_force)
    by_start = jnp.where(jnp.arange(h.size) == 0, (prior.initial_mean - h) * (1 / prior.initial_sd**2), 0)
    by_next = (by_shock - shock) * (1 / prior.sigma)
    by_this = by_h + by_start - prior.phi * by_next
    carried = recurrences.forward(law.slope, by_next + law.slope * by_this)
    return law.scale * (by_this + lagged(carried))


def hamiltonian_move(
    schedule: Schedule,
    variates: tuple[Array, Array],
    point: Point,
    start: Array,
    locate: Callable[[Array], Point],
    gradient: Callable[[Array], Array],
    step_size: Array,
) -> tuple[Point, Array, Array]:
    """Move some nearly standard normal coordinates of a point along a trajectory, and accept or reject its end.

    Args:
        variates: A standard normal momentum, and two uniform variates.
        start: The coordinates' present values.
        locate: Gives the point at other values of them.
        gradient: Gives the log density's gradient in them.

    Returns:
        The next point, the chance of acceptance, and the number of leapfrog steps.
    """
    momentum, (choice, test) = variates
    steps = count_steps(step_size, choice) if schedule.leapfrog_steps is None else jnp.int32(schedule.leapfrog_steps)
    if schedule.short_share:
        step_size *= jnp.where(choice < schedule.short_share, _SHORT_OVER_USUAL_STEP, 1)
    end, last_momentum = trajectory(gradient, start, momentum, step_size, steps)
    trial = locate(end)
    chance = acceptance(log_ratio(trial, point) + 0.5 * jnp.sum(momentum**2 - last_momentum**2))
    return branch(test < chance, trial, point), chance, steps.astype(chance.dtype)


def move_path(
    schedule: Schedule, variates: tuple[Array, Array], posterior: WhitenedPosterior, point: Point, step_size: Array
) -> tuple[Point, Array, Array]:
    """Make a `hamiltonian_move` of the whitened path, given the parameters."""
    standard, whitening = point.standard, point.whitening

    def locate(z: Array) -> Point:
        return point_at(posterior, standard, whitening, z)

    def gradient(z: Array) -> Array:
        return posterior.path_gradient(whitening, posterior.path(whitening, z))

    return hamiltonian_move(schedule, variates, point, point.z, locate, gradient, step_size)


def move_parameters(
    schedule: Schedule,
    rows: Array,
    locate: Callable[[Array, Array, Array], Point],
    point: Point,
    tuning: ProposalTuning,
    *,
    is_scored: Any = None,
    walks: Any = None,
) -> tuple[Point, Array]:
    """Make Metropolis-Hastings moves of the parameters with the whitened path held still.

    Args:
        rows: Normal variates [`count_rows`, `row_width`]. Narrower rows move only the first coordinates.
        locate: Gives the point for standardised coordinates, the current z, and whether they are the unscored start.
        is_scored: Whether the point is complete, or has only its coordinates. Scoring it here keeps one copy of
            `locate` in the compiled program. None means that it always is complete.
        walks: Whether to add random walks of many sizes. None means never.

    Returns:
        The next point, and the chances of acceptance of the two proposals from the fit.
    """
    size = next(size for size in range(point.standard.size + 1) if row_width(size) == rows.shape[1])
    uniforms = uniforms_of(rows)
    first_proposal = 0 if is_scored is None else 1
    first_walk = first_proposal + PROPOSALS
    memory = jnp.asarray(_OVERRELAXATION, rows.dtype) if tuning.rotation is None else jnp.cos(tuning.rotation)

    def propose(number: Array, current: Array) -> tuple[Array, Array]:
        normals, choice = rows[number, _UNIFORMS:], uniforms[number, 0]
        own_memory = jnp.where(number == first_proposal, 0, memory) if schedule.starts_independently else memory
        moved, log_hastings = proposals.propose(normals, choice, current[:size], own_memory)
        moved = jnp.concatenate([moved, current[size:]])
        if walks is None:
            return moved, log_hastings
        step = _LONGEST_WALK * _SHORTEST_OVER_LONGEST_WALK**choice * normals[:size]
        is_walk = number >= first_walk
        return jnp.where(is_walk, current + tuning.standardised_step(step), moved), jnp.where(is_walk, 0, log_hastings)

    def attempt(number: Array, carry: tuple[Point, Array]) -> tuple[Point, Array]:
        point, chances = carry
        is_start = jnp.asarray(False) if is_scored is None else number == 0
        standard, log_hastings = propose(number, point.standard)
        trial = locate(jnp.where(is_start, point.standard, standard), point.z, is_start)
        chance = acceptance(log_hastings + log_ratio(trial, point))
        # Both points have the same z, which needn't be copied.
        kept = branch(is_start | (uniforms[number, 1] < chance), trial._replace(z=None), point._replace(z=None))
        return kept._replace(z=trial.z), chances.at[number].set(chance)

    first = 0 if is_scored is None else jnp.int32(is_scored)
    end = first_walk if walks is None else jnp.int32(first_walk + _WALKS * walks)
    point, chances = meshes.fori_loop(first, end, attempt, (point, jnp.zeros(len(rows), rows.dtype)))
    return point, chances[first_proposal:first_walk]
