"""Find the column that dates a table's rows, and read it."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from svjax.errors import InputError
from svjax.io.columns import TextColumn
from svjax.io.date_parts import joined_dates
from svjax.io.dates import DATE_WORD, from_text, not_a_date
from svjax.io.grid import spread
from svjax.io.layout import FileLayout
from svjax.io.lookup import find_column
from svjax.io.notes import decision, place
from svjax.io.numeric_dates import as_number, from_numbers, looks_dated
from svjax.messages import Option

_DATE_NAMES = ("date", "dates", "datum", "datetime", "timestamp", "time", "period")
# A first column whose header doesn't suggest dates seems to be newest first only if it falls this many times.
_FEWEST_FALLING_STEPS = 20
_MOSTLY = 0.75
_MOST_COLUMNS_TRIED = 12
_YEAR_INSIDE = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")


def _stem(column: TextColumn | pd.Series) -> str:
    """Return the name without the number that tells copies apart, as in Date.1."""
    return str(column.name).lower().strip("<>._ 0123456789")


def _resembles_dates(column: TextColumn, layout: FileLayout) -> bool:
    """Say whether a column of text seems to hold dates, though in no known form."""
    sample = spread(column.present.tolist())
    named = layout.date_format or DATE_WORD.search(column.name)
    form = r"\d{4}|\d\D+\d|\d-[^\W\d]{3}" if named else r"\b(19|20)\d\d(\b|[年년])"
    return all(re.search(form, cell) for cell in sample) and len(set(sample)) > 1


def _by_steps(columns: Sequence[TextColumn], notes: list[str]) -> list[TextColumn]:
    """Find the first column of numbers that steps as only dates do, whatever its name. Return it in a list, or []."""
    numeric = [column for column in columns if column.kind in ("number", "counter")]
    for column in numeric[:_MOST_COLUMNS_TRIED] if len(numeric) > 1 else ():
        verdict = looks_dated(column.present, column is columns[0], bool(column.aliases))
        if verdict:
            return [column]
        if verdict is None:
            notes.append(decision(f"no dates from {column.name!r}, though it may hold some", "date_column"))
    return []


def _date_column(columns: Sequence[TextColumn], layout: FileLayout, notes: list[str]) -> TextColumn | None:
    """Choose the column that dates the rows, if any does."""
    found = [column for column in columns if column.kind == "date"]
    if len({_stem(column) for column in found}) > 1:
        # Other columns of dates may hold just the year, or the day of a download or of a delisting.
        found.sort(key=lambda c: (_stem(c) != "date", c.present.nunique() == 1, c.present.str.len().max() <= 4))
        notes.append(decision(f"dates from {found[0].name!r}", "date_column"))
    # Dates that went unread could hide a file in reverse order.
    found = found or [c for c in columns if c.kind == "text" and _resembles_dates(c, layout)]
    if not found and layout.date_format:
        found = [column for column in columns if _stem(column) in _DATE_NAMES]
    return next(iter(found or _by_steps(columns, notes)), None)


def _years_fall(cells: pd.Series) -> bool:
    """Say whether labels in any form each hold a year, and mostly fall by it and then by their other numbers."""
    keys = []
    for cell in spread(cells.tolist()):
        year = _YEAR_INSIDE.search(cell)
        if not year:
            return False
        keys.append([int(number) for number in (year[0], *re.findall(r"\d{1,9}", cell.replace(year[0], " ", 1)))])
    falls = [later < earlier for earlier, later in pairwise(keys) if later != earlier]
    return sum(falls) > _MOSTLY * len(falls)


def _seems_newest_first(column: TextColumn, named: bool) -> bool:
    """Say whether a column falls like dates in reverse order. `named` says that its header suggests dates."""
    if column.kind == "text":
        return _years_fall(column.present)
    if column.kind not in ("number", "time"):
        return False
    falls = pd.to_numeric(column.present.str.replace(":", ""), errors="coerce").diff().dropna() < 0
    return bool(falls.mean() > _MOSTLY if named else len(falls) >= _FEWEST_FALLING_STEPS and falls.all())


def _check_unread(columns: Sequence[TextColumn], notes: list[str]) -> None:
    """Mention a column of times in no known form. Refuse it if it falls, as the rows may then be newest first."""
    for column in columns if len(columns) > 1 else ():
        named = _stem(column) in _DATE_NAMES
        leading = column is columns[0]
        cells = column.present
        if (named or leading) and _seems_newest_first(column, named):
            raise InputError(
                f"{place(cells, 0)} has {cells.iloc[0]!r} in the column {column.name!r}, which is no known "
                "form of date and seems to be newest first. Give ",
                Option("date_format", ...),
                ", or ",
                Option("date_column", "none"),
                " to keep the order.",
            )
        numbered = leading and column.kind == "text" and all(re.search(r"\d", cell) for cell in spread(cells.tolist()))
        if len(cells) and (DATE_WORD.fullmatch(_stem(column)) or numbered or column.kind == "time"):
            text = f"no dates from {column.name!r}, as {cells.iloc[0][:30]!r} is in no known form"
            notes.append(decision(text, "date_format"))


def find_dates(columns: Sequence[TextColumn], layout: FileLayout, notes: list[str]) -> pd.Series | None:
    """Return the text of each row's date, with any time, or None if the rows have no dates.

    The columns that the text comes from get the kind "date".
    """
    wanted = layout.date_column
    if wanted == "none":
        return None
    cells = joined_dates(columns, notes) if wanted is None else None
    if cells is None:
        column = find_column(wanted, columns, notes, text=True) if wanted else _date_column(columns, layout, notes)
        if column is None:
            _check_unread(columns, notes)
            return None
        column.kind = "date"
        cells = column.cells.rename(column.name)
    times = [other.cells[cells.index] for other in columns if other.kind == "time"]
    if not times:
        return cells
    days = cells.str.replace(r"[ T]00:00(?::00)?$", "", regex=True)  # A typed cell of a date comes with midnight.
    return (days + " " + times[0]).str.strip().rename(cells.name)


def blocks(
    dates: pd.Series, columns: Sequence[TextColumn], layout: FileLayout, notes: list[str]
) -> list[tuple[pd.Series, list[TextColumn]]]:
    """Return each column of dates with the columns that it belongs to.

    Bloomberg sets series side by side, each with its own dates.
    """
    found: list[tuple[pd.Series, list[TextColumn]]] = [(dates, [])]
    twins = [column for column in columns if column.kind == "date" and _stem(column) == _stem(dates)]
    for column in columns:
        after_numbers = column in twins[1:] and any(other.kind == "number" for other in found[-1][1])
        if after_numbers and layout.date_column is None:
            found.append((column.cells.rename(dates.name), []))
            notes.append(decision("each column on the dates to its left", "date_column"))
        found[-1][1].append(column)
    return found


def parse_dates(cells: pd.Series, layout: FileLayout, notes: list[str]) -> pd.DatetimeIndex:
    """Return the dates of cells that are indexed by line, without a time zone."""
    if cells.empty:
        raise InputError(
            f"The date column {cells.name!r} is empty. Choose another with ", Option("date_column", ...), "."
        )
    if layout.date_format:
        try:
            found = pd.DatetimeIndex(pd.to_datetime(cells, format=layout.date_format, errors="coerce", utc=True))
        except (ValueError, re.error) as error:
            raise InputError(Option("date_format", layout.date_format), f" can't be used: {error}") from None
    elif not np.isnan(as_number(cells.iloc[len(cells) // 2])):
        found = from_numbers(cells)
        if not found.hasnans:
            first, last = (found[end].date() for end in (0, -1))
            notes.append(decision(f"{cells.iloc[0]} to {cells.iloc[-1]} as the dates {first} to {last}", "date_format"))
    else:
        return from_text(cells, layout.dayfirst, notes)
    if found.hasnans:
        raise not_a_date(cells, int(np.argmax(found.isna())))
    return found.tz_localize(None).as_unit("us").rename(None)
