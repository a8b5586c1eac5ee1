"""Derivatives by finite differences, and a search that needs only the values of a smooth function."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from svjax.models.univariate.estimators.maximum import BACKTRACKING, LONGEST_STEP, Maximum, better_scale

#: A function that takes positions [N, D], and returns a value [N] for each.
Surface = Callable[[np.ndarray], np.ndarray]

# These four lengths are in standard errors.
_GRADIENT_PROBE = 1e-4
_HESSIAN_PROBE = 5e-3
_BFGS_TOLERANCE = 0.04
_NEWTON_TOLERANCE = 0.01
_NOISE = 1e-3  # A fall in the function's value that is too small to reject a step.
_MOST_ROUNDS = 6


def stencil(size: int, probe: float) -> np.ndarray:
    """Return the offsets [N, size] at which `derivatives` needs a function's values. The last offset is zero."""
    axes = np.eye(size)
    return probe * np.array([*axes, *-axes, *(a + b for a, b in combinations(axes, 2)), np.zeros(size)])


def derivatives(values: np.ndarray, size: int, probe: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient and the negative Hessian from the values on the `stencil`, or zeros if one isn't finite."""
    if not np.isfinite(values).all():
        values = np.zeros_like(values)
    up = values[:size]
    down = values[size : 2 * size]
    centre = values[-1]
    curvature = np.diag(2 * centre - up - down)
    for (i, j), value in zip(combinations(range(size), 2), values[2 * size : -1], strict=True):
        curvature[i, j] = curvature[j, i] = up[i] + up[j] - centre - value
    return (up - down) / (2 * probe), curvature / probe**2


def _bfgs(
    near: Callable[[np.ndarray], Surface], position: np.ndarray, scale: np.ndarray, most_steps: int
) -> tuple[np.ndarray, int]:
    """Climb by BFGS until a step is too short to need a check, and return the end and the number of steps."""
    size = len(position)
    inverse_hessian = np.eye(size)
    step = np.zeros(size)
    gradient = np.zeros(size)
    best = -np.inf
    for steps in range(most_steps + 1):
        trial = position + scale @ step
        surface = near(trial)
        (value,) = surface(trial[None])
        trial_gradient = np.full(size, np.nan)
        if value > best - _NOISE:
            trial_gradient = (surface(trial + _GRADIENT_PROBE * scale.T) - value) / _GRADIENT_PROBE
        if not (np.isfinite(value) and np.isfinite(trial_gradient).all()):
            step = step / BACKTRACKING
            if np.linalg.norm(step) < _NEWTON_TOLERANCE / 10:
                break
            continue
        change = gradient - trial_gradient
        curvature = step @ change
        if curvature > 0:
            projection = np.eye(size) - np.outer(step, change) / curvature
            inverse_hessian = projection @ inverse_hessian @ projection.T + np.outer(step, step) / curvature
        elif steps:  # The function isn't concave here, so longer steps are called for.
            inverse_hessian = 2 * inverse_hessian
        position, best, gradient = trial, value, trial_gradient
        step = inverse_hessian @ gradient
        step *= LONGEST_STEP / max(LONGEST_STEP, float(np.linalg.norm(step)))
        if max(np.linalg.norm(step), np.linalg.norm(gradient)) < _BFGS_TOLERANCE and steps < most_steps:
            return position + scale @ step, steps + 1
    return position, steps


def maximise(near: Callable[[np.ndarray], Surface], start: np.ndarray, scale: np.ndarray, most_steps: int) -> Maximum:
    """Maximise a function by rounds of BFGS, each of which ends by measuring the Hessian for the next one's scale.

    Args:
        near: Takes a position, and returns the function for positions that lie close to it.
        start: The first position [D].
        scale: A guess at a square root [D, D] of the estimates' covariance.
        most_steps: The limit on the steps of all rounds together.
    """
    position = start
    size = len(start)
    used = 0
    for _ in range(_MOST_ROUNDS):
        if size:
            position, steps = _bfgs(near, position, scale, most_steps - used)
            used += steps
        values = near(position)(position + stencil(size, _HESSIAN_PROBE) @ scale.T)
        gradient, curvature = derivatives(values, size, _HESSIAN_PROBE)
        maximum = Maximum.from_scaled(position, values[-1], gradient, curvature, scale, used, most_steps)
        if maximum.exhausted or not np.isfinite(values).all():
            break
        rescaled, was_right = better_scale(scale, curvature)
        if was_right:
            newton = np.linalg.solve(curvature, gradient)
            if gradient @ newton < _NEWTON_TOLERANCE**2:
                # So short a step leaves the curvature as it is, and the gradient can only shrink.
                return maximum._replace(position=position + scale @ newton, loglik=values[-1] + gradient @ newton / 2)
        scale = rescaled
    return maximum
