"""Find where a file's series overlaps a fitted one, so that no observation is counted twice."""

import numpy as np
import pandas as pd

from svjax.data.time_index import TimeIndex
from svjax.errors import InputError, note

# Rounding and dividends revise a vendor's past prices a little, by up to this share of a typical return.
_TOLERATED_REVISION = 0.1
# Rises and falls mark an overlap if they agree by more than so many standard deviations of chance.
_LEAST_SCORE = 7.0
# An overlap is sought where the file has one of so many last saved values.
_ANCHORS = 8
# So many last saved values are compared there.
_COMPARED = 40
# The log odds against chance that an overlap needs.
_LEAST_EVIDENCE = 14.0
# The log probability that a value was revised.
_LOG_REVISED = -2.5


def _require_same(new: np.ndarray, old: np.ndarray, file: str) -> None:
    """Refuse a file whose returns differ from the saved ones where both have them, and mention a few that do."""
    both = ~np.isnan(new + old)
    changes = np.abs(new - old)[both]
    typical = np.abs(old[both]).mean() if both.any() else 0
    if both.any() and np.median(changes) > _TOLERATED_REVISION * typical:
        raise InputError(
            f"The returns in {file} differ from the saved ones where they overlap. Check --column, --prices and "
            "--scale, or fit the file afresh."
        )
    if revised := int(np.sum(changes > _TOLERATED_REVISION * typical)):
        note(f"{file} revises {revised:,} of the saved returns. They are kept as they were; fit afresh to use the new.")


def _shared_end(new: np.ndarray, old: np.ndarray) -> int:
    """Return the position in `new` just after the end of `old`, or zero if they don't overlap.

    The overlap shows in last values that agree beyond chance.
    """
    tolerance = 1e-3 * np.nanmean(np.abs(old))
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
            exact = distinct and (part == recent[-len(part) :]).all()  # Then even one value tells.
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


def unseen(y: pd.Series, old: pd.Series, file: str) -> pd.Series:
    """Return the returns y of a file that follow the saved ones, `old`."""
    time = TimeIndex(y.index)
    saved = TimeIndex(old.index)
    later = saved.is_later(time)
    if later is not None:
        if saved.dates.is_unique:  # type: ignore[union-attr]
            rows = TimeIndex(y.index[~later]).rows_in(saved) if not later.all() else np.zeros(0, int)
            _require_same(y[~later].to_numpy()[rows >= 0], old.to_numpy()[rows[rows >= 0]], file)
        return y[later]
    # Without dates, a file may repeat the history or its end, with some values revised.
    new = y.to_numpy()
    known = old.to_numpy()
    if end := _shared_end(new, known) or _shared_shape(new, known):
        # A row that was inserted or removed shifts all before it, so only a whole history is compared in full.
        stop = min(end, len(new))
        offset = len(known) - end
        start = max(0, -offset, stop - _COMPARED if offset else 0)
        _require_same(new[start:stop], known[start + offset : stop + offset], file)
    return y.iloc[end:]
