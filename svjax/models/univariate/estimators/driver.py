"""The search for a likelihood's maximum: an optax loop, and rounds of it on ever better scales."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array, lax

from svjax.models.univariate.estimators.maximum import (
    BACKTRACKING,
    LEAST_CURVATURE,
    LONGEST_STEP,
    Maximum,
    Tolerances,
    is_about_one,
    rounding_error,
    whitening,
)
from svjax.runtime.flow import Flow, flow_of
from svjax.runtime.programs import STATIC, Program

_SUFFICIENT_RISE = 1e-4  # Armijo's condition: the share of the rise that the gradient promises which a step must give.
#: Up to so many parameters, a filter is differentiated forwards, which is quicker and needs no memory over dates.
MOST_FORWARD = 6


class Objective(Protocol):
    """A log-likelihood as a search sees it."""

    def slope(self, position: Any, scale: Any) -> tuple[Any, Any]:
        """Return the log-likelihood at a position [D], and its gradient [D] along the columns of `scale`."""


def differentiate(loglik: Callable[[Array], Any], position: Array, scale: Array, forward: bool) -> tuple[Any, Any]:
    """Return a log-likelihood at a position [D], and its gradient along the columns of `scale`.

    Going `forward`, the function may return any pytree, and each derivative has a first axis [D].
    """
    if forward:
        return jax.vmap(lambda axis: jax.jvp(loglik, (position,), (axis,)), 1, (None, 0))(scale)
    value, gradient = jax.value_and_grad(loglik)(position)
    return value, gradient @ scale


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Differentiated:
    """The `Objective` of the function `loglik(*sizes, *data, params)`. The sizes are compiled in, and the data not."""

    loglik: Callable[..., Array] = field(metadata=STATIC)
    sizes: tuple[int, ...] = field(metadata=STATIC)
    data: tuple[object, ...]
    space: Any
    forward: bool = field(default=False, metadata=STATIC)

    def slope(self, position: Array, scale: Array) -> tuple[Array, Array]:
        """Return the log-likelihood at a position [D], and its gradient [D] along the columns of `scale`."""

        def loglik(position: Array) -> Array:
            return self.loglik(*self.sizes, *self.data, self.space.params_at(position))

        return differentiate(loglik, position, scale, self.forward)


class Iterate(NamedTuple):
    """A position, with the log-likelihood and its gradient along the columns of the search's scale."""

    position: Any
    loglik: Any
    gradient: Any


class _NumpyBfgs:
    """The steps of optax's L-BFGS with a full memory, for a search on the host, which then needn't compile them."""

    def init(self, offset: np.ndarray) -> tuple[Any, ...]:
        return np.eye(offset.size), None, None

    def update(self, gradient: np.ndarray, state: tuple[Any, ...], offset: np.ndarray, **_: Any) -> tuple[Any, Any]:
        inverse, last_offset, last_gradient = state
        if last_offset is not None:
            step, change = offset - last_offset, gradient - last_gradient
            if (curvature := step @ change) > 0:
                projection = np.eye(step.size) - np.outer(step, change) / curvature
                inverse = projection @ inverse @ projection.T + np.outer(step, step) / curvature
            else:  # The likelihood isn't concave here, so longer steps are called for.
                inverse = 2 * inverse
        return -inverse @ gradient, (inverse, offset, gradient)


def _optimizer(flow: Flow, chosen: Any) -> Any:
    """Return the user's optimiser, or else L-BFGS, in a form that takes the arguments of a line search."""
    if not flow.is_traced:
        return _NumpyBfgs()
    import optax  # A program from the cache starts sooner without it.

    if chosen is None:
        chosen = optax.chain(optax.scale_by_lbfgs(scale_init_precond=False), optax.scale(-1.0))
    return optax.with_extra_args_support(chosen)


