"""Cut a grid into named columns of text."""

import re
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from svjax.errors import InputError
from svjax.io.body import find_body, observation_rows
from svjax.io.grid import SAMPLE, Grid, kind_of, spread
from svjax.io.header import Header, code_rows, column_names, find_header
from svjax.io.notes import Notes, decision
from svjax.io.numeric_dates import numbers_are_dates
from svjax.io.text import WHITESPACE
from svjax.messages import Option, counted

_CLOCK_DIGITS = re.compile(r"([0-2]\d)([0-5]\d)([0-5]\d)")


@dataclass(eq=False)
class TextColumn:
    """A column of text, indexed by line.

    Attributes:
        aliases: The column's cells in each row of the header.
        kind: What the column holds: "number", "date", "time", "text", "counter" or "empty".
        cells: The column's cells, which are empty where a value is missing.
        written: The cells as the file has them, with their markers of missing values.
        by_place: A name by position, such as column3, which tells apart columns with the same name.
    """

    name: str
    aliases: list[str]
    kind: str
    cells: pd.Series
    written: pd.Series
    by_place: str

    @cached_property
    def present(self) -> pd.Series:
        """The cells that aren't missing."""
        filled = self.cells.to_numpy() != ""
        return pd.Series(self.cells.to_numpy()[filled], self.cells.index[filled], object, self.name)

    @property
    def is_row(self) -> bool:
        """Whether the values run along one line of the file, as in a table with its dates across the top.

        The index then numbers the cells of that line, and the index's name is the line's number.
        """
        return self.cells.index.name is not None


def _left_out(grid: Grid, positions: range, place: str) -> list[str]:
    """Return a note that these rows were left out, if any of them has text."""
    skipped = [i for i in positions if any(grid.rows[i])]
    if not skipped:
        return []
    count = counted(len(skipped), "line")
    text = " ".join(filter(None, grid.rows[skipped[0]]))
    return [f"left out {count} {place}, from line {grid.lines[skipped[0]]}, {text[:40]!r}"]


def note_left_out(grid: Grid, top: int, first: int, end: int, notes: Notes) -> None:
    """Note the lines above the header's `top` and from `end` on as left out, and keep their text in `notes.margins`."""
    notes += _left_out(grid, range(top), "above the table")
    notes += _left_out(grid, range(end, len(grid.rows)), "below the table")
    margins = grid.skipped + grid.rows[: min(first, SAMPLE)] + grid.rows[end : end + SAMPLE]
    notes.margins += [" ".join(filter(None, cells)) for cells in margins]


def _check_widths(grid: Grid, lines: pd.Index, rows: list[list[str]], header: Header) -> None:
    """Refuse a row whose count of cells suggests that its values have shifted."""
    named = max((j + 1 for row in header for j, cell in enumerate(row) if cell), default=0)
    # A cell beyond the header's width is probably half of a number that was split at its comma.
    ragged = len({len(cells) for cells in rows if cells}) > 1
    widest = max(named, 1) if header and (ragged or grid.sep == ",") else max(grid.width, named)
    gaps_could_shift = (grid.sep == WHITESPACE or not header) and len(grid.numbers) > 1
    for line, cells in zip(lines, rows, strict=True):
        if any(cells[widest:]) or (gaps_could_shift and 1 < len(cells) < grid.width):
            raise InputError(
                f"Line {line} has {len(cells)} cells where {widest} are expected. Quote numbers that hold the "
                "separator, mark empty cells, or give ",
                Option("sep", ...),
                " or ",
                Option("skip_rows", ...),
                ".",
            )


def _kind_of_digits(name: str, sample: list[str], headed: bool, dated: bool) -> str:
    """Say whether a column of digits holds numbers, dates or times. `dated` says that another one holds dates."""
    if dated:
        return "time" if name.strip("<>").lower() == "time" and all(map(_CLOCK_DIGITS.fullmatch, sample)) else "number"
    return "date" if (headed or len(sample[0]) == 8) and numbers_are_dates(name, sample) else "number"


def _are_row_numbers(name: str, sample: list[str]) -> bool:
    """Say whether a first column of numbers only counts the rows. Falling ones may be years, newest first."""
    return (
        name in ("", "index", "Unnamed: 0")
        and all(map(str.isdecimal, sample))
        and float(sample[0]) <= float(sample[-1])
    )


def find_columns(grid: Grid, notes: Notes) -> list[TextColumn]:
    """Return the table's columns, and add the lines that were left out to `notes`."""
    body = find_body(grid)
    codes = code_rows(grid, body.start)
    header, top = find_header(grid, codes.start)
    note_left_out(grid, top, body.start, body.stop, notes)
    notes += _left_out(grid, codes, "of codes under the header")
    if header and not (grid.dates or grid.stamped or codes):
        # Without dates, a row of empty cells under the header is a missing observation.
        while grid.width > 1 and grid.rows[body.start - 1] == [""] * grid.width:
            body = range(body.start - 1, body.stop)
    positions = observation_rows(grid, body)
    if not positions:
        raise InputError("It has no rows of numbers.")
    lines = pd.Index([grid.lines[i] for i in positions])
    rows = [grid.rows[i] for i in positions]
    _check_widths(grid, lines, rows, header)
    if not header and rows[0] == ["0"]:  # It is also the name that pandas gives a series without one.
        notes.append(decision(f"the 0 in line {lines[0]} as a value, not a name", "skip_rows"))

    width = max([grid.width, *map(len, header)])
    header = [row + [""] * (width - len(row)) for row in header]
    columns = []
    dated = bool(grid.dates)
    for j, name in enumerate(column_names(grid, header, width)):
        cells = [grid.cell(row, j) for row in rows]
        sample = spread([cell for cell in cells if cell])
        aliases = [row[j] for row in header if row[j]]
        kind = kind_of(sample)
        if kind == "number" and width > 1:
            kind = _kind_of_digits(aliases[-1] if aliases else "", sample, bool(header), dated)
            dated = dated or (kind == "date" and len(sample[0]) > 4)  # After the year may come the whole date.
            if kind == "time":
                cells = [_CLOCK_DIGITS.sub(r"\1:\2:\3", cell) for cell in cells]
            elif kind == "number" and j == 0 and header and _are_row_numbers(name, sample):
                kind = "counter"
            elif kind == "number" and j == 0 and grid.stamped and dated and header and not name:
                kind = "counter"  # It repeats the dates as yyyymm.
        if name or kind != "empty":
            name = (aliases[-1] if kind == "date" and aliases else name) or f"column{j + 1}"
            texts = pd.Series(cells, lines, object)
            written = pd.Series([row[j] if j < len(row) else "" for row in rows], lines, object)
            columns.append(TextColumn(name, aliases, kind, texts, written, f"column{j + 1}"))
    return columns
