"""One jitted optax loop that maximises a likelihood by its gradient."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.models.univariate.estimators import differences
from svjax.models.univariate.estimators.maximum import LONGEST_STEP, Maximum, better_scale
from svjax.runtime.programs import STATIC, program
from svjax.volatility.space import ParameterSpace

_SUFFICIENT_RISE = 1e-4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """The function `loglik(*sizes, *data, params)` of a position. The sizes are compiled in, and the data are not."""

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


class Point(NamedTuple):
    """A position, with the log-likelihood and its gradient in the units of the search's scale."""

    position: Any
    loglik: Any
    gradient: Any


class _Loop(NamedTuple):
    steps: Array
    best: Point
    current: Array
    step: Array
    memory: Any
    done: Array


@program(static=2)
def _maximise(
    optimizer: Any, forward_mode: bool, objective: Objective, start: Array, scale: Array, tolerance: float, steps: int
) -> tuple[Point, Array]:
    import optax  # A program from the cache starts sooner without it.

    # The likelihood is compiled once: a shortened step of the line search is one more turn of the same loop.
    def loss(offset: Array) -> Array:
        return -objective(start + scale @ offset)

    def loss_and_gradient(offset: Array) -> tuple[Array, Array]:
        if forward_mode:
            return jax.jacfwd(lambda point: (loss(point),) * 2, has_aux=True)(offset)[::-1]
        return jax.value_and_grad(loss)(offset)

    searching = optimizer is None
    if searching:
        optimizer = optax.chain(optax.scale_by_lbfgs(scale_init_precond=False), optax.scale(-1.0))
    optimizer = optax.with_extra_args_support(optimizer)

    def turn(loop: _Loop) -> _Loop:
        trial = loop.current + loop.step
        value, gradient = loss_and_gradient(trial)
        finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        better = finite & (-value >= loop.best.loglik + searching * _SUFFICIENT_RISE * (loop.best.gradient @ loop.step))
        best = optax.tree.where(better, Point(trial, -value, -gradient), loop.best)
        step, memory = optimizer.update(gradient, loop.memory, trial, value=value, grad=gradient, value_fn=loss)
        if searching:
            # Where the likelihood isn't concave, L-BFGS may point downhill.
            step = jnp.where(step @ gradient < 0, step, -gradient)
            step *= jnp.minimum(1, LONGEST_STEP / jnp.linalg.norm(step))
        taken = better if searching else finite
        trial, step, memory = optax.tree.where(taken, (trial, step, memory), (loop.current, loop.step / 3, loop.memory))
        stalled = ~taken & (jnp.linalg.norm(step) < tolerance / 10)
        arrived = better & (jnp.linalg.norm(gradient) < tolerance)
        return _Loop(loop.steps + 1, best, trial, step, memory, stalled | arrived)

    zero = jnp.zeros_like(start)
    nowhere = Point(zero, jnp.array(-jnp.inf, start.dtype), zero)
    first = _Loop(jnp.int32(0), nowhere, zero, zero, optimizer.init(zero), jnp.array(False))
    end = lax.while_loop(lambda loop: ~loop.done & (loop.steps <= steps), turn, first)
    return end.best._replace(position=start + scale @ end.best.position), end.steps - 1


@dataclass(frozen=True)
class Driver:
    """Maximises one objective.

    Attributes:
        tolerance: The length of the gradient, in standard errors, at which to stop.
        probe: The step of the Hessian's differences, in standard errors.
        surface: The objective's values, if they cost less than a search of no steps does.
        forward_mode: Differentiate forwards, which needs no memory over dates.
    """

    objective: Objective
    search: Search
    tolerance: float
    probe: float
    surface: differences.Surface | None = None
    forward_mode: bool = False

    def _run(self, start: np.ndarray, scale: np.ndarray, steps: int) -> tuple[Point, int]:
        options = self.search.optimizer, self.forward_mode
        point, used = _maximise(*options, self.objective, start, scale, self.tolerance, steps)
        return Point(*map(np.asarray, point)), int(used)

    def _curvature(self, position: np.ndarray, scale: np.ndarray) -> np.ndarray:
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
        """Search from `start`. `scale` is a guess at a square root of the estimates' covariance."""
        used, most_steps = 0, self.search.max_steps
        for _ in range(3):
            point, steps = self._run(start, scale, most_steps - used)
            start, used = point.position, used + steps
            curvature = self._curvature(start, scale)
            maximum = Maximum.from_scaled(start, point.loglik, point.gradient, curvature, scale, used, most_steps)
            scale, was_right = better_scale(scale, curvature)
            # The tolerance and the probe are meaningful only if the scale was about right.
            if maximum.exhausted or was_right:
                break
        return maximum