def next_step(optimizer: Any, state: Any, slope: Callable[[Any], tuple[Any, Any]], point: Iterate) -> tuple[Any, Any]:
    """Return an optax optimiser's step uphill from a point, and its next state. A line search may call `slope`."""

    def loss(offset: Array) -> Array:
        held = lax.stop_gradient(offset)
        value, gradient = slope(held)
        return -value - gradient @ (offset - held)

    downhill = -point.gradient
    return optimizer.update(downhill, state, point.position, value=-point.loglik, grad=downhill, value_fn=loss)


class _Loop(NamedTuple):
    """The state of a climb. Its positions are offsets from the start, in the units of the scale."""

    steps: Any
    best: Iterate
    current: Any
    step: Any
    optimizer_state: Any
    converged: Any
    stalled: Any


def climb(
    optimizer: Any, tolerances: Tolerances, objective: Objective, start: Any, scale: Any, steps: Any
) -> tuple[Iterate, Any]:
    """Take up to `steps` steps from `start`, and return the best iterate and the number of steps taken.

    Without an `optimizer` this is L-BFGS with a backtracking line search. The likelihood is compiled once, because a
    shortened step is one more iteration of the same loop. A climb that coasts moves the best position one step on.
    """
    flow = flow_of(start)
    xp, norm = flow.xp, flow.xp.linalg.norm
    line_search = optimizer is None
    sufficient_rise = _SUFFICIENT_RISE if line_search else 0.0
    optimizer = _optimizer(flow, optimizer)

    def slope(offset: Any) -> tuple[Any, Any]:
        return objective.slope(start + scale @ offset, scale)

    def iterate(loop: _Loop) -> _Loop:
        offset = loop.current + loop.step
        trial = Iterate(offset, *slope(offset))
        finite = xp.isfinite(trial.loglik) & xp.isfinite(trial.gradient).all()
        wanted = loop.best.loglik + sufficient_rise * (loop.best.gradient @ loop.step)
        better = finite & (trial.loglik >= wanted - tolerances.noise - rounding_error(trial.loglik))
        step, state = next_step(optimizer, loop.optimizer_state, slope, trial)
        if line_search:
            # Where the likelihood isn't concave, L-BFGS may point downhill.
            longest = (
                xp.maximum(LONGEST_STEP, tolerances.growth * norm(loop.step)) if tolerances.growth else LONGEST_STEP
            )
            step = xp.where(step @ trial.gradient > 0, step, trial.gradient * (longest / LONGEST_STEP))
            step *= xp.minimum(1, longest / norm(step))
        accepted = better if line_search else finite
        backtracked = loop.current, loop.step / BACKTRACKING, loop.optimizer_state
        current, step, state = flow.where(accepted, (offset, step, state), backtracked)
        converged = better & (norm(trial.gradient) < tolerances.gradient)
        if tolerances.coasts:
            converged &= norm(step) < tolerances.gradient
        stalled = ~accepted & (norm(step) < tolerances.gradient / 10)
        return _Loop(loop.steps + 1, flow.where(better, trial, loop.best), current, step, state, converged, stalled)

    zero = xp.zeros_like(start)
    nowhere = Iterate(zero, xp.asarray(-np.inf, start.dtype), zero)
    # The first iteration only evaluates the start.
    first = _Loop(xp.int32(-1), nowhere, zero, zero, optimizer.init(zero), np.False_, np.False_)
    end = flow.while_loop(lambda loop: ~loop.converged & ~loop.stalled & (loop.steps < steps), iterate, first)
    offset, used = end.best.position, end.steps
    if tolerances.coasts:
        moves_on = end.converged & (used < steps) & end.step.any()
        offset, used = flow.where(moves_on, (offset + end.step, used + 1), (offset, used))
    return end.best._replace(position=start + scale @ offset), used


_maximise = Program(climb, static=2)

#: A function of a start [D], a scale [D, D] and a limit on the steps, which returns what `climb` does.
Climber = Callable[[Any, Any, Any], tuple[Iterate, Any]]


