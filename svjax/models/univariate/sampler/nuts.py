"""blackjax's No-U-Turn sampler in the coordinates of `Target`, with window adaptation.

The posterior is nearly normal in those coordinates, so the integrator rotates along a normal law's exact flow and
takes leapfrog steps only for the remainder.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from svjax.core.reference.info import NutsInfo
from svjax.errors import InputError, require_count
from svjax.models.univariate.sampler.target import Target, target_for
from svjax.runtime import meshes
from svjax.transport.devices import on_any_device
from svjax.transport.metropolis import select
from svjax.volatility import Model, Params, Priors

_TARGET_ACCEPTANCE = 0.85
_FIRST_STEP_SIZE = 0.1
_MOST_WINDOWS = 32
# A rotation shows its U-turn only between angles of pi and 2 pi. These lie safely inside.
_LEAST_ANGLE = 3.5
_GREATEST_ANGLE = 5.6
_FEWEST_LEAPFROG_STEPS = 7
# The parameters are further from normal than the path, so they rotate at this share of its speed.
_PARAMETER_SPEED = 0.5
# blackjax's schedule, in sweeps. The two buffers, at the warm-up's start and end, adapt the step size alone.
_LEAST_WARMUP_FOR_MASS = 20
_START_BUFFER = 75
_FIRST_WINDOW = 25
_END_BUFFER = 50
# A warm-up that is too short for that schedule has one window, between buffers with these shares of it.
_START_SHARE = 0.15
_END_SHARE = 0.1


class NutsTuning(NamedTuple):
    """blackjax's adaptation states for the step size and the mass matrix, and the number of warm-up sweeps `done`."""

    step_size: Any
    mass: Any
    done: Array


class NutsState(NamedTuple):
    """The state of a chain of the NUTS sampler.

    Attributes:
        params: The current parameters, as a `Params`.
        h: The log variances [T].
        hamiltonian: blackjax's state. It is internal.
        tuning: The adapted step size and mass matrix. It is internal.
    """

    params: Params
    h: Array
    hamiltonian: Any
    tuning: NutsTuning


def _adaptations() -> tuple[Any, Any]:
    """Return blackjax's (init, update, final) triples for the step size and for a diagonal mass matrix."""
    from blackjax.adaptation import mass_matrix, step_size  # Importing blackjax starts the back end.

    return step_size.dual_averaging_adaptation(_TARGET_ACCEPTANCE), mass_matrix.mass_matrix_adaptation(True)


