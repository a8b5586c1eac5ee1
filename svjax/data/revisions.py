"""Merge rows that may repeat, fill, revise or continue a fit's data into the whole of today's data."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from svjax.data.dataset import Dataset
from svjax.data.overlaps import Overlap, typical_move
from svjax.data.time_index import TimeIndex
from svjax.errors import InputError, note
from svjax.messages import counted

# Rounding changes a vendor's past values a little. A revision is more than this share of a typical move.
_ROUNDING = 0.01
# Values that mostly differ by more than this share of their size belong to another series, or have other units.
_FOREIGN = 0.5
_FEWEST_TO_SEEM_FOREIGN = 5


class Revision(NamedTuple):
    """The effect of newly supplied rows on a fit's data.

    Attributes:
        past: The fit's y, x and volatility_x, with the new rows' values in place of the saved ones.
        later: The y, x and volatility_x of the rows that follow the fit's end.
        filled, revised: How many values were missing before, and how many were different.
    """

    past: tuple[Any, Any, Any]
    later: tuple[Any, Any, Any]
    filled: int
    revised: int

    def describe(self) -> str:
        """Return what the rows change as a clause, which is empty if they only repeat or continue the data."""
        counts = {"fills": (self.filled, "missing value"), "revises": (self.revised, "value")}
        return " and ".join(f"{verb} {counted(count, noun)}" for verb, (count, noun) in counts.items() if count)

    def whole(self, old: Dataset) -> tuple[Any, Any, Any]:
        """Return the y, x and volatility_x of all dates."""
        dataset = old.replaced(*self.past)
        if len(self.later[0]):
            dataset = dataset.extended(*self.later)
        return dataset.y, dataset.x, dataset.w


def _require_same_series(new: pd.DataFrame, old: pd.DataFrame, source: str) -> None:
    """Refuse values that differ so much from the saved ones on the same dates that they can't be a revision."""
    for place, name in enumerate(old.columns):
        both = pd.DataFrame({"new": new.iloc[:, place].to_numpy(), "old": old.iloc[:, place].to_numpy()}).dropna()
        both = both[both["old"] != 0]
        change = (both["new"] - both["old"]).abs().median()
        if len(both) >= _FEWEST_TO_SEEM_FOREIGN and change > _FOREIGN * both["old"].abs().median():
            where = f"{source} (column {name})" if old.shape[1] > 1 else source
            raise InputError(
                f"The values in {where} differ from the saved ones where they overlap. Check that they are the same "
                "series in the same units, or fit them afresh."
            )


def _with_inserted_dates(old: pd.Index, new: Any, overlap: Overlap, source: str) -> pd.Index:
    """Return the fit's labels, with any dates between them on which the new rows have a value."""
    ours, theirs = TimeIndex(old), TimeIndex(new.index)
    after_start = TimeIndex(old[:1]).is_later(theirs)
    if after_start is None or not ours.dates.is_unique:  # type: ignore[union-attr]
        return old
    has_value = pd.DataFrame(new).notna().any(axis=1).to_numpy()
    inserted = new.index[after_start & ~overlap.is_later & (overlap.rows < 0) & has_value]
    if len(inserted) and isinstance(old, pd.DatetimeIndex | pd.PeriodIndex) and inserted.dtype.kind == old.dtype.kind:
        return old.union(inserted).rename(old.name)
    if len(inserted):
        note(f"{source} has {counted(len(inserted), 'earlier date')} that the fit lacks. Use refit to take them in.")
    return old


def _overwritten(old: Any, new: Any, rows: np.ndarray) -> tuple[Any, int, int]:
    """Put new values into their `rows` of the old, and count those that fill a gap and those that revise a value."""
    merged, given = pd.DataFrame(old).copy(), pd.DataFrame(new)
    filled = revised = 0
    for place in range(merged.shape[1]):
        column = merged.iloc[:, place]
        is_given = (rows >= 0) & given.iloc[:, place].notna().to_numpy()
        before, after = column.to_numpy()[rows[is_given]], given.iloc[:, place].to_numpy()[is_given]
        was_missing = pd.isna(before)
        if column.dtype == "category":
            differs = before != after
        else:
            differs = np.abs(after - before) > _ROUNDING * typical_move(column.to_numpy())
        filled += int(was_missing.sum())
        revised += int(np.sum(differs & ~was_missing))
        merged.iloc[rows[is_given], place] = after
    return merged if old.ndim == 2 else merged.iloc[:, 0].rename(old.name), filled, revised


def revise(old: Dataset, y: Any, x: Any = None, w: Any = None, source: str = "y") -> Revision:
    """Match rows with a fit's data, by their dates or else by their values. A NaN in them erases nothing."""
    new = old.conforming(y, x, w)
    overlap = Overlap.of(new[0], old.y)
    is_shared = overlap.rows >= 0
    _require_same_series(pd.DataFrame(new[0])[is_shared], pd.DataFrame(old.y).iloc[overlap.rows[is_shared]], source)
    labels = _with_inserted_dates(old.y.index, new[0], overlap, source)
    is_longer = len(labels) > len(old.y)
    rows = TimeIndex(new[0].index).rows_in(TimeIndex(labels)) if is_longer else overlap.rows
    past, filled, revised = [], 0, 0
    for table, given in zip((old.y, old.x, old.w), new, strict=True):
        if table is not None:
            table, fills, revisions = _overwritten(table.reindex(labels) if is_longer else table, given, rows)
            filled += fills
            revised += revisions
        past.append(table)
    later = [None if given is None else given[overlap.is_later] for given in new]
    return Revision(tuple(past), tuple(later), filled, revised)  # type: ignore[arg-type]


def late_values(old: Dataset, y: Any, x: Any, w: Any) -> Revision | None:
    """Return the `Revision` if dated rows fill a missing value in a fit's data, and None otherwise."""
    is_later = old.time.is_later(TimeIndex(y.index)) if isinstance(y, pd.Series | pd.DataFrame) and len(y) else None
    if isinstance(y, pd.Series) and old.several_series:  # One row, whose date is its name.
        is_later = old.time.is_later(TimeIndex(pd.Index([y.name])))
    if is_later is None or is_later.all():
        return None
    revision = revise(old, y, x, w)
    return revision if revision.filled else None
