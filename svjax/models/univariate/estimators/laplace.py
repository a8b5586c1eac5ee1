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
from svjax.runtime.programs import program
from svjax.volatility import Params
from svjax.volatility.coordinates import Level
from svjax.volatility.data import Data
from svjax.volatility.densities import dynamics, log_path, log_returns
from svjax.volatility.measurement import measure, rough_level
from svjax.volatility.space import ParameterSpace

_MOMENTS_TOLERANCE = 1e-4  # In standard deviations of the path.


class PathFit(NamedTuple):
    """The path's approximate posterior, the grid that it calls for, and the mean and sd of the first h a priori."""

    moments: PathMoments
    extent: quadrature.Extent
    start: tuple[Any, Any]


@program(effort="quick")
def _approximate(
    batch: Params, count: int, data: Data, path: Array, tolerance: float, smoothing: float, inside: Array
) -> tuple[Array, PathFit]:
    """Return the approximate log-likelihoods [BATCH] at the first `count` parameters, and the path's fit at the last.

    Args:
        path: Where the first search for the path starts. Each later one starts from the path before it.
        tolerance, smoothing: As in `fit_moments`. Without smoothing, the path is the mode.
        inside: Which dates [T] the extent must cover.
    """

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
        return lax.fori_loop(0, count, at, (jnp.zeros(BATCH, path.dtype), unknown))


def log_densities(
    space: ParameterSpace, data: Data, level: Level, positions: np.ndarray, path: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of prior times approximate likelihood at each position [N, D], and the path's mode at the last.

    Args:
        path: Where the search for each path's mode starts.
        noise: A bound on what ending that search early may add to a value. The dates' errors share it.
    """
    found = []
    for part in np.split(positions, range(BATCH, len(positions), BATCH)):
        params, log_priors = locate(space, part, level)
        logliks, fit = _approximate(params, len(part), data, path, noise / len(path), 0.0, np.ones(len(path), bool))
        found.append((np.asarray(logliks) + log_priors)[: len(part)])
    return np.concatenate(found), np.asarray(fit.moments.mean)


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


def fit_path(params: Params, data: Data, length: int | None = None, path: np.ndarray | None = None) -> PathFit:
    """Return the path's approximate posterior at these parameters, as NumPy.

    Args:
        length: The number of dates that the extent covers. By default they end with the last observation.
        path: Where the search starts. By default the path is flat.
    """
    if length is None:
        length = int(np.flatnonzero(~np.isnan(data.y))[-1]) + 1
    if path is None:
        path = _flat_path(params, data)
    batch = jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf, float)[None], BATCH, axis=0), params)
    _, fit = _approximate(batch, 1, data, path, _MOMENTS_TOLERANCE, 1.0, np.arange(len(path)) < length)
    return jax.device_get(fit)
