"""Choose quadrature grids from the parameters and the data, and verify them by refining."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.compilation import jit
from svjax.kernels import quadrature
from svjax.limits import require_memory
from svjax.model import Params
from svjax.model.data import Data
from svjax.model.densities import dynamics, net_of_mean

# Each size is one compiled program.
SIZES = (32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)
#: Two grids agree if their log-likelihoods do to this. The finer one is then a hundred times closer.
AGREEMENT = 2e-4
#: Repeated evaluations do with this share of the points, if a full grid checks one of them.
ROUGH_SHARE = 0.7
_REFINEMENT = 1.18
_EDGE_MASS, _START_REACH = 1e-8, 6.5


def require_room(length: int, points: int) -> None:
    """Refuse a grid that won't fit in memory."""
    require_memory(80 * length * points, f"The exact filter on {points} points", "Use a shorter series or svjax.sample")


def size_for(points: float) -> int:
    """The least size that has this many points, or the greatest."""
    return next((size for size in SIZES if size >= points), SIZES[-1])


@jit
def _extent(params: Params, data: Data, length: Any) -> quadrature.Extent:
    return quadrature.extent(params, net_of_mean(params, data), length)


def points_needed(params: Params, data: Data, length: int | None = None) -> float:
    """The points that a grid needs to follow the posterior, by default up to the last observation."""
    found = _extent(params, data, _observed_length(data) if length is None else length)
    return float(2 * np.asarray(found.reach) / np.asarray(found.spacing))


def _observed_length(data: Data) -> int:
    return int(np.flatnonzero(~np.isnan(data.y))[-1]) + 1


def loglik_on(points: int, refinement: Any, data: Data, params: Params) -> Array:
    """The log-likelihood on a grid of this size that follows the posterior."""
    y = net_of_mean(params, data)
    return quadrature.loglik(params, y, quadrature.posterior_grid(params, y, points, refinement=refinement))


_loglik = jit(loglik_on, static_argnums=0)


def loglik(points: int, params: Params, data: Data) -> float:
    """The log-likelihood on one grid, unverified."""
    return float(_loglik(points, 1.0, data, params))


class Verified(NamedTuple):
    """A log-likelihood, how far it moved on the last refinement, and its grid's size."""

    loglik: float
    change: float
    points: int


def verified_loglik(params: Params, data: Data, coarse: tuple[int, float] | None = None) -> Verified:
    """Widen and refine until two grids agree. `coarse` is a size whose value is already known."""
    needed = points_needed(params, data)
    if coarse is None:
        coarse = (points := min(size_for(needed), SIZES[-2])), loglik(points, params, data)
    points, value = coarse
    refinement = 1.0
    while True:
        refinement *= _REFINEMENT
        points = size_for(max(needed * refinement**2, points + 1))
        previous, value = value, float(_loglik(points, refinement, data, params))
        if abs(value - previous) <= AGREEMENT or points == SIZES[-1] or not np.isfinite(value):
            return Verified(value, abs(value - previous), points)


class Laws(NamedTuple):
    """The masses [T, G] of h on its grid, [T, G] or [G]."""

    grid: np.ndarray
    masses: np.ndarray


@partial(jit, static_argnums=0)
def _smooth(points: int, data: Data, params: Params, length: Array) -> tuple[Array, Array]:
    y = net_of_mean(params, data)
    grid = quadrature.posterior_grid(params, y, points, refinement=_REFINEMENT, length=length)
    return grid, quadrature.smoother(params, y, grid, length)


def smoothed_laws(params: Params, data: Data, length: int) -> Laws:
    """The law of h on each of the first `length` dates, given the whole series."""
    points = size_for(points_needed(params, data, length) * _REFINEMENT**2)
    require_room(length, points)
    return Laws(*(np.asarray(part)[:length] for part in _smooth(points, data, params, length)))


@jit
def _filter(params: Params, data: Data, grid: Array) -> quadrature.Filtered:
    return quadrature.filter(params, net_of_mean(params, data), grid)


_start_law = jit(lambda params: jnp.array(dynamics(params)[:2]))


class GridFilter(NamedTuple):
    """The exact filter's laws and log densities, and whether its grid held them."""

    predicted: Laws
    filtered: Laws
    log_densities: np.ndarray
    held: bool


def run_filter(params: Params, data: Data, length: int) -> GridFilter:
    """Filter on one grid for all dates, widened until no mass reaches its ends."""
    found = jax.tree.map(np.asarray, _extent(params, data, length))
    mean, sd = np.asarray(_start_law(params))
    low = min(found.centre[:length].min() - found.reach, mean - _START_REACH * sd)
    high = max(found.centre[:length].max() + found.reach, mean + _START_REACH * sd)
    while True:
        points = size_for((high - low) / found.spacing * _REFINEMENT)
        if (high - low) / points > found.spacing:  # Too coarse a grid is worse than too narrow a one.
            middle = (found.centre[:length].min() + found.centre[:length].max()) / 2
            low, high = middle - found.spacing * points / 2, middle + found.spacing * points / 2
        require_room(length, points)
        grid = np.linspace(low, high, points)
        *log_masses, log_densities = (np.asarray(part)[:length] for part in _filter(params, data, grid))
        predicted, filtered = np.exp(log_masses)
        spills = np.maximum(predicted, filtered)[:, [0, -1]].max(axis=0) > _EDGE_MASS
        if not spills.any() or points == SIZES[-1]:
            held = not spills.any() and bool(np.isfinite(log_densities).all())
            log_densities = np.where(np.isnan(data.y[:length]), 0, log_densities)
            return GridFilter(Laws(grid, predicted), Laws(grid, filtered), log_densities, held)
        low, high = np.array([low, high]) + 0.25 * (high - low) * spills * [-1, 1]
