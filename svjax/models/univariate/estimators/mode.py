"""The maximum of Laplace's approximation to the likelihood or the posterior.

It costs a few exact evaluations, lands within a standard error or so of the truth, and its curvature sets the scale
of every later step.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.kernels._sites import PathMoments
from svjax.models.univariate.estimators import differences, laplace
from svjax.models.univariate.estimators.positions import params_at
from svjax.models.univariate.estimators.units import natural_units
from svjax.runtime.programs import program
from svjax.volatility.coordinates import Level, centred_on_level, level_of, to_coordinates
from svjax.volatility.data import Data
from svjax.volatility.measurement import measure
from svjax.volatility.space import ParameterSpace
from svjax.volatility.start import rough_start

_FEW_DATES = 10
_MOST_STEPS = 60


class Mode(NamedTuple):
    """A point [D], a square root [D, D] of the covariance, the path there, and the level of the coordinates."""

    position: np.ndarray
    scale: np.ndarray
    moments: PathMoments
    level: Level


@program(effort="none")
def _start(space: ParameterSpace, data: Data) -> tuple[Array, Array]:
    values, level = rough_start(space, data)
    path = measure(space.params(values), data).log_variance(jnp.full_like(data.y, level))
    return jnp.asarray(to_coordinates(space, space.free, values, Level(level, 1.0)), level.dtype), path


class _Precision(NamedTuple):
    """A search's lengths, in standard errors. A safe step ends it unchecked. `noise` is that of `log_densities`."""

    probe: float
    close_enough: float
    safe_step: float
    noise: float


def _precision(space: ParameterSpace) -> _Precision:
    """Where a user's density isn't log-concave, the approximation has kinks, and its path converges slowly."""
    return (
        _Precision(0.05, 0.02, 0.4, 0.02) if space.layout.model.observation is None else _Precision(0.5, 0.3, 1.0, 3.0)
    )


def _climb(space: ParameterSpace, data: Data, start: Mode, units: np.ndarray) -> Mode:
    """Newton's method with finite differences, which needs one small compiled program."""
    position, path, level, size = start.position, start.moments.mean, start.level, len(units)
    probe, close_enough, safe_step, noise = _precision(space)
    stencil = differences.stencil(size, probe)
    # `shape` maps standard errors to natural units.
    shape, step, best = np.linalg.solve(units, start.scale), np.zeros(size), -np.inf
    for _ in range(_MOST_STEPS if size else 0):
        points = position + step + stencil @ (units @ shape).T
        values, last_path = laplace.log_densities(space, data, level, points, path, noise)
        if np.isfinite(values).all() and values[-1] > best:
            position, path, best = position + step, last_path, values[-1]
            gradient, curvature = differences.derivatives(values, size, probe)
            inverse = np.linalg.inv(shape)
            strength, directions = np.linalg.eigh(inverse.T @ curvature @ inverse)
            shape = directions / np.sqrt(np.maximum(np.abs(strength), 0.25))
            newton = shape @ shape.T @ inverse.T @ gradient
            step = units @ newton / max(1, np.abs(newton).max())
            if np.linalg.norm(np.linalg.solve(shape, newton)) < safe_step:
                position = position + step
                break
        else:
            step = step / 3
        if np.linalg.norm(np.linalg.solve(units @ shape, step)) < close_enough:
            break
    moments = laplace.fit_path(params_at(space, position, level), data, path=path).moments
    return Mode(position, units @ shape, moments, level)


def _nudge(space: ParameterSpace, data: Data, near: Mode) -> Mode | None:
    """One Newton step with the curvature of a similar series, if so short a step is all that is needed."""
    probe, _, safe_step, noise = _precision(space)
    points = near.position + probe * np.vstack([near.scale.T, np.zeros_like(near.position)])
    values, path = laplace.log_densities(space, data, near.level, points, near.moments.mean, noise)
    step = (values[:-1] - values[-1]) / probe + probe / 2
    if not np.linalg.norm(step) < safe_step:
        return None
    position = near.position + near.scale @ step
    moments = laplace.fit_path(params_at(space, position, near.level), data, path=path).moments
    return near._replace(position=position, moments=moments)


def find_mode(space: ParameterSpace, data: Data, near: Mode | None = None) -> Mode:
    """The maximum, in the coordinates of `from_coordinates`. `near` is that of a similar series of this length."""
    units, observed = natural_units(space, data), ~np.isnan(data.y)
    if near is not None:
        level = level_of(near.moments.mean, data)
        start = near._replace(level=level)
        return _nudge(space, data, start) or _climb(space, data, start, units)
    position, path = map(np.asarray, _start(space, data))
    mode = Mode(position, 0.3 * units, PathMoments(path, path), Level(None, None))
    # A first search in wide coordinates finds the path's average, which centres those of the second.
    for size in (_FEW_DATES, observed.sum()) if centred_on_level(space) else (_FEW_DATES,):
        moved = np.array([name == centred_on_level(space) for name in space.free], bool)
        position, scale = np.where(moved, 0, mode.position), mode.scale.copy()
        scale[moved] *= 0.5 / np.linalg.norm(scale[moved], axis=1, keepdims=True)
        level = level_of(mode.moments.mean, data, size)
        mode = _climb(space, data, Mode(position, scale, mode.moments, level), units)
    return mode
