"""Derivatives by finite differences, and a search that needs only the values of a smooth function."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from svjax.models.univariate.estimators.maximum import LONGEST_STEP, Maximum, better_scale

#: The function's values at positions [N, D] that lie close together.
Surface = Callable[[np.ndarray], np.ndarray]

# All in standard errors, but for the noise, which is in the function's own units.
_GRADIENT_PROBE, _HESSIAN_PROBE, _NOISE = 1e-4, 5e-3, 1e-3
_NEARLY_THERE, _THERE = 0.04, 0.01
_MOST_ROUNDS = 6


def stencil(size: int, probe: float) -> np.ndarray:
    """The offsets that `derivatives` needs. The last is zero."""
    axes = np.eye(size)
    return probe * np.array([*axes, *-axes, *(a + b for a, b in combinations(axes, 2)), np.zeros(size)])


def derivatives(values: np.ndarray, size: int, probe: float) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and the negative Hessian, from the values on the `stencil`. Both are zero if one isn't finite."""
    values = values if np.isfinite(values).all() else np.zeros_like(values)
    up, down, centre = values[:size], values[size : 2 * size], values[-1]
    curvature = np.diag(2 * centre - up - down)
    for (i, j), value in zip(combinations(range(size), 2), values[2 * size : -1], strict=True):
        curvature[i, j] = curvature[j, i] = up[i] + up[j] - centre - value
    return (up - down) / (2 * probe), curvature / probe**2


def _climb(
    near: Callable[[np.ndarray], Surface], position: np.ndarray, scale: np.ndarray, most_steps: int
) -> tuple[np.ndarray, int]:
    """BFGS, until a step is so short that it needs no check. Returns the end and the number of steps."""
    size = len(position)
    covariance, step, gradient, best = np.eye(size), np.zeros(size), np.zeros(size), -np.inf
    for steps in range(most_steps + 1):
        trial = position + scale @ step
        surface = near(trial)
        (value,) = surface(trial[None])
        slopes = np.full(size, np.nan)
        if value > best - _NOISE:
            slopes = (surface(trial + _GRADIENT_PROBE * scale.T) - value) / _GRADIENT_PROBE
        if not (np.isfinite(value) and np.isfinite(slopes).all()):
            step = step / 3
            if np.linalg.norm(step) < _THERE / 10:
                break
            continue
        if (bend := step @ (change := gradient - slopes)) > 0:
            turn = np.eye(size) - np.outer(step, change) / bend
            covariance = turn @ covariance @ turn.T + np.outer(step, step) / bend
        elif steps:  # The function isn't concave here, so longer steps are called for.
            covariance = 2 * covariance
        position, best, gradient = trial, value, slopes
        step = covariance @ gradient
        step *= LONGEST_STEP / max(LONGEST_STEP, float(np.linalg.norm(step)))
        if max(np.linalg.norm(step), np.linalg.norm(gradient)) < _NEARLY_THERE and steps < most_steps:
            return position + scale @ step, steps + 1
    return position, steps


def maximise(near: Callable[[np.ndarray], Surface], start: np.ndarray, scale: np.ndarray, most_steps: int) -> Maximum:
    """Search from `start`.

    Args:
        near: Gives the function around a position.
        scale: A guess at a square root of the estimates' covariance.
    """
    position, size, used = start, len(start), 0
    for _ in range(_MOST_ROUNDS):
        position, steps = _climb(near, position, scale, most_steps - used) if size else (position, 0)
        used += steps
        values = near(position)(position + stencil(size, _HESSIAN_PROBE) @ scale.T)
        gradient, curvature = derivatives(values, size, _HESSIAN_PROBE)
        maximum = Maximum.from_scaled(position, values[-1], gradient, curvature, scale, used, most_steps)
        if maximum.exhausted or not np.isfinite(values).all():
            break
        rescaled, was_right = better_scale(scale, curvature)
        if was_right and gradient @ (newton := np.linalg.solve(curvature, gradient)) < _THERE**2:
            # So short a step leaves the curvature as it is, and the gradient can only shrink.
            return maximum._replace(position=position + scale @ newton, loglik=values[-1] + gradient @ newton / 2)
        scale = rescaled
    return maximum
