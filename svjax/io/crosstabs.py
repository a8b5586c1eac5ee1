"""Read tables whose dates run across the top."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from svjax.errors import InputError
from svjax.io.columns import TextColumn
from svjax.io.dates import DATE, DATE_WORD, month_of, quarter_of
from svjax.io.grid import SAMPLE, Grid, repeated, spread
from svjax.io.layout import FileLayout
from svjax.io.lookup import find_column, loose
from svjax.io.notes import Notes, decision
from svjax.io.numbers import NUMBER
from svjax.io.numeric_dates import from_numbers
from svjax.io.seasons import (
    FLAGGED,
    MOST_LABELS,
    YEAR,
    cell_at,
    note_margins,
    one_series,
    require_calendar_order,
    seasons_in,
    value_column,
    with_dates,
    years_by_months,
)
from svjax.io.text import WHITESPACE

_NUMERIC_DATE = re.compile(rf"{YEAR.pattern}(?:[1-4]|\.\d\d?|(?:0[1-9]|1[0-2])(?:[0-3]\d)?)?")
# Programs put letters before a name that starts with a digit. The World Bank writes 1960 [YR1960].
_DECORATED_DATE = re.compile(r"(?:(?:x|y|yr|fy|year)[_ ]?(?=\d{4}))?(.*?)(?: \[\w+\])?", re.IGNORECASE)
_FEWEST_DATES = 3


def _date_in(cell: str) -> str:
    """Return the date that a header cell gives, or ""."""
    match = _DECORATED_DATE.fullmatch(" ".join(cell.split())) if len(cell) < 50 else None
    return match[1] if match and (_NUMERIC_DATE.fullmatch(match[1]) or DATE.fullmatch(match[1])) else ""


def _season_suffix(cell: str) -> str:
    """Return the month or the quarter that a header cell names, such as M3 or Q1, or else ""."""
    if month := month_of(cell):
        return f"M{month}"
    quarter = quarter_of(cell)
    return f"Q{quarter}" if quarter else ""


def _step_as_dates(grid: Grid, top: int, numbers: dict[int, str]) -> bool:
    """Say whether a row's numbers are dates, and not prices near 2,000.

    Dates step evenly, and have no names above them.
    """
    above = [cell_at(grid.rows[top - 1], j) for j in numbers] if top else []
    if all(above) and len(set(above)) > 1:
        return False
    dates = from_numbers(pd.Series(list(numbers.values())))
    steps = np.diff(12 * dates.year + dates.month if (dates.day == 1).all() else np.arange(len(dates)))
    ordered = dates.is_unique and (dates.is_monotonic_increasing or dates.is_monotonic_decreasing)
    return bool(ordered and len(steps) and np.mean(steps == np.median(steps)) > 0.5 and abs(np.median(steps)) <= 120)


def _dates_in(grid: Grid, top: int) -> tuple[dict[int, str], int]:
    """Return the dates in this header row by position, and the number of rows that they take.

    They take two rows if years stand over months or quarters.
    """
    header = grid.rows[top]
    under = grid.rows[top + 1] if top + 1 < len(grid.rows) else []
    if any(map(YEAR.fullmatch, header)) and not any(map(NUMBER.fullmatch, under)):
        years = repeated([cell_at(header, j) for j in range(len(under))])
        seasons = list(map(_season_suffix, under))
        if found := {j: years[j] + season for j, season in enumerate(seasons) if season and YEAR.fullmatch(years[j])}:
            return found, 2
    if any(NUMBER.fullmatch(cell) and not _date_in(cell) for cell in header):
        return {}, 1
    found = {j: date for j, cell in enumerate(header) if (date := _date_in(cell))}
    # Yearly figures may stand among the months and quarters.
    forms = {j: "year" if YEAR.fullmatch(date) else "q" in date.lower() for j, date in found.items()}
    counts = Counter(forms.values())
    commonest = max(counts, key=counts.__getitem__, default=None)
    found = {j: date for j, date in found.items() if forms[j] == commonest}
    numeric = len(found) >= _FEWEST_DATES and all(map(_NUMERIC_DATE.fullmatch, found.values()))
    if numeric and not _step_as_dates(grid, top, found):
        return {}, 1
    return found, 1


def _runs_across(grid: Grid, header: list[str], dates: dict[int, str], body: list[int]) -> bool:
    """Say whether the dates at the top are those of the values.

    A table of expiries or of vintages has its own dates down the side.
    """
    sample = [grid.rows[i] for i in spread(body)]
    values = [cell for row in sample for j in spread(list(dates)) if (cell := grid.cell(row, j))]
    numbers = [cell for cell in values if NUMBER.fullmatch(cell) or FLAGGED.fullmatch(cell)]
    if 2 * len(numbers) <= len(values):
        return False
    sides = {j: [cell_at(row, j) for row in sample] for j in range(min(dates))}
    for j, cells in sides.items():
        dated = 2 * sum(map(bool, map(_date_in, cells))) > len(cells)
        surely = j == 0 and (grid.stamped or 0 in grid.dates or not header[0])
        if dated and (surely or (DATE_WORD.search(header[j]) and len(set(cells)) > 1)):
            return False
    named = any(cell and not NUMBER.fullmatch(cell) for cells in sides.values() for cell in cells)
    # If the cells below are dates too, the top row is data and no header. But a named row's values may look like years.
    headed = any(not _date_in(cell) or (named and YEAR.fullmatch(cell)) for cell in numbers)
    return headed and (named or len(dates) > len(body))


def _row_names(
    grid: Grid, header: list[str], body: list[int], width: int, layout: FileLayout, notes: Notes
) -> list[str]:
    """Return a name for each row: the first label that differs throughout, or else all those that vary."""
    sides = [pd.Series([cell_at(grid.rows[i], j) for i in body], dtype=object) for j in range(width)]
    if layout.by:
        columns = [
            TextColumn(cell_at(header, j), [], "text", side, side, f"column{j + 1}") for j, side in enumerate(sides)
        ]
        chosen = [find_column(name, columns, notes, text=True).cells for name in layout.by]
    else:
        words = [side for side in sides if any(cell and not NUMBER.fullmatch(cell) for cell in side)] or sides
        chosen = [side for side in words if side.is_unique][:1] or [side for side in words if side.nunique() > 1]
    return [" ".join(filter(None, (side[k] for side in chosen))) or f"line{grid.lines[i]}" for k, i in enumerate(body)]


def _dates_across(grid: Grid, top: int, layout: FileLayout, notes: Notes) -> list[TextColumn] | None:
    """Return a column of dates and one for each row below the row `top`, if that row holds dates."""
    header = grid.rows[top]
    dates, height = _dates_in(grid, top)
    if len(dates) < _FEWEST_DATES:
        return None
    below = range(top + height, len(grid.rows))
    start = min(dates)
    again = next((i for i in below if grid.rows[i][start:] == header[start:]), len(grid.rows))
    body = [i for i in range(below.start, again) if any(cell_at(grid.rows[i], j) for j in dates)]
    if not body or not _runs_across(grid, header, dates, body):
        return None
    width = max(map(len, grid.rows[top : top + height]))
    for i in body:
        if any(grid.rows[i][width:]) or (grid.sep == WHITESPACE and len(grid.rows[i]) != width):
            raise InputError(
                f"Line {grid.lines[i]} has {len(grid.rows[i])} cells where {width} are expected. Quote names and "
                "numbers that hold the separator, and mark empty cells with NA."
            )
    others = [label for j, label in enumerate(header) if j > start and j not in dates]
    names = _row_names(grid, header, body, start, layout, notes)
    are_years = all(map(YEAR.fullmatch, dates.values()))
    if are_years and len(names) < MOST_LABELS and (seasons := seasons_in(names)):
        require_calendar_order(seasons, names)
        notes.append(decision("a column for each year, as one series", "date_column"))
        note_margins(grid, top, body[-1] + 1, others + [n for k, n in enumerate(names) if k not in seasons], notes)
        places = {(body[k], j): year + season for j, year in dates.items() for k, season in seasons.items()}
        return one_series(grid, top, places, {}, notes)
    notes.append(decision("dates across the top, and a series in each row", "date_column"))
    bare = [grid.rows[i] for i in sorted(set(range(below.start, body[-1])) - set(body))]
    note_margins(grid, top, body[-1] + 1, others + [next(filter(None, row), "") for row in bare], notes)
    index = pd.Index([j + 1 for j in dates])
    columns = []
    for name, i in zip(names, body, strict=True):
        written = pd.Series([cell_at(grid.rows[i], j) for j in dates], index.rename(grid.lines[i]), dtype=object)
        aliases = list(filter(None, grid.rows[i][:start]))
        columns.append(value_column(name, aliases, written, grid, f"line{grid.lines[i]}", notes))
    return with_dates(pd.Series(list(dates.values()), index.rename(grid.lines[top]), dtype=object), columns)


def unfolded(grid: Grid, layout: FileLayout, wanted: Sequence[str], notes: Notes) -> list[TextColumn] | None:
    """Return a table with dates across the top, or a table of years by months, as ordinary columns.

    The result is None for any other table. It is also None if the user asked for a column such as Jan or 1991, so that
    the table is read as it stands.
    """
    names = {loose(name) for name in map(str, wanted) if month_of(name) or quarter_of(name) or _date_in(name)}
    for top, header in enumerate(grid.rows[:SAMPLE] if layout.date_column is None else ()):
        if names and names.intersection(map(loose, header)):
            return None
        if columns := years_by_months(grid, top, notes) or _dates_across(grid, top, layout, notes):
            return columns
    return None
