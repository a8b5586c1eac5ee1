"""Find where a file's series overlaps a fitted one, so that no observation is counted twice."""

import numpy as np
import pandas as pd

from svjax.data.time_index import TimeIndex
from svjax.errors import InputError, note

_TOLERATED_REVISION = 0.1  # Of a typical return. Rounding and dividends revise a vendor's past prices a little.
_LEAST_SCORE = 7.0
_ANCHORS, _COMPARED, _LEAST_EVIDENCE, _LOG_REVISED = 8, 40, 14.0, -2.5


def _require_same(new: np.ndarray, old: np.ndarray, file: str) -> None:
    """Refuse a file whose returns differ from the saved ones where both have them, and mention a few that do."""
    both = ~np.isnan(new + old)
    changes, typical = np.abs(new - old)[both], np.abs(old[both]).mean() if both.any() else 0
    if both.any() and np.median(changes) > _TOLERATED_REVISION * typical:
        raise InputError(
            f"The returns in {file} differ from the saved ones where they overlap. Check --column, --prices and "
            "--scale, or fit the file afresh."
        )
    if revised := int(np.sum(changes > _TOLERATED_REVISION * typical)):
        note(f"{file} revises {revised:,} of the saved returns. They are kept as they were; fit afresh to use the new.")


def _shared_end(new: np.ndarray, old: np.ndarray) -> int:
    """The position in `new` just after the end of `old`, or zero. Last values that agree beyond chance tell."""
    tolerance, best, found = 1e-3 * np.nanmean(np.abs(old)), _LEAST_EVIDENCE, 0
    recent, ordered = old[-_COMPARED:], np.sort(old)
    alike = np.searchsorted(ordered, recent + tolerance, "right") - np.searchsorted(ordered, recent - tolerance)
    surprise = np.nan_to_num(-np.log(np.maximum(alike, 1) / len(old)))
    distinct = len(np.unique(old)) > 0.99 * len(old) and recent[-1] != 0
    for back in range(min(_ANCHORS, len(old))):
        for end in np.flatnonzero(np.abs(new - old[-1 - back]) <= tolerance)[-1000:] + back + 1:
            part = np.pad(new[max(0, end - len(recent)) : end], (0, max(0, end - len(new))), constant_values=np.nan)
            agree = np.abs(part - recent[-len(part) :]) <= tolerance
            exact = distinct and (part == recent[-len(part) :]).all()  # Then even one value tells.
            # The log odds of an overlap, in which few values are revised, against chance.
            evidence = np.where(agree, surprise[-len(part) :], _LOG_REVISED).sum() + _LEAST_EVIDENCE * exact
            if agree.mean() >= 0.5 and evidence > best:
                best, found = evidence, int(end)
    return found


def _shared_shape(new: np.ndarray, old: np.ndarray) -> int:
    """The same from the rises and falls at any offset, which survive rounding and another scale."""
    rises, falls = (np.nan_to_num(np.sign(np.diff(part))) for part in (new, old[::-1]))
    if not (rises.size and falls.size):
        return 0
    size = len(rises) + len(falls) - 1
    agreement = -np.fft.irfft(np.fft.rfft(rises, size) * np.fft.rfft(falls, size), size)
    shared = np.minimum(np.minimum(np.arange(size) + 1, size - np.arange(size)), min(len(rises), len(falls)))
    scores = np.where(agreement > 0.8 * shared, agreement / np.sqrt(shared), 0)
    return int(scores.argmax()) + 2 if scores.max() > _LEAST_SCORE else 0


def unseen(y: pd.Series, old: pd.Series, file: str) -> pd.Series:
    """The returns of a file that follow the saved ones."""
    time, saved = TimeIndex(y.index), TimeIndex(old.index)
    if (later := saved.is_later(time)) is not None:
        if saved.dates.is_unique:  # type: ignore[union-attr]
            rows = TimeIndex(y.index[~later]).rows_in(saved) if not later.all() else np.zeros(0, int)
            _require_same(y[~later].to_numpy()[rows >= 0], old.to_numpy()[rows[rows >= 0]], file)
        return y[later]
    # Without dates, a file may repeat the history or its end, with some values revised.
    new, known = y.to_numpy(), old.to_numpy()
    if end := _shared_end(new, known) or _shared_shape(new, known):
        # A row that was inserted or removed shifts all before it, so only a whole history is compared in full.
        stop, offset = min(end, len(new)), len(known) - end
        start = max(0, -offset, stop - _COMPARED if offset else 0)
        _require_same(new[start:stop], known[start + offset : stop + offset], file)
    return y.iloc[end:]
