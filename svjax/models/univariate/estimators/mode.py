"""The maximum of Laplace's approximation to the likelihood or the posterior.

It costs a few exact evaluations, lands within a standard error or so of the truth, and its curvature sets the scale
of every later step.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.kernels._sites import PathMoments
from svjax.kernels.quadrature import Extent
from svjax.models.univariate.estimators import differences, laplace
from svjax.models.univariate.estimators.maximum import BACKTRACKING, whitening
from svjax.models.univariate.estimators.positions import params_at
from svjax.models.univariate.estimators.units import natural_units
from svjax.runtime.flow import flow_of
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
        extent: The grid that the path's posterior calls for.
    """

    position: Any
    scale: Any
    moments: PathMoments
    level: Level
    extent: Any = None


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


def _tolerances(space: ParameterSpace, data: Data) -> _Tolerances:
    """Return the search's tolerances, which are loose in single precision and for a user's own observation density."""
    if space.layout.model.observation is None and data.y.dtype == np.float64:
        return _Tolerances(probe=0.05, close_enough=0.02, safe_step=0.4, noise=0.02)
    # Where such a density isn't log-concave, the approximation has kinks, and its path converges slowly.
    return _Tolerances(probe=0.5, close_enough=0.3, safe_step=1.0, noise=3.0)


def _mode_at(space: ParameterSpace, data: Data, position: Any, scale: Any, level: Level, path: Any) -> Mode:
    """Return the mode at this position, with the path's posterior there. Its search starts at `path`."""
    fit = laplace.fit_path(params_at(space, position, level), data, path=path)
    return Mode(position, scale, fit.moments, level, fit.extent)


class _Iterate(NamedTuple):
    """The best point of Newton's method so far, and the next `step` from it in natural units.

    The `shape` [D, D] maps standard errors to natural units, and the `inverse` maps them back.
    """

    position: Any
    path: Any
    value: Any
    shape: Any
    inverse: Any
    step: Any
    is_safe: Any


def _newton(space: ParameterSpace, data: Data, start: Mode, units: Any, shape: Any) -> tuple[Mode, Any]:
    """Climb from `start` by Newton's method with finite differences, which needs only one small compiled program.

    The scale is `units @ shape`. The mode comes with its own shape.
    """
    flow, size = flow_of(data.y), len(units)
    xp = flow.xp
    probe, close_enough, safe_step, noise = _tolerances(space, data)
    stencil = differences.stencil(size, probe, data.y.dtype)

    def advance(state: tuple[Any, _Iterate, Any]) -> tuple[Any, _Iterate, Any]:
        steps, last, _ = state
        position = last.position + units @ last.step
        points = position[None] + stencil @ (units @ last.shape).T
        values, path = laplace.log_densities(space, data, start.level, points, last.path, noise)
        gradient, curvature = differences.derivatives(values, size, probe)
        shape, eigenvalues = whitening(last.inverse.T @ curvature @ last.inverse, _LEAST_CURVATURE)
        inverse = xp.maximum(abs(eigenvalues), _LEAST_CURVATURE)[:, None] * shape.T
        standard = gradient @ last.inverse @ shape
        newton = shape @ standard
        step = newton / xp.maximum(1, abs(newton).max())
        better = _Iterate(position, path, values[-1], shape, inverse, step, xp.linalg.norm(standard) < safe_step)
        is_better = xp.isfinite(values).all() & (values[-1] > last.value)
        best = flow.where(is_better, better, last._replace(step=last.step / BACKTRACKING))
        is_far = ~best.is_safe & (xp.linalg.norm(best.inverse @ best.step) >= close_enough)
        return steps + 1, best, is_far & (steps + 1 < _MOST_STEPS)

    nowhere, zero = xp.asarray(-np.inf, data.y.dtype), xp.zeros_like(start.position)
    end = _Iterate(start.position, start.moments.mean, nowhere, shape, flow.inverse(shape), zero, np.False_)
    if size:
        _, end, _ = flow.while_loop(lambda state: state[2], advance, (np.int32(0), end, True))
    position = end.position + units @ xp.where(end.is_safe, end.step, 0)
    return _mode_at(space, data, position, units @ end.shape, start.level, end.path), end.shape


def _one_step(space: ParameterSpace, data: Data, near: Mode) -> Mode | None:
    """Take one Newton step from a similar series' mode, with its curvature. Return None if that is too far to trust."""
    probe, _, safe_step, noise = _tolerances(space, data)
    points = near.position + probe * np.vstack([near.scale.T, np.zeros_like(near.position)])
    values, path = laplace.log_densities(space, data, near.level, points, near.moments.mean, noise)
    # Under unit curvature a forward difference falls short of the gradient by half the probe.
    step = (values[:-1] - values[-1]) / probe + probe / 2
    if not np.linalg.norm(step) < safe_step:
        return None
    position = near.position + near.scale @ step
    return _mode_at(space, data, position, near.scale, near.level, path)


def find_mode(space: ParameterSpace, data: Data, near: Mode | None = None) -> Mode:
    """Return the maximum of Laplace's approximation: to the posterior if the space has priors, else to the likelihood.

    Args:
        near: The mode of a similar series of the same length, to start from. Traced data take none.
    """
    flow = flow_of(data.y)
    xp = flow.xp
    units = natural_units(space, data)
    if near is not None:
        start = near._replace(level=level_of(near.moments.mean, data))
        return (
            _one_step(space, data, start) or _newton(space, data, start, units, np.linalg.solve(units, near.scale))[0]
        )
    centred = centred_on_level(space)
    is_centred = np.array([name == centred for name in space.free], bool)

    def search(state: tuple[Mode, Any], size: Any) -> tuple[tuple[Mode, Any], None]:
        mode, shape = state
        level = level_of(mode.moments.mean, data, size)
        start = mode._replace(position=xp.where(is_centred, 0, mode.position), level=level)
        factors = xp.where(is_centred, _LEVEL_SCALE / xp.linalg.norm(shape, axis=1), 1)
        return _newton(space, data, start, units, factors[:, None] * shape), None

    position, path = flow.fetch(_start(space, data))
    first = Mode(position, units, PathMoments(path, path), level_of(path, data), Extent(path, path[0], path[0]))
    # A first search in wide coordinates finds the path's average, which centres those of the second.
    sizes = xp.array([_FEW_DATES, xp.sum(~xp.isnan(data.y))] if centred else [_FEW_DATES], data.y.dtype)
    return flow.scan(search, (first, _FIRST_SCALE * np.eye(len(units), dtype=data.y.dtype)), sizes)[0][0]
