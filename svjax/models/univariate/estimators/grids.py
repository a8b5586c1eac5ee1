"""Choose quadrature grids from the parameters and the data, and verify them by refining."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from svjax.kernels import quadrature
from svjax.kernels.quadrature import Extent
from svjax.limits import require_memory
from svjax.messages import Message, Wording
from svjax.models.univariate.estimators.laplace import fit_path
from svjax.models.univariate.estimators.maximum import rounding_error
from svjax.runtime.flow import flow_of
from svjax.runtime.programs import program
from svjax.volatility import Params
from svjax.volatility.data import Data

#: The numbers of points that a grid may have. Each is one compiled program.
SIZES = (32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)
#: Two grids agree if their log-likelihoods do to this. The finer one is then a hundred times closer.
AGREEMENT = 2e-4
_LEAST_SHARE = 0.6  # With less than this share of the points needed, the spacing gets no wider.
_BYTES_PER_POINT = 80  # On each date.
GRID_CAVEAT = "The largest grid can't resolve these parameters, as happens when phi is near 1 and sigma is tiny."


def require_grid_memory(length: int, points: int) -> None:
    """Refuse a grid of so many points on each of `length` dates, if it won't fit in memory."""
    remedy = Message("Use a shorter series or ", Wording("svjax.sample", "svjax sample"))
    require_memory(_BYTES_PER_POINT * length * points, f"The exact filter on {points} points", remedy)


def size_for(points: Any, sizes: tuple[int, ...] = SIZES) -> Any:
    """Return the smallest of the `sizes` that has this many points, or the largest if none has."""
    flow = flow_of(points)
    table = flow.xp.array(sizes, np.int32)
    size = table[(table[:-1] < points).sum()]
    return size if flow.is_traced else int(size)


def points_needed(extent: Extent) -> Any:
    """Return the number of points that a grid needs to cover the path's posterior at the spacing that it calls for."""
    return 2 * extent.reach / extent.spacing


def _spacing(points: int, extent: Extent) -> Any:
    """Return the spacing of a grid. Spare points, or a lack of them, go half to the spacing and half to the reach."""
    xp = flow_of(extent.spacing).xp
    # Too coarse a grid is worse than too narrow a one, because it can raise the likelihood without limit.
    return extent.spacing * xp.sqrt(xp.minimum(points_needed(extent) / points, 1 / _LEAST_SHARE))


@program(static=1)
def _loglik(points: int, centre: Array, spacing: Array, params: Params, data: Data) -> Array:
    """Return the log-likelihood on a grid around each date's `centre` [T]."""
    return quadrature.loglik(params, data, quadrature.grids_around(centre, spacing, points))


def loglik(points: int, extent: Extent, params: Params, data: Data) -> Any:
    """Return the log-likelihood on a grid of so many points, without checking it against a finer one."""
    value = _loglik(points, extent.centre, _spacing(points, extent), params, data)
    return value if flow_of(value).is_traced else np.float64(value)


class Verified(NamedTuple):
    """A log-likelihood, how far it moved on the last refinement, its grid's size, and the size that seems needed."""

    loglik: Any
    change: Any
    points: Any
    needed: Any


def verified_loglik(
    params: Params,
    data: Data,
    coarse: tuple[Any, Any] | None = None,
    agreement: float = AGREEMENT,
    sizes: tuple[int, ...] = SIZES,
    path: Any = None,
) -> Verified:
    """Return the log-likelihood on a grid that is widened and refined until two sizes agree.

    Args:
        coarse: A size and its log-likelihood, if one is known already.
        agreement: The largest difference between two log-likelihoods that agree.
        sizes: The numbers of points to choose from.
        path: Where the search for the path's posterior starts. Traced data need this and `coarse`.
    """
    flow = flow_of(data.y)
    extent = fit_path(params, data, path=path).extent
    needed = points_needed(extent)
    if coarse is None:
        points = size_for(needed, sizes[:-1])
        coarse = points, loglik(points, extent, params, data)

    def refine(state: tuple[Verified, Any]) -> tuple[Verified, Any]:
        last = state[0]
        points = size_for(flow.xp.fmax(needed, last.points + 1), sizes)
        value = flow.switch(points, sizes[1:], lambda size: loglik(size, extent, params, data), last.loglik)
        change = abs(value - last.loglik)
        goes_on = (points < sizes[-1]) & flow.xp.isfinite(value) & ~(change <= agreement + rounding_error(value))
        return Verified(value, change, points, needed), goes_on

    points, value = coarse
    return flow.while_loop(lambda state: state[1], refine, (Verified(value, value, points, needed), True))[0]


class Laws(NamedTuple):
    """The law of h on each date, as masses [T, G] on a grid: one for each date [T, G], or one for all [G]."""

    grid: np.ndarray
    masses: np.ndarray

    def shifted(self, shift: np.ndarray) -> "Laws":
        """Return the laws of h + shift, for a `shift` [T]."""
        return Laws(self.grid + shift[:, None], self.masses) if shift.any() else self


@program(static=1)
def _smooth(points: int, centre: Array, spacing: Array, params: Params, data: Data, length: int) -> tuple[Array, Array]:
    """Return the grids [T, G] around each date's `centre`, and the smoothed masses on them."""
    grid = quadrature.grids_around(centre, spacing, points)
    return grid, quadrature.smoother(params, data, grid, length)


def smoothed_laws(params: Params, data: Data, length: int) -> Laws:
    """Return the law of h on each of the first `length` dates, given the whole series."""
    extent = fit_path(params, data, length).extent
    points = size_for(points_needed(extent))
    require_grid_memory(length, points)
    found = _smooth(points, extent.centre, _spacing(points, extent), params, data, length)
    return Laws(*(np.asarray(part)[:length] for part in found))
