"""Find where new rows overlap a fit's data, so that no observation is counted twice."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from svjax.data.time_index import TimeIndex

# A change by more than this many typical moves makes a row a different observation, and not a revised one.
_LARGE_CHANGE = 0.5
# Leading rows are misaligned if their number of large changes exceeds this share of the rows by at least the surplus.
_CHANGED_SHARE = 0.25
_LEAST_SURPLUS = 3
# Rises and falls mark an overlap if they agree by more than this many standard deviations of chance.
_LEAST_SCORE = 7.0
# An overlap is sought wherever the new rows hold one of this many last saved values.
_ANCHORS = 8
# The number of last saved values that are compared at each such place.
_COMPARED = 40
# The log odds against chance that an overlap needs.
_LEAST_EVIDENCE = 14.0
# The log probability that a value was revised.
_LOG_REVISED = -2.5


def typical_move(values: np.ndarray) -> float:
    """Return the mean size of returns, or for a series in levels the mean size of its changes."""
    seen = values[~np.isnan(values)]
    return float(min(np.abs(seen).mean(), np.abs(np.diff(seen)).mean())) if len(seen) > 1 else 0.0


def _shared_end(new: np.ndarray, old: np.ndarray) -> int:
    """Return the position in `new` just after the end of `old`, or zero if they don't overlap.

    The overlap shows in last values that agree beyond chance.
    """
    tolerance = 1e-3 * typical_move(old)
    best = _LEAST_EVIDENCE
    found = 0
    recent = old[-_COMPARED:]
    ordered = np.sort(old)
    alike = np.searchsorted(ordered, recent + tolerance, "right") - np.searchsorted(ordered, recent - tolerance)
    surprise = np.nan_to_num(-np.log(np.maximum(alike, 1) / len(old)))
    distinct = len(np.unique(old)) > 0.99 * len(old) and recent[-1] != 0
    for back in range(min(_ANCHORS, len(old))):
        for end in np.flatnonzero(np.abs(new - old[-1 - back]) <= tolerance)[-1000:] + back + 1:
            part = np.pad(new[max(0, end - len(recent)) : end], (0, max(0, end - len(new))), constant_values=np.nan)
            agree = np.abs(part - recent[-len(part) :]) <= tolerance
            exact = distinct and (part == recent[-len(part) :]).all()  # Then even one value is enough.
            # The log odds of an overlap, in which few values are revised, against chance.
            evidence = np.where(agree, surprise[-len(part) :], _LOG_REVISED).sum()
            if exact:
                evidence += _LEAST_EVIDENCE
            if agree.mean() >= 0.5 and evidence > best:
                best = evidence
                found = int(end)
    return found


def _shared_shape(new: np.ndarray, old: np.ndarray) -> int:
    """Return the position in `new` just after the end of `old`, or zero, from their rises and falls alone.

    Those survive rounding and another scale.
    """
    rises, falls = (np.nan_to_num(np.sign(np.diff(part))) for part in (new, old[::-1]))
    if not (rises.size and falls.size):
        return 0
    size = len(rises) + len(falls) - 1
    agreement = -np.fft.irfft(np.fft.rfft(rises, size) * np.fft.rfft(falls, size), size)
    shared = np.minimum(np.minimum(np.arange(size) + 1, size - np.arange(size)), min(len(rises), len(falls)))
    scores = np.where(agreement > 0.8 * shared, agreement / np.sqrt(shared), 0)
    return int(scores.argmax()) + 2 if scores.max() > _LEAST_SCORE else 0


def _as_columns(y: Any) -> np.ndarray:
    """Return a series or a table as an array [m, T] with a row for each series."""
    return pd.DataFrame(y).to_numpy().T


def _large_changes(new: Any, old: Any, rows: np.ndarray) -> np.ndarray:
    """Say for each new row whether any of its values is far from the value in the matching old row."""
    pairs = zip(_as_columns(new), _as_columns(old), strict=True)
    return np.any(
        [np.abs(ours - theirs[rows]) > _LARGE_CHANGE * typical_move(theirs) for ours, theirs in pairs], axis=0
    )


def _last_shift(changes: np.ndarray) -> int:
    """Return how many of the first shared rows are out of step, as after a row that was inserted or removed."""
    surplus = np.cumsum(np.append(0, changes - _CHANGED_SHARE))
    count = int(surplus.argmax())
    return count if surplus[count] > _LEAST_SURPLUS and count < len(changes) - _COMPARED else 0


class Overlap(NamedTuple):
    """The alignment of N new rows with a fit's old rows.

    Attributes:
        rows: The position [N] of the old row that each new one repeats, or -1.
        is_later: Whether each new row follows the end of the old ones.
    """

    rows: np.ndarray
    is_later: np.ndarray

    @classmethod
    def of(cls, new: Any, old: Any) -> "Overlap":
        """Match the rows of two series, or of two tables with the same columns: by date, or else by their values."""
        time, saved = TimeIndex(new.index), TimeIndex(old.index)
        is_later = saved.is_later(time) if len(new) else np.zeros(0, bool)
        if is_later is not None:
            rows = np.full(len(new), -1)
            if not is_later.all() and saved.dates.is_unique:  # type: ignore[union-attr]
                rows[~is_later] = saved.read_alike(TimeIndex(new.index[~is_later])).rows_in(saved)
            return cls(rows, is_later)
        # Without dates, the rows may repeat the history or its end, with some values revised.
        pairs = list(zip(_as_columns(new), _as_columns(old), strict=True))
        ends = (find(*pair) for find in (_shared_end, _shared_shape) for pair in pairs)
        end = next(filter(None, ends), 0)
        rows = np.arange(len(new)) + len(old) - end
        shared = np.flatnonzero((rows >= 0) & (rows < len(old)))
        if end != len(old):
            shared = shared[_last_shift(_large_changes(new.iloc[shared], old, rows[shared])) :]
        return cls(np.where(np.isin(np.arange(len(new)), shared), rows, -1), rows >= len(old))


def rows_in_common(new: Any, old: Any) -> np.ndarray:
    """Return the old row that each new one repeats with no large change of a value, or else -1."""
    rows = Overlap.of(new, old).rows
    return np.where(_large_changes(new, old, rows), -1, rows)


def first_new_row(new: Any, old: Any) -> int:
    """Return the position of the first new row that follows the old ones' end, or zero if all or none do."""
    return int(np.argmax(Overlap.of(new, old).is_later))
