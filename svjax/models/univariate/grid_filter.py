"""The exact filter on one grid for all dates, run in blocks so that it can stop and continue."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from svjax.errors import Caveat, ConvergenceWarning
from svjax.kernels import quadrature
from svjax.models.univariate.estimators.grids import GRID_CAVEAT, SIZES, Laws, require_grid_memory, size_for
from svjax.models.univariate.estimators.laplace import fit_path
from svjax.runtime.programs import program
from svjax.volatility import Params
from svjax.volatility.data import Data, dates_of, filled_up, padded
from svjax.volatility.special import LOG_ROOT_2PI

_BLOCK = 64  # The dates that one call filters. One program then serves series of any length.
_EDGE_MASS = 1e-8  # More mass than this on an end point means that the grid is too narrow.
_START_REACH = 6.5  # The grid covers this many standard deviations of the first h, on each side.
_WIDENING = 0.15  # The share of its width that a grid gains at an end that mass has reached.


class FilterState(NamedTuple):
    """The filter's state on its last date, which is enough to forecast and to continue with later dates.

    Attributes:
        grid: The values [G] of h.
        log_predicted: Their log masses before the last date's return.
        filtered: Their masses after that return.
        loglik: The log-likelihood of all dates so far.
    """

    grid: np.ndarray
    log_predicted: np.ndarray
    filtered: np.ndarray
    loglik: float


class GridFilter(NamedTuple):
    """A run of the exact filter.

    Attributes:
        predicted, filtered: The law of h on each date, before and after that date's return.
        log_densities: The log predictive density [T] of each return.
        state: The state on the last date.
        held: Whether the grid was wide enough to hold every law.
    """

    predicted: Laws
    filtered: Laws
    log_densities: np.ndarray
    state: FilterState
    held: bool

    @property
    def caveats(self) -> list[Caveat]:
        """The warning that the grid was too narrow, or nothing if it was wide enough."""
        message = f"{GRID_CAVEAT} Don't trust the filter or its forecasts."
        return [] if self.held else [Caveat(ConvergenceWarning, message)]


@program()
def _filter_block(params: Params, data: Data, grid: Array, log_predicted: Array) -> quadrature.Filtered:
    """Filter one block, from the log masses that are predicted for its first date."""
    return quadrature.filter(params, data, grid, log_predicted=log_predicted)


def _block(data: Data, first: int) -> Data:
    """Return the block of dates from `first` on and the next block's first date, filled up with missing ones."""
    return filled_up(dates_of(data, slice(first, first + _BLOCK + 1)), _BLOCK + 1)


def _run(params: Params, data: Data, length: int, grid: np.ndarray, log_start: np.ndarray) -> GridFilter:
    """Filter the first `length` dates on this grid [G], from the log masses that are predicted for the first."""
    predicted, filtered = np.empty((2, length, len(grid)))
    log_densities = np.empty(length)
    for first in range(0, length, _BLOCK):
        found = jax.device_get(_filter_block(params, _block(data, first), grid, log_start))
        count = min(_BLOCK, length - first)
        dates = slice(first, first + count)
        predicted[dates] = np.exp(found.log_predicted[:count])
        filtered[dates] = np.exp(found.log_filtered[:count])
        log_densities[dates] = found.log_densities[:count]
        log_start = found.log_predicted[-1]
    held = bool(np.isfinite(log_densities).all() and not _spills(predicted, filtered).any())
    log_densities[np.isnan(data.y[:length])] = 0
    state = FilterState(grid, found.log_predicted[count - 1].copy(), filtered[-1].copy(), float(log_densities.sum()))
    return GridFilter(Laws(grid, predicted), Laws(grid, filtered), log_densities, state, held)


def _spills(predicted: np.ndarray, filtered: np.ndarray) -> np.ndarray:
    """Tell for the grid's lower end and for its upper end whether any of the masses [T, G] reach it."""
    return np.maximum(predicted[:, [0, -1]], filtered[:, [0, -1]]).max(axis=0) > _EDGE_MASS


def run_filter(params: Params, data: Data, length: int) -> GridFilter:
    """Filter the first `length` dates, on a grid that is widened until no mass reaches its ends."""
    _, extent, (mean, sd) = fit_path(params, data, length)
    centre = np.asarray(extent.centre)[:length]
    reach, spacing = float(extent.reach), float(extent.spacing)
    lowest, highest = centre.min(), centre.max()
    low = min(lowest - reach, mean - _START_REACH * sd)
    high = max(highest + reach, mean + _START_REACH * sd)
    while True:
        points = size_for((high - low) / spacing)
        # Spare points widen the grid. Too coarse a grid is worse than too narrow a one.
        middle = (low + high) / 2 if points * spacing >= high - low else (lowest + highest) / 2
        step = min(spacing, np.sqrt(spacing * (high - low) / points))
        require_grid_memory(length, points)
        grid = middle + step * (np.arange(points) - (points - 1) / 2)
        log_start = np.log(step / sd) - LOG_ROOT_2PI - 0.5 * ((grid - mean) / sd) ** 2
        run = _run(params, data, length, grid, log_start)
        spills = _spills(run.predicted.masses, run.filtered.masses)
        if not spills.any() or points == SIZES[-1]:
            return run
        low, high = grid[[0, -1]] + _WIDENING * points * step * spills * [-1, 1]


def _resume(state: FilterState, params: Params, data: Data, seen: int) -> GridFilter:
    """Run the filter on the state's grid, from the last of the `seen` dates to the end of the data."""
    later = dates_of(data, slice(seen - 1, None))
    return _run(params, later, len(later.y), state.grid, state.log_predicted)


def continue_filter(state: FilterState, params: Params, data: Data, seen: int) -> FilterState | None:
    """Return the state after the dates of `data` that follow the first `seen`, or None if they need a wider grid."""
    run = _resume(state, params, data, seen)
    return run.state._replace(loglik=state.loglik + float(run.log_densities[1:].sum())) if run.held else None


class Prediction(NamedTuple):
    """The predictive masses of one date's h, the log density of its return, and whether the grid was wide enough."""

    grid: np.ndarray
    masses: np.ndarray
    log_density: float
    held: bool = True


def predictions(state: FilterState, params: Params, data: Data, seen: int, padded_length: int) -> Iterator[Prediction]:
    """Yield a prediction for each date after the first `seen`. The filter has this `state` on the last seen date.

    No prediction depends on its date's return, not even through its grid. Where the grid proves too narrow, the filter
    starts afresh on data that are padded to `padded_length`.
    """

    def afresh(y: np.ndarray) -> GridFilter:
        so_far = dates_of(data, slice(len(y)))._replace(y=y)
        return run_filter(params, padded(so_far, padded_length), len(y))

    while seen < len(data.y):
        run = _resume(state, params, data, seen)
        for predicted, filtered, log_density in zip(
            run.predicted.masses[1:], run.filtered.masses[1:], run.log_densities[1:], strict=True
        ):
            seen += 1
            if np.isfinite(log_density) and not _spills(predicted[None], filtered[None]).any():
                yield Prediction(state.grid, predicted, log_density)
                continue
            before = Laws(state.grid, predicted[None])
            if _spills(predicted[None], predicted[None]).any():
                # The date's return is hidden, so that it can't shape the new grid.
                before = afresh(np.append(data.y[: seen - 1], np.nan)).predicted
            after = afresh(data.y[:seen])
            yield Prediction(before.grid, before.masses[-1], after.log_densities[-1], after.held)
            state = after.state
            break
