"""Choose quadrature grids from the parameters and the data, and verify them by refining."""

from typing import NamedTuple

import numpy as np
from jax import Array

from svjax.kernels import quadrature
from svjax.kernels.quadrature import Extent
from svjax.limits import require_memory
from svjax.models.univariate.estimators.laplace import fit_path
from svjax.runtime.programs import program
from svjax.volatility import Params
from svjax.volatility.data import Data

# Each size is one compiled program.
SIZES = (32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)
#: Two grids agree if their log-likelihoods do to this. The finer one is then a hundred times closer.
AGREEMENT = 2e-4
_LEAST_SHARE = 0.6  # Of the points needed. With fewer, the spacing gets no wider.
GRID_CAVEAT = "The largest grid can't resolve these parameters, as happens when phi is near 1 and sigma is tiny."


def require_room(length: int, points: int) -> None:
    """Refuse a grid that won't fit in memory."""
    require_memory(80 * length * points, f"The exact filter on {points} points", "Use a shorter series or svjax.sample")


def size_for(points: float) -> int:
    """The least size that has this many points, or the greatest."""
    return next((size for size in SIZES if size >= points), SIZES[-1])


def points_needed(extent: Extent) -> float:
    """The points that a grid needs to follow the posterior."""
    return float(2 * extent.reach / extent.spacing)


def _spacing(points: int, extent: Extent) -> np.float64:
    """Spare points, or a lack of them, go half to the spacing and half to the reach."""
    # Too coarse a grid is worse than too narrow a one, because it can raise the likelihood without limit.
    return np.float64(extent.spacing * np.sqrt(min(points_needed(extent) / points, 1 / _LEAST_SHARE)))


@program(static=1)
def _loglik(points: int, centre: Array, spacing: Array, params: Params, data: Data) -> Array:
    return quadrature.loglik(params, data, quadrature.grids_around(centre, spacing, points))


def loglik(points: int, extent: Extent, params: Params, data: Data) -> float:
    """The log-likelihood on one grid, unverified."""
    return float(_loglik(points, extent.centre, _spacing(points, extent), params, data))


class Verified(NamedTuple):
    """A log-likelihood, how far it moved on the last refinement, and its grid's size."""

    loglik: float
    change: float
    points: int


def verified_loglik(
    params: Params, data: Data, coarse: tuple[int, float] | None = None, agreement: float = AGREEMENT
) -> Verified:
    """Widen and refine until two grids agree. `coarse` is a size whose value is already known."""
    extent = fit_path(params, data).extent
    needed = points_needed(extent)
    if coarse is None:
        coarse = (points := min(size_for(needed), SIZES[-2])), loglik(points, extent, params, data)
    points, value = coarse
    while True:
        points = size_for(max(needed, points + 1))
        previous, value = value, loglik(points, extent, params, data)
        if abs(value - previous) <= agreement or points == SIZES[-1] or not np.isfinite(value):
            return Verified(value, abs(value - previous), points)


class Laws(NamedTuple):
    """The masses [T, G] of h on its grid, [T, G] or [G]."""

    grid: np.ndarray
    masses: np.ndarray

    def shifted(self, shift: np.ndarray) -> "Laws":
        """The laws of h + shift [T]."""
        return Laws(self.grid + shift[:, None], self.masses) if shift.any() else self


@program(static=1)
def _smooth(points: int, centre: Array, spacing: Array, params: Params, data: Data, length: int) -> tuple[Array, Array]:
    grid = quadrature.grids_around(centre, spacing, points)
    return grid, quadrature.smoother(params, data, grid, length)


def smoothed_laws(params: Params, data: Data, length: int) -> Laws:
    """The law of h on each of the first `length` dates, given the whole series."""
    extent = fit_path(params, data, length).extent
    points = size_for(points_needed(extent))
    require_room(length, points)
    found = _smooth(points, extent.centre, _spacing(points, extent), params, data, length)
    return Laws(*(np.asarray(part)[:length] for part in found))
