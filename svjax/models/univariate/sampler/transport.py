"""The transport sampler.

In the coordinates of `Target` the whitened path z is almost standard normal and almost independent of
the parameters. A sweep makes a Hamiltonian move of z that rotates the normal part exactly, and then
Metropolis-Hastings moves of all parameters with z held still. No mixture and no offset are involved.
Many coefficients would spoil those moves, and get a Hamiltonian one instead. A user's own parameters get both.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.errors import require_count
from svjax.kernels import banded
from svjax.kernels._noise import Noise
from svjax.models.univariate.sampler.target import Target, Whitening, coefficients_apart, steered, target_for
from svjax.transport import proposal as _proposal
from svjax.transport.hamiltonian import FIRST_ANGLE, adapt_angle, count_leaps, trajectory
from svjax.transport.metropolis import acceptance, branch
from svjax.volatility import Model, Params, Priors

# The second move leans away from the current point, which offsets the correlation that rejections leave.
_MOVES, _OVERRELAXATION = 2, -0.3
# The running fit of the proposal starts as if the mode were so many draws. It favours later draws, because on a long
# series Laplace's mode is a standard deviation or so off.
_MODE_WEIGHT, _FORGETTING = 100, 2


class Point(NamedTuple):
    """The parameters in standardised coordinates, with what would otherwise be computed again."""

    standard: Array
    whitening: Whitening
    h: Array
    log_joint: Array


class Tuning(NamedTuple):
    """What the warm-up sweeps learn: the parameters' proposal, and the angle of one leap of each Hamiltonian move."""

    proposal: _proposal.Proposal
    angle: Any
    done: Any
    steering_angle: Any = None


class TransportState(NamedTuple):
    """Where the chain is. `params` and `h` are public, and the fields are not."""

    point: Point
    z: Array
    tuning: Tuning

    @property
    def params(self) -> Params:
        """The parameters."""
        return self.point.whitening.params

    @property
    def h(self) -> Array:
        """The log variances [T]."""
        return self.point.h


class TransportInfo(NamedTuple):
    """Acceptance rates of one sweep, and the number of leaps in the path's move."""

    proposal_acceptance: Array
    path_acceptance: Array
    leaps: Array


def _move_path(
    target: Target, point: Point, z: Array, momentum: Array, angle: Array, leaps: Array
) -> tuple[Point, Array, Array]:
    """The end of a Hamiltonian trajectory, and the probability of accepting it."""
    whitening = point.whitening
    z, moved = trajectory(
        lambda z: target.path_gradient(whitening, target.path(whitening, z)), z, momentum, angle, leaps
    )
    h = target.path(whitening, z)
    log_joint = target.log_joint(whitening, h)
    chance = acceptance(jnp.sum(log_joint - point.log_joint + 0.5 * (momentum**2 - moved**2)))
    return point._replace(h=h, log_joint=log_joint), z, chance


def _log_ratio(trial: Point, point: Point) -> Array:
    return trial.whitening.score - point.whitening.score + jnp.sum(trial.log_joint - point.log_joint)


def _untuned(target: Target, angle: float) -> Tuning:
    dtype = target.mode.mean.dtype
    steering = np.array(FIRST_ANGLE, dtype) if steered(target.space) else None
    return Tuning(target.mode, np.array(angle, dtype), np.int32(0), steering)


