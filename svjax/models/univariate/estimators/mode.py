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
from svjax.models.univariate.estimators.maximum import BACKTRACKING
from svjax.models.univariate.estimators.positions import params_at
from svjax.models.univariate.estimators.units import natural_units
from svjax.runtime.programs import program
from svjax.volatility.coordinates import Level, centred_on_level, level_of, to_coordinates
from svjax.volatility.data import Data
from svjax.volatility.measurement import measure
from svjax.volatility.space import ParameterSpace
from svjax.volatility.start import rough_start

_FEW_DATES = 10  # A level that rests on so few observations makes the coordinates wide.
_MOST_STEPS = 60
_FIRST_SCALE = 0.3  # The first guess at the standard errors, in natural units.
_LEVEL_SCALE = 0.5  # The guess at the standard error of the coordinate that is centred on the level.
_LEAST_CURVATURE = 0.25  # In natural units. It bounds the standard errors where the surface is flat.


class Mode(NamedTuple):
    """The maximum of Laplace's approximation.

    Attributes:
        position: The free parameters [D], in the coordinates of `from_coordinates`.
        scale: A square root [D, D] of their covariance.
        moments: The path's approximate posterior at that position.
        level: The level on which the coordinates are centred.
    """

    position: np.ndarray
    scale: np.ndarray
    moments: PathMoments
    level: Level


@program(effort="none")
def _start(space: ParameterSpace, data: Data) -> tuple[Array, Array]:
    """Return a rough position [D] and log variances [T] from which to search."""
    values, level = rough_start(space, data)
    path = measure(space.params(values), data).log_variance(jnp.full_like(data.y, level))
    return jnp.asarray(to_coordinates(space, space.free, values, Level(level, 1.0)), level.dtype), path


class _Tolerances(NamedTuple):
    """How finely a search works. The lengths are in standard errors.

    Attributes:
        probe: The step of the finite differences.
        close_enough: A step this short ends the search, and isn't taken.
        safe_step: A Newton step this short ends the search, and is taken unchecked.
        noise: The error allowed in each value of `laplace.log_densities`.
    """

    probe: float
    close_enough: float
    safe_step: float
    noise: float


def _tolerances(space: ParameterSpace) -> _Tolerances:
    """Return the search's tolerances, which are loose for a user's own observation density."""
    if space.layout.model.observation is None:
        return _Tolerances(probe=0.05, close_enough=0.02, safe_step=0.4, noise=0.02)
    # Where that density isn't log-concave, the approximation has kinks, and its path converges slowly.
    return _Tolerances(probe=0.5, close_enough=0.3, safe_step=1.0, noise=3.0)


def _newton(space: ParameterSpace, data: Data, start: Mode, units: np.ndarray) -> Mode:
    """Climb from `start` by Newton's method with finite differences, which needs only one small compiled program."""
    position, level = start.position, start.level
    path = start.moments.mean
    size = len(units)
    probe, close_enough, safe_step, noise = _tolerances(space)
    stencil = differences.stencil(size, probe)
    shape = np.linalg.solve(units, start.scale)  # It maps standard errors to natural units.
    step = np.zeros(size)
    best = -np.inf
    for _ in range(_MOST_STEPS if size else 0):
        points = position + step + stencil @ (units @ shape).T
        values, last_path = laplace.log_densities(space, data, level, points, path, noise)
        if np.isfinite(values).all() and values[-1] > best:
            position, path, best = position + step, last_path, values[-1]
            gradient, curvature = differences.derivatives(values, size, probe)
            inverse = np.linalg.inv(shape)
            eigenvalues, directions = np.linalg.eigh(inverse.T @ curvature @ inverse)
            shape = directions / np.sqrt(np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE))
            newton = shape @ shape.T @ inverse.T @ gradient
            step = units @ newton / max(1, np.abs(newton).max())
            if np.linalg.norm(np.linalg.solve(shape, newton)) < safe_step:
                position = position + step
                break
        else:
            step = step / BACKTRACKING
        if np.linalg.norm(np.linalg.solve(units @ shape, step)) < close_enough:
            break
    moments = laplace.fit_path(params_at(space, position, level), data, path=path).moments
    return Mode(position, units @ shape, moments, level)


def _one_step(space: ParameterSpace, data: Data, near: Mode) -> Mode | None:
    """Take one Newton step from a similar series' mode, with its curvature. Return None if that is too far to trust."""
    probe, _, safe_step, noise = _tolerances(space)
    points = near.position + probe * np.vstack([near.scale.T, np.zeros_like(near.position)])
    values, path = laplace.log_densities(space, data, near.level, points, near.moments.mean, noise)
    # Under unit curvature a forward difference falls short of the gradient by half the probe.
    step = (values[:-1] - values[-1]) / probe + probe / 2
    if not np.linalg.norm(step) < safe_step:
        return None
    position = near.position + near.scale @ step
    moments = laplace.fit_path(params_at(space, position, near.level), data, path=path).moments
    return near._replace(position=position, moments=moments)


def find_mode(space: ParameterSpace, data: Data, near: Mode | None = None) -> Mode:
    """Return the maximum of Laplace's approximation: to the posterior if the space has priors, else to the likelihood.

    Args:
        near: The mode of a similar series of the same length, to start from.
    """
    units = natural_units(space, data)
    if near is not None:
        start = near._replace(level=level_of(near.moments.mean, data))
        return _one_step(space, data, start) or _newton(space, data, start, units)
    position, path = map(np.asarray, _start(space, data))
    mode = Mode(position, _FIRST_SCALE * units, PathMoments(path, path), Level(None, None))
    centred = centred_on_level(space)
    is_centred = np.array([name == centred for name in space.free], bool)
    # A first search in wide coordinates finds the path's average, which centres those of the second.
    sizes = (_FEW_DATES, np.sum(~np.isnan(data.y))) if centred else (_FEW_DATES,)
    for size in sizes:
        position = np.where(is_centred, 0, mode.position)
        scale = mode.scale.copy()
        scale[is_centred] *= _LEVEL_SCALE / np.linalg.norm(scale[is_centred], axis=1, keepdims=True)
        level = level_of(mode.moments.mean, data, size)
        mode = _newton(space, data, Mode(position, scale, mode.moments, level), units)
    return mode
