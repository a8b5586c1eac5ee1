"""Find the column that dates a table's rows, and read it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from svjax.errors import InputError
from svjax.io.columns import Column
from svjax.io.date_parts import joined_dates
from svjax.io.dates import DATE_WORD, from_text, not_a_date
from svjax.io.grid import spread
from svjax.io.layout import Layout
from svjax.io.lookup import find_column
from svjax.io.notes import place
from svjax.io.numeric_dates import as_number, from_numbers, looks_dated

_DATE_NAMES = ("date", "dates", "datum", "datetime", "timestamp", "time", "period")
_FEWEST_TO_FALL, _MOST_TRIED = 20, 12


def _stem(column: Column | pd.Series) -> str:
    """The name without the number that tells copies apart, as in Date.1."""
    return str(column.name).lower().strip("<>._ 0123456789")


def _resembles_dates(column: Column, layout: Layout) -> bool:
    sample = spread(column.present.tolist())
    named = layout.date_format or DATE_WORD.search(column.name)
    form = r"\d{4}|\d\D+\d|\d-[^\W\d]{3}" if named else r"\b(19|20)\d\d(\b|[年년])"
    return all(re.search(form, cell) for cell in sample) and len(set(sample)) > 1


def _by_steps(columns: Sequence[Column], notes: list[str]) -> list[Column]:
    """The first column of numbers that steps as only dates do, whatever its name."""
    numeric = [column for column in columns if column.kind in ("number", "counter")]
    for column in numeric[:_MOST_TRIED] if len(numeric) > 1 else ():
        verdict = looks_dated(column.present, column is columns[0], bool(column.aliases))
        if verdict:
            return [column]
        if verdict is None:
            notes.append(f"no dates from {column.name!r}, though it may hold some (--date-column)")
    return []


def _date_column(columns: Sequence[Column], layout: Layout, notes: list[str]) -> Column | None:
    found = [column for column in columns if column.kind == "date"]
    if len({_stem(column) for column in found}) > 1:
        # The others are such as the year, or the day of a download or of a delisting.
        found.sort(key=lambda c: (_stem(c) != "date", c.present.nunique() == 1, c.present.str.len().max() <= 4))
        notes.append(f"dates from {found[0].name!r} (--date-column)")
    # Dates that went unread could hide a file in reverse order.
    found = found or [c for c in columns if c.kind == "text" and _resembles_dates(c, layout)]
    if not found and layout.date_format:
        found = [column for column in columns if _stem(column) in _DATE_NAMES]
    return next(iter(found or _by_steps(columns, notes)), None)


def _check_unread(columns: Sequence[Column], notes: list[str]) -> None:
    """Mention a column of times in no known form. Refuse it if it falls, as the rows may then be newest first."""
    for column in columns if len(columns) > 1 else ():
        named, leading, cells = _stem(column) in _DATE_NAMES, column is columns[0], column.present
        if (named or leading) and column.kind in ("number", "time"):
            steps = pd.to_numeric(cells.str.replace(":", ""), errors="coerce").diff().dropna()
            if (steps < 0).mean() > 0.75 if named else len(steps) >= _FEWEST_TO_FALL and (steps < 0).all():
                raise InputError(
                    f"{place(cells, 0)} has {cells.iloc[0]!r} in the column {column.name!r}, which is no known "
                    "form of date and seems to be newest first. Give date_format= (--date-format), or "
                    'date_column="none" (--date-column) to keep the order.'
                )
        numbered = leading and column.kind == "text" and all(re.search(r"\d", cell) for cell in spread(cells.tolist()))
        if len(cells) and (DATE_WORD.fullmatch(_stem(column)) or numbered or column.kind == "time"):
            notes.append(
                f"no dates from {column.name!r}, as {cells.iloc[0][:30]!r} is in no known form (--date-format)"
            )


def find_dates(columns: Sequence[Column], layout: Layout, notes: list[str]) -> pd.Series | None:
    """The text of each row's date, with any time. The columns that it comes from become of the kind "date"."""
    wanted = layout.date_column
    if wanted == "none":
        return None
    if wanted is not None or (cells := joined_dates(columns, notes)) is None:
        column = find_column(wanted, columns, notes, text=True) if wanted else _date_column(columns, layout, notes)
        if column is None:
            _check_unread(columns, notes)
            return None
        column.kind, cells = "date", column.cells.rename(column.name)
    times = [other.cells[cells.index] for other in columns if other.kind == "time"]
    return (cells + " " + times[0]).str.strip().rename(cells.name) if times else cells


def blocks(
    dates: pd.Series, columns: Sequence[Column], layout: Layout, notes: list[str]
) -> list[tuple[pd.Series, list[Column]]]:
    """Dates and the columns that they belong to. Bloomberg sets series side by side, each with its own dates."""
    found: list[tuple[pd.Series, list[Column]]] = [(dates, [])]
    twins = [column for column in columns if column.kind == "date" and _stem(column) == _stem(dates)]
    for column in columns:
        after_numbers = column in twins[1:] and any(other.kind == "number" for other in found[-1][1])
        if after_numbers and layout.date_column is None:
            found.append((column.cells.rename(dates.name), []))
            notes.append("each column on the dates to its left (--date-column)")
        found[-1][1].append(column)
    return found


def parse_dates(cells: pd.Series, layout: Layout, notes: list[str]) -> pd.DatetimeIndex:
    """The dates of cells that are indexed by line. They carry no time zone."""
    if cells.empty:
        raise InputError(f"The date column {cells.name!r} is empty. Choose another with date_column= (--date-column).")
    if layout.date_format:
        try:
            found = pd.DatetimeIndex(pd.to_datetime(cells, format=layout.date_format, errors="coerce", utc=True))
        except (ValueError, re.error) as error:
            raise InputError(f"date_format={layout.date_format!r} can't be used: {error}") from None
    elif not np.isnan(as_number(cells.iloc[len(cells) // 2])):
        found = from_numbers(cells)
        if not found.hasnans:
            first, last = (found[end].date() for end in (0, -1))
            notes.append(f"{cells.iloc[0]} to {cells.iloc[-1]} as the dates {first} to {last} (--date-format)")
    else:
        return from_text(cells, layout.dayfirst, notes)
    if found.hasnans:
        raise not_a_date(cells, int(np.argmax(found.isna())))
    return found.tz_localize(None).as_unit("us").rename(None)
