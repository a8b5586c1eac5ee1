"""The maximum of Laplace's approximation to the likelihood or the posterior.

It costs a few exact evaluations, lands within a standard error or so of the truth, and its curvature sets the scale
of every later step.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.estimators import differences, laplace
from svjax.estimators.positions import params_at
from svjax.kernels._sites import PathMoments
from svjax.model.coordinates import Level, centred_on_level, to_coordinates
from svjax.model.data import Data, least_squares
from svjax.model.space import ParameterSpace
from svjax.model.start import rough_start
from svjax.runtime.programs import program

_FEW_DATES = 10
_MOST_STEPS = 60
_PROBE, _CLOSE_ENOUGH, _SAFE_STEP = 0.05, 0.02, 0.4  # Standard errors. A safe step ends the search unchecked.


class Mode(NamedTuple):
    """A point [D], a square root [D, D] of the covariance, the path there, and the level of the coordinates."""

    position: np.ndarray
    scale: np.ndarray
    moments: PathMoments
    level: Level


@program(effort="none")
def _start(space: ParameterSpace, data: Data) -> tuple[Array, Array]:
    values, level = rough_start(space, data)
    return jnp.asarray(to_coordinates(space, space.free, values, Level(level, 1.0)), level.dtype), level


def _natural_units(space: ParameterSpace, data: Data) -> np.ndarray:
    """The longest sensible step: one in each coordinate, and a few least-squares errors in the coefficients."""
    units = np.eye(len(space.free))
    plain = [name for name in space.free_among(*space.coefficient_names) if space.intervals[name].is_real_line]
    if plain:
        x = data.x[~np.isnan(data.y)][:, [space.coefficient_names.index(name) for name in plain]]
        places = [space.free.index(name) for name in plain]
        units[np.ix_(places, places)] = 3 * least_squares(data)[1].std() * np.linalg.inv(np.linalg.qr(x, mode="r"))
    return units


def _climb(space: ParameterSpace, data: Data, start: Mode, units: np.ndarray) -> Mode:
    """Newton's method with finite differences, which needs one small compiled program."""
    position, path, level, size = start.position, start.moments.mean, start.level, len(units)
    stencil = differences.stencil(size, _PROBE)
    # `shape` maps standard errors to natural units.
    shape, step, best = np.linalg.solve(units, start.scale), np.zeros(size), -np.inf
    for _ in range(_MOST_STEPS if size else 0):
        points = position + step + stencil @ (units @ shape).T
        values, last_path = laplace.log_densities(space, data, level, points, path)
        if np.isfinite(values).all() and values[-1] > best:
            position, path, best = position + step, last_path, values[-1]
            gradient, curvature = differences.derivatives(values, size, _PROBE)
            inverse = np.linalg.inv(shape)
            strength, directions = np.linalg.eigh(inverse.T @ curvature @ inverse)
            shape = directions / np.sqrt(np.maximum(np.abs(strength), 0.25))
            newton = shape @ shape.T @ inverse.T @ gradient
            step = units @ newton / max(1, np.abs(newton).max())
            if np.linalg.norm(np.linalg.solve(shape, newton)) < _SAFE_STEP:
                position = position + step
                break
        else:
            step = step / 3
        if np.linalg.norm(np.linalg.solve(units @ shape, step)) < _CLOSE_ENOUGH:
            break
    moments = laplace.fit_path(params_at(space, position, level), data, path=path).moments
    return Mode(position, units @ shape, moments, level)


def _nudge(space: ParameterSpace, data: Data, near: Mode) -> Mode | None:
    """One Newton step with the curvature of a similar series, if so short a step is all that is needed."""
    points = near.position + _PROBE * np.vstack([near.scale.T, np.zeros_like(near.position)])
    values, path = laplace.log_densities(space, data, near.level, points, near.moments.mean)
    step = (values[:-1] - values[-1]) / _PROBE + _PROBE / 2
    if not np.linalg.norm(step) < _SAFE_STEP:
        return None
    position = near.position + near.scale @ step
    moments = laplace.fit_path(params_at(space, position, near.level), data, path=path).moments
    return near._replace(position=position, moments=moments)


def find_mode(space: ParameterSpace, data: Data, near: Mode | None = None) -> Mode:
    """The maximum, in the coordinates of `from_coordinates`. `near` is that of a similar series of this length."""
    units, observed = _natural_units(space, data), ~np.isnan(data.y)
    if near is not None:
        level = Level(near.moments.mean[observed].mean(), np.float64(observed.sum()))
        start = near._replace(level=level)
        return _nudge(space, data, start) or _climb(space, data, start, units)
    position, log_variance = map(np.asarray, _start(space, data))
    path = np.full_like(data.y, log_variance)
    mode = Mode(position, 0.3 * units, PathMoments(path, path), Level(None, None))
    # A first search in wide coordinates finds the path's average, which centres those of the second.
    for size in (_FEW_DATES, observed.sum()) if centred_on_level(space) else (_FEW_DATES,):
        moved = np.array([name == centred_on_level(space) for name in space.free], bool)
        position, scale = np.where(moved, 0, mode.position), mode.scale.copy()
        scale[moved] *= 0.5 / np.linalg.norm(scale[moved], axis=1, keepdims=True)
        level = Level(mode.moments.mean[observed].mean(), np.float64(size))
        mode = _climb(space, data, Mode(position, scale, mode.moments, level), units)
    return mode