def climber(optimizer: Any, tolerances: Tolerances, objective: Objective) -> Climber:
    """Return the climb of an objective that is a pytree. On the host, each climb is one call of a program."""

    def run(start: Any, scale: Any, steps: Any) -> tuple[Iterate, Any]:
        flow = flow_of(start)
        return flow.fetch(_maximise(optimizer, tolerances, objective, start, scale, flow.xp.int32(steps)))

    return run


@dataclass(frozen=True)
class Driver:
    """The search for one likelihood's maximum, and the measurement of its curvature there.

    Attributes:
        climb: Climbs on one scale.
        measure: Takes the end of a climb and its scale, and returns that iterate with minus the Hessian along the
            scale. By default the Hessian comes from differences of gradients.
        scale_at: Returns the scale for a round from its start. By default it comes from the last round's Hessian.
    """

    climb: Climber
    tolerances: Tolerances
    measure: Callable[[Iterate, Any], tuple[Iterate, Any]] | None = None
    scale_at: Callable[[Any], Any] | None = None

    def _round(self, start: Any, scale: Any, steps: Any) -> tuple[Iterate, Any, Any]:
        """Climb and measure, and return the end, the curvature there, and the number of steps taken."""
        if self.measure is not None:
            end, used = self.climb(start, scale, steps)
            return *self.measure(end, scale), used
        flow = flow_of(start)
        size, probe = len(start), self.tolerances.probe
        centre = int(self.tolerances.coasts)  # A climb that coasts hasn't evaluated its end.
        offsets = probe * np.eye(1 + centre + size, size, -1 - centre, dtype=start.dtype)

        # A climb of no steps gives the gradient at its start, so the likelihood is compiled only once.
        def visit(origin: Any, row: tuple[Any, Any]) -> tuple[Any, tuple[Iterate, Any]]:
            offset, is_first = row
            point, used = self.climb(origin + scale @ offset, scale, flow.where(is_first, steps, 0))
            return flow.where(is_first, point.position, origin), (point, used)

        _, (points, used) = flow.scan(visit, start, (offsets, np.arange(len(offsets)) == 0))
        end = Iterate(*(part[centre] for part in points))
        changes = (end.gradient[None] - points.gradient[centre + 1 :]) / probe
        return end, flow.xp.where(flow.xp.isfinite(points.loglik).all(), (changes + changes.T) / 2, 0), used[0]

    def maximise(self, start: Any, scale: Any, most_steps: Any) -> Maximum:
        """Search from `start` [D], given a guess `scale` [D, D] at a square root of the estimates' covariance."""
        flow, tolerances = flow_of(start), self.tolerances

        def advance(state: tuple[Any, Maximum, Any, Any]) -> tuple[Any, Maximum, Any, Any]:
            rounds, last, scale, _ = state
            if self.scale_at is not None:
                scale = self.scale_at(last.position)
            end, curvature, used = self._round(last.position, scale, most_steps - last.steps)
            steps = last.steps + used
            maximum = Maximum(*end, curvature, scale, steps, steps >= most_steps)
            directions, eigenvalues = whitening(curvature, LEAST_CURVATURE)
            newton = end.gradient @ directions
            # The tolerance and the probe are meaningful only if the scale was about right.
            near = tolerances.slack / 2 if tolerances.coasts else tolerances.slack
            settled = is_about_one(eigenvalues) & (newton @ newton < near**2)
            if tolerances.coasts:  # So short a step leaves the curvature as it is, and the gradient can only shrink.
                position = end.position + scale @ directions @ newton
                polished = maximum._replace(position=position, loglik=end.loglik + newton @ newton / 2)
                maximum = flow.where(settled & ~maximum.exhausted, polished, maximum)
            return rounds + 1, maximum, scale @ directions, settled | maximum.exhausted | ~flow.xp.isfinite(end.loglik)

        first = np.int32(0), Maximum.unsearched(start, scale), scale, np.False_
        return flow.while_loop(lambda state: ~state[3] & (state[0] < tolerances.rounds), advance, first)[1]
