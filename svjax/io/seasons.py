"""Read tables of years by months or quarters, which hold one series."""

import re
from collections.abc import Sequence
from itertools import dropwhile

import numpy as np
import pandas as pd

from svjax.errors import InputError
from svjax.io.columns import TextColumn, note_left_out
from svjax.io.dates import PART_NAMES, month_of, quarter_of
from svjax.io.grid import Grid
from svjax.io.lookup import loose
from svjax.io.notes import Notes, decision, some
from svjax.io.numbers import NUMBER
from svjax.io.text import WHITESPACE
from svjax.messages import Option

YEAR = re.compile(r"(?:1[6-9]|2[01])\d\d")
# Statistical offices flag a figure as preliminary, revised or estimated.
FLAGGED = re.compile(r"([-\d.,]*\d|:)(?: ?\([A-Za-z]\)| [bcdefnprsuz]{1,3})")
#: The most labels to expect for one year: its months, and any averages beside them.
MOST_LABELS = 30


def cell_at(cells: list[str], j: int) -> str:
    """Return a row's cell as it is written, or "" if the row is too short."""
    return cells[j] if j < len(cells) else ""


def _year_in(cells: list[str], j: int) -> str:
    """Return a row's cell if it is a year, or else ""."""
    cell = cell_at(cells, j).removesuffix(".0")
    return cell if YEAR.fullmatch(cell) else ""


def seasons_in(labels: Sequence[str]) -> dict[int, str]:
    """Return the positions of a year's twelve months or four quarters among the labels.

    Each position maps to a suffix for the year, such as M03. The result is empty unless the set is complete.
    """
    for mark, number_of, count in (("M", month_of, 12), ("Q", quarter_of, 4)):
        found = {j: number for j, label in enumerate(labels) if (number := number_of(label))}
        plain = [label for j, label in enumerate(labels) if j in found and label.isdigit()]
        # A label such as Q5 or 13 shows that these are quintiles or maturities.
        beyond = any(re.fullmatch(rf"[Qq]?{count + 1}", label) for label in labels)
        if sorted(found.values()) == list(range(1, count + 1)) and not beyond and not (plain and count == 4):
            return {j: f"{mark}{number:02}" for j, number in found.items()}
    return {}


def require_calendar_order(seasons: dict[int, str], labels: Sequence[str]) -> None:
    """Refuse a year whose months or quarters don't run from the first to the last, or the other way."""
    if list(seasons.values()) not in (sorted(seasons.values()), sorted(seasons.values(), reverse=True)):
        raise InputError(
            f"Its years start in {labels[min(seasons)]!r}, so the calendar year of each value is in doubt. "
            "Give the table a row for each date."
        )


def value_column(
    name: str, aliases: list[str], written: pd.Series, grid: Grid, by_place: str, notes: Notes
) -> TextColumn:
    """Return a column of these cells, without flags such as (P) for preliminary."""
    bare = [flagged[1] if (flagged := FLAGGED.fullmatch(cell)) else cell for cell in written]
    if bare != written.tolist():
        notes.append("figures without their flags, such as (P)")
    cells = pd.Series([grid.cell([cell], 0) for cell in bare], written.index, dtype=object)
    return TextColumn(name, aliases, "number" if cells.any() else "empty", cells, written, by_place)


def with_dates(dates: pd.Series, columns: list[TextColumn]) -> list[TextColumn]:
    """Return a column of dates followed by these columns, without the leading and trailing rows that are empty."""
    filled = np.any([column.cells != "" for column in columns if column.kind != "text"], axis=0)
    kept = np.maximum.accumulate(filled) & np.maximum.accumulate(filled[::-1])[::-1]
    return [
        TextColumn(c.name, c.aliases, c.kind, c.cells[kept], c.written[kept], c.by_place)
        for c in (TextColumn("date", [], "date", dates, dates, ""), *columns)
    ]


def one_series(
    grid: Grid, top: int, dates: dict[tuple[int, int], str], labels: dict[int, str], notes: Notes
) -> list[TextColumn]:
    """Return the cells at the rows and columns in `dates` as one series.

    The text columns in `labels` come with it, since they may show that the table stacks several series.
    """
    dates = dict(sorted(dates.items(), key=lambda item: item[1]))
    index = pd.Index([f"{grid.lines[i]}, cell {j + 1}" for i, j in dates], dtype=object)
    titles = (row[1] for row in grid.rows[:top] if len(row) > 1 and loose(row[0]).rstrip(":") == "series id")
    written = pd.Series([cell_at(grid.rows[i], j) for i, j in dates], index, dtype=object)
    columns = [value_column(next(titles, "") or "value", ["value"], written, grid, "", notes)]
    for j, name in labels.items():
        cells = pd.Series([cell_at(grid.rows[i], j) for i, _ in dates], index, dtype=object)
        columns.append(TextColumn(name, [], "text", cells, cells, f"column{j + 1}"))
    return with_dates(pd.Series(list(dates.values()), index, dtype=object), columns)


def note_margins(grid: Grid, top: int, end: int, others: Sequence[str], notes: Notes) -> None:
    """Note the lines around the table as left out. `others` are the labels of rows or columns left out inside it."""
    note_left_out(grid, top, top + 1, end, notes)
    if others := list(filter(None, others)):
        notes.append(f"left out {some(map(repr, others), 5)}")


def years_by_months(grid: Grid, top: int, notes: Notes) -> list[TextColumn] | None:
    """Return the series under the row `top`, if that row is a header of months or quarters."""
    header = grid.rows[top]
    named = any(label.lower() in PART_NAMES["year"] for label in header)
    if header and not named and (month_of(header[0]) or quarter_of(header[0])):  # R gives the years no name.
        header = ["", *header]
    seasons = seasons_in(header[:MOST_LABELS])
    if not seasons:
        return None
    # A row of units may stand between the header and the numbers.
    below = list(dropwhile(lambda i: not any(map(NUMBER.fullmatch, grid.rows[i])), range(top + 1, len(grid.rows))))
    sides = [j for j in range(len(header)) if j < min(seasons) or header[j].lower() in PART_NAMES["year"]]
    side = next((j for j in sides if below and _year_in(grid.rows[below[0]], j)), None)
    if side is None:
        return None
    require_calendar_order(seasons, header)
    end = max(i for i in below if _year_in(grid.rows[i], side)) + 1
    years = {i: _year_in(grid.rows[i], side) for i in below if i < end and any(grid.rows[i]) and grid.rows[i] != header}
    latest = max(years.values())
    for i, year in years.items():
        cells = grid.rows[i]
        if not year:
            raise InputError(
                f"Line {grid.lines[i]} has {cell_at(cells, side)[:60]!r} in the column of years. Correct it, or give ",
                Option("skip_rows", ...),
                " to read a table below it.",
            )
        # Spaces don't show which months a short row lacks. Those of the last year are the ones still to come.
        short = grid.sep == WHITESPACE and len(cells) <= max(seasons) and (year < latest or header[max(seasons) + 1 :])
        if short or any(cells[len(header) :]):
            raise InputError(
                f"Line {grid.lines[i]} has {len(cells)} cells where {len(header)} are expected. Quote numbers that "
                "hold the separator, and mark empty cells with NA."
            )
    notes.append(decision("a row for each year, as one series", "date_column"))
    others = [label for j, label in enumerate(header) if j > min(seasons) and j not in (side, *seasons)]
    note_margins(grid, top, end, others, notes)
    dates = {(i, j): year + season for i, year in years.items() for j, season in seasons.items()}
    return one_series(grid, top, dates, {j: header[j] for j in range(min(seasons)) if j != side and header[j]}, notes)