def unplaced_state(target: Target, words: np.ndarray, like: TransportState | None = None) -> TransportState:
    """A state of zero density, so that the first step draws the start. Unlike `init` it costs no compilation.

    Args:
        like: A chain on a similar series, whose angle the warm-up starts from.
    """
    space, dtype = target.space, target.mode.mean.dtype
    params = jax.eval_shape(space.params, dict.fromkeys(space.free, np.zeros((), dtype)))
    z: Any = np.random.default_rng(words).standard_normal(target.moments.mean.size).astype(dtype)
    shapes = Point(target.mode.mean, Whitening(params, banded.Gaussian(z, z, z), z[0]), z, z)
    point = jax.tree.map(lambda leaf: np.zeros(leaf.shape, dtype), shapes)
    point.whitening.score.fill(-np.inf)
    return TransportState(point, z, _untuned(target, FIRST_ANGLE if like is None else like.tuning.angle))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Transport:
    """A transport sampler, made by `transport`. It is a pytree, so it can be passed to jitted functions."""

    _target: Target
    _warmup: ArrayLike

    def _locate(self, proposal: _proposal.Proposal, standard: Array, z: Array) -> Point:
        whitening = self._target.whitening(proposal.position(standard))
        h = self._target.path(whitening, z)
        return Point(standard, whitening, h, self._target.log_joint(whitening, h))

    def _steer(self, noise: Noise, tuning: Tuning, point: Point, z: Array) -> tuple[Point, Array]:
        """A Hamiltonian move of the last standardised coordinates, and its probability of acceptance."""
        others, own = jnp.split(point.standard, [point.standard.size - steered(self._target.space)])

        def at(own: Array) -> Point:
            return self._locate(tuning.proposal, jnp.concatenate([others, own]), z)

        def log_density(own: Array) -> Array:
            return (trial := at(own)).whitening.score + jnp.sum(trial.log_joint)

        momentum, uniforms, angle = noise.normal(own.size), noise.uniform(2), tuning.steering_angle
        own, moved = trajectory(jax.grad(log_density), own, momentum, angle, count_leaps(angle, uniforms[0]))
        chance = acceptance(_log_ratio(trial := at(own), point) + 0.5 * jnp.sum(momentum**2 - moved**2))
        return branch(uniforms[1] < chance, trial, point), chance

    def init(self, *, key: Array | None = None) -> TransportState:
        """A draw from the posterior's normal approximation."""
        position, tuning = (
            self._target.initial_position(key),
            jax.tree.map(jnp.asarray, _untuned(self._target, FIRST_ANGLE)),
        )
        standard, z = jnp.split(position, [tuning.proposal.mean.size])
        return TransportState(self._locate(tuning.proposal, standard, z), z, tuning)

    def step(self, key: Array, state: TransportState) -> tuple[TransportState, TransportInfo]:
        """One sweep."""
        point, z, (proposal, angle, done, steering_angle) = state
        noise, size = Noise(key, z.dtype), point.standard.size - coefficients_apart(self._target.space)
        # One array of variates compiles fastest: the momentum, then a row for each move and one for the path.
        width = 2 + _proposal.normals_needed(size)
        momentum, normals = jnp.split(noise.normal(z.size + (_MOVES + 1) * width), [z.size])
        normals = normals.reshape(-1, width)
        uniforms = 0.5 + 0.5 * lax.erf(normals[:, :2] * 0.5**0.5)

        leaps = count_leaps(angle, uniforms[-1, 0])
        moved, moved_z, path_chance = _move_path(self._target, point, z, momentum, angle, leaps)
        point, z = branch(uniforms[-1, 1] < path_chance, (moved, moved_z), (point, z))

        def move(number: Array, carry: tuple[Point, Array]) -> tuple[Point, Array]:
            point, total = carry
            variates, memory = (
                (normals[number, 2:], uniforms[number, 0]),
                _OVERRELAXATION * jnp.asarray(number, z.dtype),
            )
            standard, log_ratio = _proposal.propose(*variates, point.standard[:size], memory)
            trial = self._locate(proposal, jnp.concatenate([standard, point.standard[size:]]), z)
            chance = acceptance(log_ratio + _log_ratio(trial, point))
            return branch(uniforms[number, 1] < chance, trial, point), total + chance

        point, total = lax.fori_loop(0, _MOVES, move, (point, jnp.zeros((), z.dtype)))

        adapting = done < self._warmup
        weight = jnp.where(adapting, _FORGETTING / (_MODE_WEIGHT + done.astype(z.dtype)), 0)
        if steering_angle is not None:
            point, chance = self._steer(noise, state.tuning, point, z)
            steering_angle = adapt_angle(steering_angle, chance, weight)
        proposal, standard = _proposal.learn_leading(proposal, point.standard, weight, size)
        tuning = Tuning(proposal, adapt_angle(angle, path_chance, weight), done + adapting, steering_angle)
        state = TransportState(point._replace(standard=standard), z, tuning)
        return state, TransportInfo(total / _MOVES, path_chance, leaps.astype(z.dtype))


def transport(
    model: Model | None = None,
    priors: Priors | None = None,
    *,
    y: ArrayLike,
    x: Any = None,
    warmup: int = 200,
    volatility_x: Any = None,
) -> Transport:
    """Make a transport sampler with `init` and `step`. Call this outside `jit`: it searches for the mode.

    Args:
        model: By default the basic model.
        priors: By default `Priors()`.
        y: The series.
        x: Regressors [T, K] of the mean.
        warmup: The number of first sweeps in which the sampler tunes itself; discard their draws.
        volatility_x: Regressors [T, J] of the log variance.

    >>> sampler = transport(y=jax.random.normal(jax.random.key(0), (100,)))
    >>> state, info = jax.jit(sampler.step)(jax.random.key(1), sampler.init())
    >>> state.h.shape
    (100,)
    """
    return Transport(target_for(model, priors, y, x, volatility_x), np.int32(require_count("warmup", warmup, least=0)))


def has_density(state: TransportState) -> bool:
    """Return whether the chain has left its `unplaced_state` for a point that the posterior allows."""
    return bool(np.isfinite(state.point.whitening.score))
