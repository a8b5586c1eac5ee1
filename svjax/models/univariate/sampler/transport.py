"""The transport sampler of one series.

A sweep makes the two moves of `svjax.transport` in the coordinates of a `Target`, whose sites are fitted once because
the data never change. Many regression coefficients would spoil the joint move of the parameters, so they get a
Hamiltonian move instead. The parameters of a user's `Observation` get both moves.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from svjax.errors import require_count
from svjax.kernels import banded
from svjax.kernels._noise import Noise
from svjax.models.univariate.sampler.target import Target, coefficients_apart, steered, target_for
from svjax.runtime import linalg
from svjax.runtime.programs import program
from svjax.transport import moves
from svjax.transport.devices import on_any_device
from svjax.transport.moves import Point, TransportInfo, Whitening
from svjax.transport.proposal import Proposal
from svjax.transport.schedule import Schedule
from svjax.transport.tuning import (
    FIRST_STEP_SIZE,
    ProposalTuning,
    TransportTuning,
    adapt_proposal,
    adapt_step_size,
    adaptation_weight,
    recalled_proposal,
)
from svjax.volatility import Model, Params, Priors
from svjax.volatility.coordinates import to_coordinates

# The proposal starts from the Laplace approximation at the mode, which counts as many sweeps. Later draws still get
# more weight, because on a long series that mode is about a standard deviation off.
SCHEDULE = Schedule(target_acceptance=0.85, prior_sweeps=100, forgetting=2)


class TransportState(NamedTuple):
    """The state of a chain of the transport sampler.

    The properties `params` and `h` are public. The fields are internal.
    """

    point: Point
    tuning: TransportTuning
    done: Any
    steering_step_size: Any

    @property
    def params(self) -> Params:
        """The current parameters, as a `Params`."""
        return self.point.whitening.params

    @property
    def h(self) -> Array:
        """The log variances [T]."""
        return self.point.h


def _untuned_state(target: Target, point: Point, step_size: float = FIRST_STEP_SIZE) -> TransportState:
    """Return the state at this point before any warm-up, with the tuning in NumPy."""
    dtype = target.mode.mean.dtype
    tuning = TransportTuning(None, ProposalTuning(target.mode), np.array(step_size, dtype))
    steering_step_size = np.array(FIRST_STEP_SIZE, dtype) if steered(target.space) else None
    return TransportState(point, tuning, np.int32(0), steering_step_size)


def unplaced_state(target: Target, words: np.ndarray, like: TransportState | None = None) -> TransportState:
    """Return a state of zero density, so that the first step draws the start. Unlike `init` it compiles nothing.

    Args:
        words: The two 32-bit words of the chain's seed.
        like: A chain on a similar series, whose step size the warm-up starts from.
    """
    space, dtype = target.space, target.mode.mean.dtype
    params = jax.eval_shape(space.params, dict.fromkeys(space.free, np.zeros((), dtype)))
    z: Any = np.random.default_rng(words).standard_normal(target.moments.mean.size).astype(dtype)
    shapes = Point(target.mode.mean, Whitening(params, banded.Gaussian(z, z, z), z[0]), z, z, None)
    point = jax.tree.map(lambda leaf: np.zeros(leaf.shape, dtype), shapes)._replace(z=z)
    point.whitening.score.fill(-np.inf)
    return _untuned_state(target, point, FIRST_STEP_SIZE if like is None else like.tuning.step_size)


@program(effort="quick")
def recalling(target: Target, state: TransportState, draws: dict[str, Array]) -> TransportState:
    """Return the state with a proposal that is fitted to earlier draws [N] of the free parameters, if they suit it."""
    space = target.space
    positions = jax.vmap(lambda values: to_coordinates(space, space.free, space.fixed | values, target.level))(draws)
    position = state.tuning.parameters.proposal.position(state.point.standard)
    parameters = recalled_proposal(state.tuning.parameters, positions.astype(position.dtype))
    mean, root = parameters.proposal
    point = state.point._replace(standard=linalg.inverse(root) @ (position - mean))
    return state._replace(point=point, tuning=state.tuning._replace(parameters=parameters))


def has_density(state: TransportState) -> bool:
    """Return whether the chain has left its `unplaced_state` for a point that the posterior allows."""
    return bool(np.isfinite(state.point.whitening.score))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Transport:
    """A transport sampler of one series with `init` and `step`.

    Make it with `svjax.samplers.transport`. It is a pytree, so it can be passed to jitted functions.
    """

    _target: Target
    _warmup: ArrayLike

    def _locate(self, proposal: Proposal, standard: Array, z: Array) -> Point:
        return moves.point_at(self._target, standard, self._target.whitening(proposal.position(standard)), z)

    def _steer(self, noise: Noise, proposal: Proposal, point: Point, step_size: Array) -> tuple[Point, Array]:
        """Make a Hamiltonian move of the last standardised coordinates, and return its chance of acceptance too."""
        others, own = jnp.split(point.standard, [point.standard.size - steered(self._target.space)])

        def locate(own: Array) -> Point:
            return self._locate(proposal, jnp.concatenate([others, own]), point.z)

        def log_density(own: Array) -> Array:
            trial = locate(own)
            return trial.whitening.score + jnp.sum(trial.log_joint)

        variates = noise.normal(own.size), noise.uniform(2)
        return moves.hamiltonian_move(SCHEDULE, variates, point, own, locate, jax.grad(log_density), step_size)[:2]

    @on_any_device
    def init(self, *, key: Array | None = None) -> TransportState:
        """Return a starting state, drawn from the posterior's normal approximation.

        Args:
            key: The JAX random key of that draw. Without it the start is always the same.

        Returns:
            A `TransportState`.
        """
        mode = jax.tree.map(jnp.asarray, self._target.mode)
        standard, z = jnp.split(self._target.initial_position(key), [mode.mean.size])
        return jax.tree.map(jnp.asarray, _untuned_state(self._target, self._locate(mode, standard, z)))

    @on_any_device
    def step(self, key: Array, state: TransportState) -> tuple[TransportState, TransportInfo]:
        """Make one sweep, which moves the whitened log variances and then the parameters.

        Args:
            key: A JAX random key, which must be new for each sweep.
            state: The chain's state, from this sampler's `init` or its previous `step`.

        Returns:
            The next `TransportState`, and a `TransportInfo` with the sweep's acceptance rates.
        """
        point, tuning, done, steering_step_size = state
        proposal, length, dtype = tuning.parameters.proposal, point.z.size, point.z.dtype
        noise = Noise(key, dtype)
        size = point.standard.size - coefficients_apart(self._target.space)
        # One array of variates compiles fastest: the momentum, then a row for each proposal and one for the path.
        width = moves.row_width(size)
        momentum, rows = jnp.split(noise.normal(length + (moves.PROPOSALS + 1) * width), [length])
        rows = rows.reshape(-1, width)

        def locate(standard: Array, z: Array, _: Array) -> Point:
            return self._locate(proposal, standard, z)

        path_variates = momentum, moves.uniforms_of(rows[-1])
        point, path_chance, steps = moves.move_path(SCHEDULE, path_variates, self._target, point, tuning.step_size)
        point, chances = moves.move_parameters(SCHEDULE, rows[:-1], locate, point, tuning.parameters)

        weight = adaptation_weight(SCHEDULE, done, self._warmup, dtype)
        if steering_step_size is not None:
            point, chance = self._steer(noise, proposal, point, steering_step_size)
            steering_step_size = adapt_step_size(SCHEDULE, steering_step_size, chance, weight)
        parameters, standard = adapt_proposal(SCHEDULE, tuning.parameters, point.standard, chances, weight, size)
        tuning = TransportTuning(None, parameters, adapt_step_size(SCHEDULE, tuning.step_size, path_chance, weight))
        done = done + (done < self._warmup)
        state = TransportState(point._replace(standard=standard), tuning, done, steering_step_size)
        return state, TransportInfo(jnp.mean(chances), path_chance, steps)


def transport(
    model: Model | None = None,
    priors: Priors | None = None,
    *,
    y: ArrayLike,
    x: Any = None,
    warmup: int = 200,
    volatility_x: Any = None,
) -> Transport:
    """Make the transport sampler of one series, which is exact and is the default of `svjax.sample`.

    This searches for the posterior's mode, so call it outside `jit` unless y or the priors' numbers are traced. A state
    belongs to one sampler. For priors or residuals that change between sweeps, use `volatility`.

    Args:
        model: The `Model`, by default `Model()`.
        priors: The `Priors`, by default `Priors()`.
        y: The series [T], NaN where missing. The sampler has the dtype that JAX gives to y.
        x: Any regressors [T, K] of the mean.
        warmup: The number of initial sweeps in which the sampler tunes itself. Discard their draws.
        volatility_x: Any regressors [T, J] of the log variance.

    Returns:
        A `Transport`, with `init(key=None)` and `step(key, state)`.

    Examples:
        >>> sampler = transport(y=jax.random.normal(jax.random.key(0), (100,)))
        >>> state, info = jax.jit(sampler.step)(jax.random.key(1), sampler.init())
        >>> state.h.shape
        (100,)
    """
    return Transport(target_for(model, priors, y, x, volatility_x), np.int32(require_count("warmup", warmup, least=0)))