def _in_dtype(tree: Any, dtype: DTypeLike) -> Any:
    """Cast a tree's floats to `dtype` and its integers to int32. blackjax makes its states in JAX's default dtypes."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype if jnp.result_type(leaf).kind == "f" else np.int32), tree)


def u_turn_step_size(step: Array) -> Array:
    """Return the longest step size up to `step` for which some doubling of the trajectory ends in a visible U-turn."""
    leapfrog_steps = jnp.maximum(2 ** jnp.ceil(jnp.log2(_LEAST_ANGLE / step + 1)) - 1, _FEWEST_LEAPFROG_STEPS)
    return jnp.minimum(step, _GREATEST_ANGLE / leapfrog_steps)


def _rotating_integrator(
    variance: Array, speed: Array, density: Callable[[Array], Array], _: Any
) -> Callable[[Any, Array], Any]:
    """Return a leapfrog step that is exact for a centred normal law of this variance, and so can be long.

    The inverse mass is variance * speed^2, so each coordinate rotates by its `speed` times the step size.
    """
    reach = variance * speed

    def leapfrog_step(state: Any, step: Array) -> Any:
        position, momentum, _, gradient = state
        momentum += 0.5 * step * (gradient + position / variance)
        # There are only two speeds, which spares a sine and a cosine for each coordinate.
        cos = jnp.where(speed < 1, jnp.cos(_PARAMETER_SPEED * step), jnp.cos(step))
        sin = jnp.where(speed < 1, jnp.sin(_PARAMETER_SPEED * step), jnp.sin(step))
        position, momentum = cos * position + sin * reach * momentum, cos * momentum - sin * position / reach
        value, gradient = jax.value_and_grad(density)(position)
        momentum += 0.5 * step * (gradient + position / variance)
        return type(state)(position, momentum, value, gradient)

    return leapfrog_step


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Nuts:
    """A NUTS sampler of one series with `init` and `step`.

    Make it with `svjax.samplers.nuts`. It is a pytree, so it can be passed to jitted functions.
    """

    _target: Target
    _warmup: ArrayLike
    _window_edges: np.ndarray

    @on_any_device
    def init(self, *, key: Array | None = None) -> NutsState:
        """Return a starting state, drawn from the posterior's normal approximation.

        Args:
            key: The JAX random key of that draw. Without it the start is always the same.

        Returns:
            A `NutsState`.
        """
        import blackjax

        position = self._target.initial_position(key)
        (start_step_size, _, _), (start_mass, _, _) = _adaptations()
        step_size, mass = _in_dtype((start_step_size(_FIRST_STEP_SIZE), start_mass(position.size)), position.dtype)
        tuning = NutsTuning(step_size, mass, jnp.zeros((), jnp.int32))
        return NutsState(*self._target.unpack(position), blackjax.nuts.init(position, self._target), tuning)

    @on_any_device
    def step(self, key: Array, state: NutsState) -> tuple[NutsState, NutsInfo]:
        """Follow one trajectory, which updates the parameters and the log variances together.

        Args:
            key: A JAX random key, which must be new for each step.
            state: The chain's state, from `init` or the previous `step`.

        Returns:
            The next `NutsState`, and a `NutsInfo` with the trajectory's statistics.
        """
        import blackjax

        if meshes.varies(state):
            raise InputError(
                "blackjax's NUTS doesn't pass the type checks of shard_map. Give that check_vma=False, or use "
                "samplers.transport()."
            )
        tuning = state.tuning
        dtype = state.h.dtype
        adapting = tuning.done < self._warmup
        averaging = tuning.step_size
        # Dual averaging has no average before its first update.
        log_step = jnp.where(adapting | (averaging.step <= 1), averaging.log_step_size, averaging.log_step_size_avg)
        step = u_turn_step_size(jnp.exp(log_step))
        variance = tuning.mass.inverse_mass_matrix
        is_parameter = jnp.arange(variance.size) < self._target.mode.mean.size
        speed = jnp.where(is_parameter, _PARAMETER_SPEED, 1).astype(dtype)
        integrator = partial(_rotating_integrator, variance, speed)
        kernel = blackjax.nuts(self._target, step, variance * speed**2, integrator=integrator)
        with jax.enable_x64(dtype == np.float64):  # blackjax mixes JAX's default dtype into its loops.
            moved, info = kernel.step(key, state.hamiltonian)
        tuning = meshes.cond(adapting, self._adapt, lambda same, *_: same, tuning, moved.position, info.acceptance_rate)
        state = NutsState(*self._target.unpack(moved.position), moved, tuning)
        figures = info.acceptance_rate, info.is_divergent, info.num_integration_steps
        return state, NutsInfo(*(figure.astype(dtype) for figure in figures))

    def _adapt(self, tuning: NutsTuning, position: Array, acceptance_rate: Array) -> NutsTuning:
        """Return the tuning after one more warm-up sweep. A window's end sets the mass and restarts the step size."""
        (restart_step_size, update_step_size, average_step_size), (_, update_mass, end_window) = _adaptations()
        edges = self._window_edges
        dtype = position.dtype
        done = tuning.done + 1
        step_size = _in_dtype(update_step_size(tuning.step_size, acceptance_rate), dtype)
        # Beyond the longest step that is ever taken, the adaptation would grow without end.
        step_size = step_size._replace(log_step_size=jnp.minimum(step_size.log_step_size, 0))
        mass = select(done > edges[0], _in_dtype(update_mass(tuning.mass, position), dtype), tuning.mass)

        new_mass = end_window(mass)
        # The path's noise z has unit variance by construction, which a few hundred draws could only blur.
        variance = new_mass.inverse_mass_matrix.at[self._target.mode.mean.size :].set(1)
        new_mass = new_mass._replace(inverse_mass_matrix=variance)
        new_step_size, new_mass = _in_dtype((restart_step_size(average_step_size(step_size)), new_mass), dtype)
        window_ends = jnp.any(done == edges[1:])
        return select(window_ends, NutsTuning(new_step_size, new_mass, done), NutsTuning(step_size, mass, done))


def window_edges(warmup: int) -> list[int]:
    """Return the sweeps at which the mass matrix's windows start and end: blackjax's schedule, as plain numbers."""
    if warmup < _LEAST_WARMUP_FOR_MASS:
        return [warmup]
    if warmup < _START_BUFFER + _FIRST_WINDOW + _END_BUFFER:
        return [int(_START_SHARE * warmup), warmup - int(_END_SHARE * warmup)]
    edges = [_START_BUFFER]
    last = warmup - _END_BUFFER
    size = _FIRST_WINDOW
    # Each window is twice as long as the one before, and the last takes what is left.
    while edges[-1] + 3 * size <= last:
        edges.append(edges[-1] + size)
        size *= 2
    return [*edges, last]


def build_nuts(target: Target, warmup: int) -> Nuts:
    """Make the NUTS sampler of a target. Its windows are data, so that a new length of warm-up compiles nothing."""
    edges = window_edges(require_count("warmup", warmup, least=0))
    return Nuts(target, np.int32(warmup), np.pad(edges, (0, _MOST_WINDOWS - len(edges))).astype(np.int32))


def nuts(
    model: Model | None = None,
    priors: Priors | None = None,
    *,
    y: ArrayLike,
    x: Any = None,
    warmup: int = 500,
    volatility_x: Any = None,
) -> Nuts:
    """Make a No-U-Turn sampler of one series, in coordinates where the posterior is nearly standard normal.

    This searches for the posterior's mode, so call it outside `jit` unless y or the priors' numbers are traced.

    Args:
        model: The `Model`, by default `Model()`.
        priors: The `Priors`, by default `Priors()`.
        y: The series [T], NaN where missing. The sampler has the dtype that JAX gives to y.
        x: Any regressors [T, K] of the mean.
        warmup: The number of initial steps in which the sampler tunes itself. Discard their draws.
        volatility_x: Any regressors [T, J] of the log variance.

    Returns:
        A `Nuts`, with `init(key=None)` and `step(key, state)`.

    Examples:
        >>> sampler = nuts(y=jax.random.normal(jax.random.key(0), (100,)))
        >>> state, info = jax.eval_shape(sampler.step, jax.random.key(1), jax.eval_shape(sampler.init))
        >>> state.h.shape
        (100,)
    """
    return build_nuts(target_for(model, priors, y, x, volatility_x), warmup)
