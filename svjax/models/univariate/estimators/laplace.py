"""Laplace's approximation: the path integrated out as if its posterior were normal.

One program serves every search, grid and evidence of a model, whatever the priors.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.kernels import banded, quadrature
from svjax.kernels._sites import PathMoments, fit_moments
from svjax.models.univariate.estimators.positions import BATCH, locate
from svjax.runtime.backend import scan_unroll
from svjax.runtime.flow import flow_of
from svjax.runtime.meshes import vary_with
from svjax.runtime.programs import program
from svjax.volatility import Params
from svjax.volatility.coordinates import Level
from svjax.volatility.data import Data
from svjax.volatility.densities import dynamics, log_path, log_returns
from svjax.volatility.measurement import measure, rough_level
from svjax.volatility.space import ParameterSpace

_MOMENTS_TOLERANCE = 1e-4  # In standard deviations of the path.
_SINGLE_TOLERANCE = 3e-3  # The least one that single precision can meet.


class PathFit(NamedTuple):
    """The path's approximate posterior, the grid that it calls for, and the mean and sd of the first h a priori."""

    moments: PathMoments
    extent: quadrature.Extent
    start: tuple[Any, Any]


@program(effort="quick")
def _approximate(
    batch: Params, count: int, data: Data, path: Array, tolerance: float, smoothing: float, inside: Array
) -> tuple[Array, PathFit]:
    """Return the approximate log-likelihoods at the first `count` of the parameters, and the path's fit at the last.

    Args:
        path: Where the first search for the path starts. Each later one starts from the path before it.
        tolerance, smoothing: As in `fit_moments`. Without smoothing, the path is the mode.
        inside: Which dates [T] the extent must cover.
    """
    if path.dtype != jnp.float64:
        tolerance = max(tolerance, _SINGLE_TOLERANCE)

    def at(number: Array, carry: tuple[Array, PathFit]) -> tuple[Array, PathFit]:
        logliks, before = carry
        params = jax.tree.map(lambda leaf: leaf[number], batch)
        seen = measure(params, data)
        start = jnp.where(jnp.isfinite(before.moments.mean), before.moments.mean, path)
        moments, law = fit_moments(params, seen, tolerance, start, smoothing)
        h = seen.state(moments.mean)
        joint = jnp.sum(log_path(params, h) + log_returns(params, seen, h))
        fit = PathFit(moments, quadrature.extent(params, seen, moments, law, inside), dynamics(params)[:2])
        return logliks.at[number].set(joint - 0.5 * banded.log_determinant(law)), fit

    unknown = PathFit(PathMoments(path, path), quadrature.Extent(path, path[0], path[0]), (path[0], path[0]))
    with scan_unroll(4):
        return lax.fori_loop(0, count, at, vary_with((jnp.zeros_like(batch.sigma), unknown), path))


def log_densities(
    space: ParameterSpace, data: Data, level: Level, positions: Any, path: Any, noise: float
) -> tuple[Any, Any]:
    """Return the log of prior times approximate likelihood at each position [N, D], and the path's mode at the last.

    Args:
        path: Where the search for each path's mode starts.
        noise: A bound on what ending that search early may add to a value. The dates' errors share it.
    """
    flow = flow_of(positions)
    width = len(positions) if flow.is_traced else BATCH
    found = []
    for first in range(0, len(positions), width):
        part = positions[first : first + width]
        params, log_priors = locate(space, part, level)
        logliks, fit = _approximate(params, len(part), data, path, noise / len(path), 0.0, np.ones(len(path), bool))
        found.append((flow.xp.asarray(logliks) + log_priors)[: len(part)])
    return flow.xp.concatenate(found), flow.xp.asarray(fit.moments.mean)


@program(effort="quick")
def _rough_path(params: Params, data: Data) -> Array:
    """Return the log variances [T] of a constant h that suits a user's own observation density."""
    seen = measure(params, data)
    return seen.log_variance(jnp.full_like(data.y, rough_level(params, seen)))


def _flat_path(params: Params, data: Data) -> np.ndarray:
    """Return log variances [T] at the data's level, from which a search for the path can start."""
    if params.observation is not None:
        return np.asarray(_rough_path(params, data))
    residual = data.y if data.x is None else data.y - data.x @ params.coefficients
    mean_square = np.nanmean(residual**2)
    if mean_square > 0:
        return np.full_like(data.y, np.log(mean_square))
    return np.full_like(data.y, params.h0 if params.mu is None else params.mu)


def fit_path(params: Params, data: Data, length: int | None = None, path: Any = None) -> PathFit:
    """Return the path's approximate posterior at these parameters.

    Args:
        length: The number of dates that the extent covers. By default they end with the last observation.
        path: Where the search starts, which traced data need. By default the path is flat.
    """
    flow = flow_of(data.y)
    xp, dates = flow.xp, np.arange(len(data.y), dtype=np.int32)
    if length is None:
        length = xp.where(xp.isnan(data.y), 0, dates).max() + 1
    if path is None:
        path = _flat_path(params, data)
    width = 1 if flow.is_traced else BATCH
    batch = jax.tree.map(lambda leaf: xp.repeat(xp.asarray(leaf, path.dtype)[None], width, axis=0), params)
    return flow.fetch(_approximate(batch, 1, data, path, _MOMENTS_TOLERANCE, 1.0, dates < length)[1])
