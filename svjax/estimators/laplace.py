"""The maximum of Laplace's approximation to the likelihood or the posterior.

It costs about one exact evaluation, lands within a standard error or so of the truth, and its
curvature sets the scale of every later step.
"""

from functools import partial
from itertools import combinations
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.compilation import jit
from svjax.kernels import banded
from svjax.kernels._sites import Guide, fit_guide
from svjax.model.coordinates import Level, framed, from_coordinates, to_coordinates
from svjax.model.data import Data, least_squares
from svjax.model.densities import log_path, log_returns, residuals
from svjax.model.space import Space
from svjax.model.start import rough_start

_FEW_DATES = 10
# In standard deviations. The dates' errors add up in the density, so they share the first tolerance.
_PATH_TOLERANCE, _GUIDE_TOLERANCE = 0.02, 1e-4
_MOST_STEPS, _PROBE, _CLOSE_ENOUGH = 60, 0.05, 0.02
# Without priors, a faint pull on these coordinates keeps the maximum off the boundary.
_PULLS, _PULL_SD = {"phi": 3.0, "sigma": -1.5, "nu": 2.0, "rho": 0.0}, 5.0


class Mode(NamedTuple):
    """A point [D], a square root [D, D] of the covariance, the path there, and the level of the coordinates."""

    position: np.ndarray
    scale: np.ndarray
    guide: Guide
    level: Level


@partial(jit, quick=True)
def _evaluate(
    space: Space, data: Data, level: Level, points: Array, count: Array, path: Array, smoothing: Array
) -> tuple[Array, Guide]:
    """The approximate log density at the first `count` points, and the path at the last."""

    def at(number: Array, carry: tuple[Array, Guide]) -> tuple[Array, Guide]:
        (densities, guide), position = carry, points[number]
        values, log_jacobian = from_coordinates(space, space.free, position, level)
        params = space.params(values)
        residual, observed = residuals(params, data)
        start = jnp.where(jnp.isfinite(guide.mean), guide.mean, path)
        tolerance = jnp.where(smoothing > 0, _GUIDE_TOLERANCE, _PATH_TOLERANCE / path.size)
        guide, law = fit_guide(params, residual, observed, tolerance, start, smoothing)
        joint = jnp.sum(log_path(params, guide.mean) + log_returns(params, residual, observed, guide.mean))
        if space.priors:
            prior = space.log_prior(values) + log_jacobian
        else:
            pulled = ((position[j] - _PULLS[name]) / _PULL_SD for j, name in enumerate(space.free) if name in _PULLS)
            prior = -0.5 * sum(distance**2 for distance in pulled)
        return densities.at[number].set(joint - 0.5 * banded.log_determinant(law) + prior), guide

    return lax.fori_loop(0, count, at, (jnp.zeros(len(points), path.dtype), Guide(path, path)))


@partial(jit, quick=True)
def _start(space: Space, data: Data) -> tuple[Array, Array]:
    values, level = rough_start(space, data)
    return to_coordinates(space, space.free, values, Level(level, 1.0)).astype(level.dtype), jnp.full_like(
        data.y, level
    )


def _natural_units(space: Space, data: Data) -> np.ndarray:
    """The longest sensible step: one in each coordinate, and a few least-squares errors in the coefficients."""
    units = np.eye(len(space.free))
    plain = [name for name in space.free_among(*space.coefficient_names) if space.intervals[name].is_real_line]
    if plain:
        x = data.x[~np.isnan(data.y)][:, [space.coefficient_names.index(name) for name in plain]]
        places = [space.free.index(name) for name in plain]
        units[np.ix_(places, places)] = 3 * least_squares(data)[1].std() * np.linalg.inv(np.linalg.qr(x, mode="r"))
    return units


def _differences(values: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and the negative Hessian, from the values on the stencil of `find_mode`."""
    up, down, centre = values[:size], values[size : 2 * size], values[-1]
    curvature = np.diag(2 * centre - up - down)
    for (i, j), value in zip(combinations(range(size), 2), values[2 * size : -1], strict=True):
        curvature[i, j] = curvature[j, i] = up[i] + up[j] - centre - value
    return (up - down) / (2 * _PROBE), curvature / _PROBE**2


def _stencil(size: int) -> np.ndarray:
    axes = np.eye(size)
    return _PROBE * np.array([*axes, *-axes, *(a + b for a, b in combinations(axes, 2)), np.zeros(size)])


def approximate_density(space: Space, data: Data, level: Level, points: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The approximate log density at any number of points, through the program that `find_mode` compiles."""
    shape = _stencil(points.shape[1]).shape
    batches = np.resize(points, (-(-len(points) // shape[0]), *shape))
    return np.concatenate([_evaluate(space, data, level, batch, shape[0], path, 0.0)[0] for batch in batches])[
        : len(points)
    ]


def _climb(space: Space, data: Data, start: Mode, units: np.ndarray) -> Mode:
    """Newton's method with finite differences, which needs one small compiled program."""
    position, path, level, size = start.position, start.guide.mean, start.level, len(units)
    stencil = _stencil(size)
    # `shape` maps standard errors to natural units.
    shape, step, best = np.linalg.solve(units, start.scale), np.zeros(size), -np.inf
    for _ in range(_MOST_STEPS if size else 0):
        values, guide = _evaluate(
            space, data, level, position + step + stencil @ (units @ shape).T, len(stencil), path, 0.0
        )
        values = np.asarray(values)
        if np.isfinite(values).all() and values[-1] > best:
            position, path, best = position + step, np.asarray(guide.mean), values[-1]
            gradient, curvature = _differences(values, size)
            inverse = np.linalg.inv(shape)
            strength, directions = np.linalg.eigh(inverse.T @ curvature @ inverse)
            shape = directions / np.sqrt(np.maximum(np.abs(strength), 0.25))
            newton = shape @ shape.T @ inverse.T @ gradient
            step = units @ newton / max(1, np.abs(newton).max())
        else:
            step = step / 3
        if np.linalg.norm(np.linalg.solve(units @ shape, step)) < _CLOSE_ENOUGH:
            break
    guide = _evaluate(space, data, level, np.tile(position, (len(stencil), 1))[:, :size], 1, path, 1.0)[1]
    return Mode(position, units @ shape, Guide(*map(np.asarray, guide)), level)


def find_mode(space: Space, data: Data, near: Mode | None = None) -> Mode:
    """The maximum, in the coordinates of `from_coordinates`. `near` is that of a similar series of this length."""
    units, observed = _natural_units(space, data), ~np.isnan(data.y)
    if near is not None:
        level = Level(near.guide.mean[observed].mean(), np.float64(observed.sum()))
        return _climb(space, data, near._replace(level=level), units)
    position, path = map(np.asarray, _start(space, data))
    mode = Mode(position, 0.3 * units, Guide(path, path), Level(None, None))
    # A first search in wide coordinates finds the path's average, which centres those of the second.
    for size in (_FEW_DATES, observed.sum()) if framed(space) else (_FEW_DATES,):
        moved = np.array([name == framed(space) for name in space.free], bool)
        position, scale = np.where(moved, 0, mode.position), mode.scale.copy()
        scale[moved] *= 0.5 / np.linalg.norm(scale[moved], axis=1, keepdims=True)
        level = Level(mode.guide.mean[observed].mean(), np.float64(size))
        mode = _climb(space, data, Mode(position, scale, mode.guide, level), units)
    return mode
