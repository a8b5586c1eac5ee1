"""One jitted optax loop that maximises any of the likelihoods."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from svjax.compilation import jit
from svjax.model.space import Space

_SUFFICIENT_RISE, _LONGEST_STEP = 1e-4, 3.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """A log-likelihood of `Params`, which is a `jax.tree_util.Partial` so that its data stay run-time values."""

    loglik: Callable[..., Array]
    space: Space

    def __call__(self, position: Array) -> Array:
        return self.loglik(self.space.params(self.space.constrain(self.space.free, position)[0]))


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


@partial(jit, static_argnames=("optimizer", "forward_mode"))
def _maximise(
    objective: Objective, start: Array, scale: Array, tolerance: Array, steps: Array, optimizer: Any, forward_mode: bool
) -> tuple[Point, Array]:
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
            step *= jnp.minimum(1, _LONGEST_STEP / jnp.linalg.norm(step))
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


class Maximum(NamedTuple):
    """Where a search ended, in unconstrained coordinates."""

    position: np.ndarray
    loglik: float
    gradient: np.ndarray
    information: np.ndarray  # minus the Hessian
    steps: int
    exhausted: bool


@dataclass(frozen=True)
class Driver:
    """Maximises one objective.

    Attributes:
        tolerance: The length of the gradient, in standard errors, at which to stop.
        probe: The step of the Hessian's differences, in standard errors.
        forward_mode: Differentiate forwards, which needs no memory over dates.
    """

    objective: Objective
    search: Search
    tolerance: float
    probe: float
    forward_mode: bool = False

    def _run(self, start: np.ndarray, scale: np.ndarray, steps: int) -> tuple[Point, int]:
        options = {"optimizer": self.search.optimizer, "forward_mode": self.forward_mode}
        point, used = _maximise(self.objective, start, scale, self.tolerance, steps, **options)
        return Point(*map(np.asarray, point)), int(used)

    def evaluate(self, position: np.ndarray, scale: np.ndarray) -> Point:
        """The log-likelihood and its gradient, by a search of no steps."""
        return self._run(position, scale, 0)[0]

    def maximise(self, start: np.ndarray, scale: np.ndarray) -> Maximum:
        """Search from `start`. `scale` is a guess at a square root of the estimates' covariance."""
        used = 0
        for _ in range(3):
            point, steps = self._run(start, scale, self.search.max_steps - used)
            start, used = point.position, used + steps
            sides = [
                [self.evaluate(start + sign * axis, scale).gradient for axis in self.probe * scale.T]
                for sign in (-1, 1)
            ]
            curvature = np.reshape(np.subtract(sides[0], sides[1]), scale.shape) / (2 * self.probe)
            curvature, inverse = (curvature + curvature.T) / 2, np.linalg.inv(scale)
            strength, directions = np.linalg.eigh(curvature)
            # The tolerance and the probe are meaningful only if the scale was about right.
            if used >= self.search.max_steps or np.all((strength > 0.1) & (strength < 10)):
                break
            scale = scale @ directions / np.sqrt(np.clip(np.abs(strength), 0.1, None))
        gradient, information = inverse.T @ point.gradient, inverse.T @ curvature @ inverse
        return Maximum(start, float(point.loglik), gradient, information, used, used >= self.search.max_steps)
