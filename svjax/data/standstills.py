"""Find the dates on which a series stands still, as a policy rate does at zero or between decisions.

Its shock is then zero, and a zero's density grows without bound as the variance falls. The log variance would dive on
those dates and jump back after them, and forecasts would expect such jumps at any time.
"""

import numpy as np

# A series stands still if this many changes in a row are below this share of the upper quartile of its changes.
_SHORTEST_STANDSTILL = 8
_NEGLIGIBLE_SHARE = 0.01
_LARGE_QUANTILE = 0.75
# A value that comes up on more than this share of the dates is suspect, unless its neighbours are nearly as common.
_COMMON_SHARE = 0.15
# A series that repeats its value on more than this share of the dates moves in steps, and not merely by rounding.
_STEPWISE_SHARE = 0.5


def runs_of(flags: np.ndarray) -> np.ndarray:
    """Return the start and the stop [runs, 2] of each unbroken run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def is_rounding(deviations: np.ndarray) -> bool:
    """Say whether rounding explains the zeros among these numbers, since moves of one tick are also common."""
    moves = np.abs(deviations[deviations != 0])
    return bool(np.sum(moves < 1.5 * moves.min()) > (deviations.size - moves.size) / 3)


def _has_too_many_zeros(deviations: np.ndarray) -> bool:
    """Say whether zeros are common among these numbers, and rounding doesn't explain them."""
    return bool(np.mean(deviations == 0) > _COMMON_SHARE) and not is_rounding(deviations)


def standstills(y: np.ndarray) -> np.ndarray:
    """Say which values of y [T] only repeat the one before, or lie on a floor that the series often comes back to.

    The last value is never marked, because forecasts start from it.
    """
    seen = np.flatnonzero(~np.isnan(y))
    changes = np.diff(y[seen])
    is_still = np.zeros(len(y), bool)
    if not changes.any():
        return is_still
    ends = seen[1:]
    distinct, counts = np.unique(y[seen], return_counts=True)
    commonest = distinct[counts.argmax()]
    if counts.max() > _SHORTEST_STANDSTILL and _has_too_many_zeros(y[seen] - commonest):
        is_still = y == commonest
    repeats = changes == 0
    if repeats.mean() > _STEPWISE_SHARE or (repeats.sum() > _SHORTEST_STANDSTILL and _has_too_many_zeros(changes)):
        is_still[ends[repeats]] = True
    negligible = _NEGLIGIBLE_SHARE * np.quantile(np.abs(changes[changes != 0]), _LARGE_QUANTILE)
    for start, stop in runs_of(np.abs(changes) < negligible):
        # A level that was once far smaller has small changes too, but they add up.
        if stop - start >= _SHORTEST_STANDSTILL and np.ptp(y[seen[start : stop + 1]]) < 2 * negligible:
            is_still[ends[start:stop]] = True
    is_still[seen[-1]] = False
    return is_still
