"""The transport sampler.

In the coordinates of `Target` the whitened path z is almost standard normal and almost independent of
the parameters. A sweep makes a Hamiltonian move of z that rotates the normal part exactly, and then
Metropolis-Hastings moves of all parameters with z held still. No mixture and no offset are involved.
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
from svjax.model import Model, Params, Priors
from svjax.samplers import _proposal
from svjax.samplers._metropolis import acceptance, branch
from svjax.samplers._target import Target, Whitening, target_for

# The second move leans away from the current point, which offsets the correlation that rejections leave.
_MOVES, _OVERRELAXATION = 2, -0.3
# Nearly a quarter turn draws z almost afresh. Capping the leaps keeps the cost linear in the length.
_ANGLE, _MOST_LEAPS, _TARGET_ACCEPTANCE = 1.45, 12, 0.85
_FIRST_ANGLE = 0.4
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
    """What the warm-up sweeps learn: the parameters' proposal and the angle of one leap."""

    proposal: _proposal.Proposal
    angle: Any
    done: Any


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


def _schedules() -> np.ndarray:
    """For each count of leaps, the trajectory's shares [count, 2, leap]: the turns around the kicks, and the kicks.

    Kicks at Gauss-Legendre nodes integrate a weak force far better than even ones.
    """
    shares = np.zeros((_MOST_LEAPS + 1, 2, _MOST_LEAPS + 1))
    for count in range(1, _MOST_LEAPS + 1):
        nodes, weights = np.polynomial.legendre.leggauss(count)
        if count == 2:  # A little further in, two nodes also cancel much of the second-order error.
            nodes = np.array([-0.54, 0.54])
        shares[count, 0, : count + 1], shares[count, 1, :count] = np.diff([-1, *nodes, 1]) / 2, weights / 2
    return shares


def _move_path(
    target: Target, point: Point, z: Array, momentum: Array, angle: Array, leaps: Array
) -> tuple[Point, Array, Array]:
    """The end of a Hamiltonian trajectory, and the probability of accepting it.

    The normal part of the flow is a rotation, and a kick adds what the true gradient has beyond it. Each rotation is
    three shears, of momentum, z and momentum, which unlike the plain formula work in place.
    """
    whitening, (turns, kicks) = point.whitening, leaps * angle * jnp.asarray(_schedules(), z.dtype)[leaps]
    drifts, pulls = jnp.sin(turns), jnp.tan(turns / 2)

    def leap(number: Array, phase: tuple[Array, Array]) -> tuple[Array, Array]:
        z = phase[0] + drifts[number] * phase[1]
        gradient = target.path_gradient(whitening, target.path(whitening, z))
        return z, phase[1] + kicks[number] * gradient + (kicks[number] - pulls[number] - pulls[number + 1]) * z

    z, moved = lax.fori_loop(0, leaps, leap, (z, momentum - pulls[0] * z))
    z += drifts[leaps] * moved
    moved -= pulls[leaps] * z
    h = target.path(whitening, z)
    log_joint = target.log_joint(whitening, h)
    chance = acceptance(jnp.sum(log_joint - point.log_joint + 0.5 * (momentum**2 - moved**2)))
    return point._replace(h=h, log_joint=log_joint), z, chance


def _untuned(target: Target, angle: float) -> Tuning:
    return Tuning(target.mode, np.array(angle, target.mode.mean.dtype), np.int32(0))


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
    return TransportState(point, z, _untuned(target, _FIRST_ANGLE if like is None else like.tuning.angle))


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

    def init(self, *, key: Array | None = None) -> TransportState:
        """A draw from the posterior's normal approximation."""
        position, tuning = (
            self._target.initial_position(key),
            jax.tree.map(jnp.asarray, _untuned(self._target, _FIRST_ANGLE)),
        )
        standard, z = jnp.split(position, [tuning.proposal.mean.size])
        return TransportState(self._locate(tuning.proposal, standard, z), z, tuning)

    def step(self, key: Array, state: TransportState) -> tuple[TransportState, TransportInfo]:
        """One sweep."""
        point, z, (proposal, angle, done) = state
        # One array of variates compiles fastest: the momentum, then a row for each move and one for the path.
        width = 2 + _proposal.normals_needed(point.standard.size)
        momentum, normals = jnp.split(Noise(key, z.dtype).normal(z.size + (_MOVES + 1) * width), [z.size])
        normals = normals.reshape(-1, width)
        uniforms = 0.5 + 0.5 * lax.erf(normals[:, :2] * 0.5**0.5)

        leaps = jnp.minimum(_ANGLE / angle + uniforms[-1, 0], _MOST_LEAPS).astype(jnp.int32)
        moved, moved_z, path_chance = _move_path(self._target, point, z, momentum, angle, leaps)
        point, z = branch(uniforms[-1, 1] < path_chance, (moved, moved_z), (point, z))

        def move(number: Array, carry: tuple[Point, Array]) -> tuple[Point, Array]:
            point, total = carry
            variates, memory = (
                (normals[number, 2:], uniforms[number, 0]),
                _OVERRELAXATION * jnp.asarray(number, z.dtype),
            )
            standard, log_ratio = _proposal.propose(*variates, point.standard, memory)
            trial = self._locate(proposal, standard, z)
            log_ratio += trial.whitening.score - point.whitening.score + jnp.sum(trial.log_joint - point.log_joint)
            chance = acceptance(log_ratio)
            return branch(uniforms[number, 1] < chance, trial, point), total + chance

        point, total = lax.fori_loop(0, _MOVES, move, (point, jnp.zeros((), z.dtype)))

        adapting = done < self._warmup
        weight = jnp.where(adapting, _FORGETTING / (_MODE_WEIGHT + done.astype(z.dtype)), 0)
        proposal, standard = _proposal.learn(proposal, point.standard, weight)
        angle = jnp.clip(angle * (1 + 10 * weight * (path_chance - _TARGET_ACCEPTANCE)), 1e-3, _ANGLE)
        state = TransportState(point._replace(standard=standard), z, Tuning(proposal, angle, done + adapting))
        return state, TransportInfo(total / _MOVES, path_chance, leaps.astype(z.dtype))


def transport(
    model: Model | None = None, priors: Priors | None = None, *, y: ArrayLike, x: Any = None, warmup: int = 200
) -> Transport:
    """Make a transport sampler with `init` and `step`. Call this outside `jit`: it searches for the mode.

    Args:
        model: By default the basic model.
        priors: By default `Priors()`.
        y: The series.
        x: Regressors [T, K] of the mean.
        warmup: The number of first sweeps in which the sampler tunes itself; discard their draws.

    >>> sampler = transport(y=jax.random.normal(jax.random.key(0), (100,)))
    >>> state, info = jax.jit(sampler.step)(jax.random.key(1), sampler.init())
    >>> state.h.shape
    (100,)
    """
    return Transport(target_for(model, priors, y, x), np.int32(require_count("warmup", warmup, least=0)))
