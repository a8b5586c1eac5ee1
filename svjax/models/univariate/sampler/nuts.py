"""blackjax's No-U-Turn sampler in the coordinates of `Target`, with window adaptation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from svjax.errors import require_count
from svjax.models.univariate.sampler.target import Target, target_for
from svjax.transport.metropolis import select
from svjax.volatility import Model, Params, Priors

_TARGET_ACCEPTANCE, _FIRST_STEP, _MOST_WINDOWS = 0.85, 0.1, 32
# A rotation shows its U-turn only between angles of pi and 2 pi. These lie safely inside.
_LEAST_TURN, _MOST_TURN, _FEWEST_LEAPS = 3.5, 5.6, 7
# The parameters are further from normal than the path, and need shorter steps.
_PARAMETERS_PACE = 0.5


class Tuning(NamedTuple):
    """The states of the step size's and the mass matrix's adaptation."""

    step_size: Any
    mass: Any
    done: Array


class NutsState(NamedTuple):
    """Where the chain is: the parameters and the log variances h [T]. The other fields are internal."""

    params: Params
    h: Array
    hamiltonian: Any
    tuning: Tuning


class NutsInfo(NamedTuple):
    """One trajectory's mean acceptance rate, whether it diverged, and its number of gradients."""

    acceptance_rate: Array
    diverging: Array
    n_steps: Array


def _adaptations() -> tuple[Any, Any]:
    """The (init, update, final) triples for the step size and for a diagonal mass matrix."""
    from blackjax.adaptation import mass_matrix, step_size  # Importing blackjax starts the back end.

    return step_size.dual_averaging_adaptation(_TARGET_ACCEPTANCE), mass_matrix.mass_matrix_adaptation(True)


def turning_step(step: Array) -> Array:
    """The longest step up to this one for which some doubling of the trajectory ends in a visible U-turn."""
    leaps = jnp.maximum(2 ** jnp.ceil(jnp.log2(_LEAST_TURN / step + 1)) - 1, _FEWEST_LEAPS)
    return jnp.minimum(step, _MOST_TURN / leaps)


def _rotating_integrator(
    variance: Array, pace: Array, density: Callable[[Array], Array], _: Any
) -> Callable[[Any, Array], Any]:
    """A leapfrog step that is exact for a centred normal law of this variance, and so can be long.

    The inverse mass is variance * pace^2, so each coordinate turns by its `pace` times the step.
    """
    reach = variance * pace

    def leap(state: Any, step: Array) -> Any:
        position, momentum, _, gradient = state
        momentum += 0.5 * step * (gradient + position / variance)
        cos, sin = (jnp.where(pace < 1, turn(_PARAMETERS_PACE * step), turn(step)) for turn in (jnp.cos, jnp.sin))
        position, momentum = cos * position + sin * reach * momentum, cos * momentum - sin * position / reach
        value, gradient = jax.value_and_grad(density)(position)
        return type(state)(position, momentum + 0.5 * step * (gradient + position / variance), value, gradient)

    return leap


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Nuts:
    """A NUTS sampler, made by `nuts`. It is a pytree, so it can be passed to jitted functions."""

    _target: Target
    _warmup: ArrayLike
    _window_edges: np.ndarray

    def init(self, *, key: Array | None = None) -> NutsState:
        """A draw from the posterior's normal approximation."""
        import blackjax

        position = self._target.initial_position(key)
        steps, mass = _adaptations()
        step_size, mass = _in_dtype((steps[0](_FIRST_STEP), mass[0](position.size)), position.dtype)
        tuning = Tuning(step_size, mass, jnp.zeros((), jnp.int32))
        return NutsState(*self._target.unpack(position), blackjax.nuts.init(position, self._target), tuning)

    def _adapt(self, tuning: Tuning, position: Array, acceptance_rate: Array) -> Tuning:
        (restart, learn_step, average_step), (_, learn_mass, end_window) = _adaptations()
        edges, done, dtype = self._window_edges, tuning.done + 1, position.dtype
        step_size = _in_dtype(learn_step(tuning.step_size, acceptance_rate), dtype)
        # Beyond the longest step that is ever taken, the adaptation would grow without end.
        step_size = step_size._replace(log_step_size=jnp.minimum(step_size.log_step_size, 0))
        mass = select(done > edges[0], _in_dtype(learn_mass(tuning.mass, position), dtype), tuning.mass)
        # z has unit variance by construction, which a few hundred draws could only blur.
        closed, size = end_window(mass), self._target.mode.mean.size
        closed = closed._replace(inverse_mass_matrix=closed.inverse_mass_matrix.at[size:].set(1))
        ended = _in_dtype((restart(average_step(step_size)), closed), dtype)
        return select(jnp.any(done == edges[1:]), Tuning(ended[0], ended[1], done), Tuning(step_size, mass, done))

    def step(self, key: Array, state: NutsState) -> tuple[NutsState, NutsInfo]:
        """One trajectory."""
        import blackjax

        tuning, dtype = state.tuning, state.h.dtype
        adapting, steps = tuning.done < self._warmup, tuning.step_size
        log_step = jnp.where(adapting | (steps.step <= 1), steps.log_step_size, steps.log_step_size_avg)
        variance, step = tuning.mass.inverse_mass_matrix, turning_step(jnp.exp(log_step))
        pace = jnp.where(jnp.arange(variance.size) < self._target.mode.mean.size, _PARAMETERS_PACE, 1).astype(dtype)
        integrator = partial(_rotating_integrator, variance, pace)
        kernel = blackjax.nuts(self._target, step, variance * pace**2, integrator=integrator)
        with jax.enable_x64(dtype == np.float64):  # blackjax mixes JAX's default dtype into its loops.
            moved, info = kernel.step(key, state.hamiltonian)
        tuning = lax.cond(adapting, self._adapt, lambda same, *_: same, tuning, moved.position, info.acceptance_rate)
        figures = (
            figure.astype(dtype) for figure in (info.acceptance_rate, info.is_divergent, info.num_integration_steps)
        )
        return NutsState(*self._target.unpack(moved.position), moved, tuning), NutsInfo(*figures)


def _in_dtype(tree: Any, dtype: DTypeLike) -> Any:
    """blackjax makes its adaptation states in JAX's default dtypes."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype if jnp.result_type(leaf).kind == "f" else np.int32), tree)


def window_edges(warmup: int) -> list[int]:
    """The sweeps at which the mass matrix's windows start and end. It is blackjax's schedule, as plain numbers."""
    if warmup < 20:
        return [warmup]
    first, last = (75, warmup - 50) if warmup >= 150 else (int(0.15 * warmup), warmup - int(0.1 * warmup))
    edges, size = [first], 25 if warmup >= 150 else warmup
    while edges[-1] + 3 * size <= last:
        edges, size = [*edges, edges[-1] + size], 2 * size
    return [*edges, last]


def build_nuts(target: Target, warmup: int) -> Nuts:
    """Make the sampler. Its windows are data, so that a new length of warm-up compiles nothing."""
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
    """Make a NUTS sampler with `init` and `step`. The arguments are those of `transport`."""
    return build_nuts(target_for(model, priors, y, x, volatility_x), warmup)
