"""One jitted optax loop that maximises a likelihood by its gradient."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.models.univariate.estimators import differences
from svjax.models.univariate.estimators.maximum import BACKTRACKING, LONGEST_STEP, Maximum, better_scale
from svjax.runtime.programs import STATIC, program
from svjax.volatility.space import ParameterSpace

_SUFFICIENT_RISE = 1e-4  # Armijo's condition: the share of the rise that the gradient promises which a step must give.
_MOST_ROUNDS = 3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """A log-likelihood as a function of a position: `loglik(*sizes, *data, params)`.

    The sizes are compiled in, and the data are not.
    """

    loglik: Callable[..., Array] = field(metadata=STATIC)
    sizes: tuple[int, ...] = field(metadata=STATIC)
    data: tuple[object, ...]
    space: ParameterSpace

    def __call__(self, position: Array) -> Array:
        return self.loglik(*self.sizes, *self.data, self.space.params_at(position))


class Search(NamedTuple):
    """How to search: with a user's optax optimiser or None for L-BFGS, and for how many evaluations."""

    optimizer: Any
    max_steps: int


class Iterate(NamedTuple):
    """A position, with the log-likelihood and its gradient in the units of the search's scale."""

    position: Any
    loglik: Any
    gradient: Any


class _Loop(NamedTuple):
    """The state of a search. Its positions are offsets from the start, in the units of the scale."""

    steps: Array
    best: Iterate
    current: Array
    step: Array
    optimizer_state: Any
    done: Array


@program(static=2)
def _maximise(
    optimizer: Any, forward_mode: bool, objective: Objective, start: Array, scale: Array, tolerance: float, steps: int
) -> tuple[Iterate, Array]:
    """Take up to `steps` steps from `start`, and return the best iterate and the number of steps taken.

    Without an `optimizer` this is L-BFGS with a backtracking line search. The likelihood is compiled once, because a
    shortened step is one more iteration of the same loop.
    """
    import optax  # A program from the cache starts sooner without it.

    def loss(offset: Array) -> Array:
        return -objective(start + scale @ offset)

    def loss_and_gradient(offset: Array) -> tuple[Array, Array]:
        if forward_mode:
            gradient, value = jax.jacfwd(lambda point: (loss(point),) * 2, has_aux=True)(offset)
            return value, gradient
        return jax.value_and_grad(loss)(offset)

    line_search = optimizer is None
    if line_search:
        optimizer = optax.chain(optax.scale_by_lbfgs(scale_init_precond=False), optax.scale(-1.0))
    optimizer = optax.with_extra_args_support(optimizer)
    sufficient_rise = _SUFFICIENT_RISE if line_search else 0.0

    def iterate(loop: _Loop) -> _Loop:
        trial = loop.current + loop.step
        value, gradient = loss_and_gradient(trial)
        finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        better = finite & (-value >= loop.best.loglik + sufficient_rise * (loop.best.gradient @ loop.step))
        best = optax.tree.where(better, Iterate(trial, -value, -gradient), loop.best)
        step, state = optimizer.update(gradient, loop.optimizer_state, trial, value=value, grad=gradient, value_fn=loss)
        if line_search:
            # Where the likelihood isn't concave, L-BFGS may point downhill.
            step = jnp.where(step @ gradient < 0, step, -gradient)
            step *= jnp.minimum(1, LONGEST_STEP / jnp.linalg.norm(step))
        accepted = better if line_search else finite
        backtracked = loop.current, loop.step / BACKTRACKING, loop.optimizer_state
        current, step, state = optax.tree.where(accepted, (trial, step, state), backtracked)
        stalled = ~accepted & (jnp.linalg.norm(step) < tolerance / 10)
        converged = better & (jnp.linalg.norm(gradient) < tolerance)
        return _Loop(loop.steps + 1, best, current, step, state, stalled | converged)

    zero = jnp.zeros_like(start)
    nowhere = Iterate(zero, jnp.array(-jnp.inf, start.dtype), zero)
    first = _Loop(jnp.int32(0), nowhere, zero, zero, optimizer.init(zero), jnp.array(False))
    end = lax.while_loop(lambda loop: ~loop.done & (loop.steps <= steps), iterate, first)
    # The first iteration only evaluates the start.
    return end.best._replace(position=start + scale @ end.best.position), end.steps - 1


@dataclass(frozen=True)
class Driver:
    """The search for one objective's maximum, and the measurement of its curvature there.

    Attributes:
        objective: The log-likelihood.
        search: The optimiser, and the limit on its steps.
        tolerance: The length of the gradient, in standard errors, at which to stop.
        probe: The step of the Hessian's differences, in standard errors.
        surface: The objective's values, if they cost less than a search of no steps does.
        forward_mode: Whether to differentiate forwards, which needs no memory over dates.
    """

    objective: Objective
    search: Search
    tolerance: float
    probe: float
    surface: differences.Surface | None = None
    forward_mode: bool = False

    def _run(self, start: np.ndarray, scale: np.ndarray, steps: int) -> tuple[Iterate, int]:
        """Run the compiled search. With no `steps` it gives the value and the gradient at the start."""
        options = self.search.optimizer, self.forward_mode
        point, used = _maximise(*options, self.objective, start, scale, self.tolerance, steps)
        return Iterate(*map(np.asarray, point)), int(used)

    def _curvature(self, position: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return minus the Hessian along the columns of `scale`, by differences of values or else of gradients."""
        if self.surface is not None:
            # Over a wide probe the stencil's one-sided terms would be biased, so its mirror image joins it.
            offsets = differences.stencil(len(position), self.probe) @ scale.T
            values = (self.surface(position + offsets) + self.surface(position - offsets)) / 2
            return differences.derivatives(values, len(position), self.probe)[1]
        below, above = (
            [self._run(position + sign * axis, scale, 0)[0].gradient for axis in self.probe * scale.T]
            for sign in (-1, 1)
        )
        curvature = np.reshape(np.subtract(below, above), scale.shape) / (2 * self.probe)
        return (curvature + curvature.T) / 2

    def maximise(self, start: np.ndarray, scale: np.ndarray) -> Maximum:
        """Search from `start` [D], given a guess `scale` [D, D] at a square root of the estimates' covariance."""
        most_steps = self.search.max_steps
        used = 0
        for _ in range(_MOST_ROUNDS):
            point, steps = self._run(start, scale, most_steps - used)
            start = point.position
            used += steps
            curvature = self._curvature(start, scale)
            maximum = Maximum.from_scaled(start, point.loglik, point.gradient, curvature, scale, used, most_steps)
            scale, was_right = better_scale(scale, curvature)
            # The tolerance and the probe are meaningful only if the scale was about right.
            if maximum.exhausted or was_right:
                break
        return maximum
