"""Cut a grid into named columns of text."""

import re
from dataclasses import dataclass

import pandas as pd

from svjax.errors import InputError
from svjax.io.body import find_body, observations
from svjax.io.dates import numbers_are_dates
from svjax.io.grid import Grid, kind_of, spread
from svjax.io.header import Header, column_names, find_header
from svjax.io.sources import WHITESPACE

_CLOCK_DIGITS = re.compile(r"([0-2]\d)([0-5]\d)([0-5]\d)")


@dataclass(eq=False)
class Column:
    """A column's cells, indexed by line and empty where missing. `aliases` are the other cells of its header."""

    name: str
    aliases: list[str]
    kind: str  # "number", "date", "time", "text" or "empty"
    cells: pd.Series

    @property
    def present(self) -> pd.Series:
        return self.cells[self.cells != ""].rename(self.name)


def _left_out(grid: Grid, positions: range, place: str) -> list[str]:
    """A note on these rows, if any has text."""
    if not (skipped := [i for i in positions if any(grid.rows[i])]):
        return []
    count, text = f"{len(skipped)} line{'s' * (len(skipped) > 1)}", " ".join(filter(None, grid.rows[skipped[0]]))
    return [f"left out {count} {place} the table, from line {grid.lines[skipped[0]]}, {text[:40]!r}"]


def _check_widths(grid: Grid, lines: pd.Index, rows: list[list[str]], header: Header) -> None:
    named = max((j + 1 for row in header for j, cell in enumerate(row) if cell), default=0)
    # Under a header that stops short, a ragged extra cell is half of a number.
    ragged = len({len(cells) for cells in rows if cells}) > 1
    widest = max(named, 1) if header and (ragged or grid.sep == ",") else max(grid.width, named)
    gaps_could_shift = (grid.sep == WHITESPACE or not header) and len(grid.numbers) > 1
    for line, cells in zip(lines, rows, strict=True):
        if any(cells[widest:]) or (gaps_could_shift and 1 < len(cells) < grid.width):
            raise InputError(
                f"Line {line} has {len(cells)} cells where {widest} are expected. Quote numbers that hold the "
                "separator, mark empty cells, or give sep= (--sep) or skip_rows= (--skip-rows)."
            )


def _kind_of_digits(name: str, sample: list[str], headed: bool, dated: bool) -> str:
    """What a column of numbers holds, where `dated` says that another column holds dates."""
    if dated:
        return "time" if name.strip("<>").lower() == "time" and all(map(_CLOCK_DIGITS.fullmatch, sample)) else "number"
    return "date" if (headed or len(sample[0]) == 8) and numbers_are_dates(name, sample) else "number"


def _are_row_numbers(name: str, sample: list[str]) -> bool:
    """Whether a first column of numbers only counts the rows. Falling ones may be years, newest first."""
    return name in ("", "index", "Unnamed: 0") and all(map(str.isdigit, sample)) and int(sample[0]) <= int(sample[-1])


def find_columns(grid: Grid, notes: list[str]) -> list[Column]:
    """The table's columns. Adds the lines that were left out to `notes`."""
    body = find_body(grid)
    header, top = find_header(grid, body.start)
    notes += _left_out(grid, range(top), "above") + _left_out(grid, range(body.stop, len(grid.rows)), "below")
    positions = observations(grid, body)
    lines, rows = pd.Index([grid.lines[i] for i in positions]), [grid.rows[i] for i in positions]
    _check_widths(grid, lines, rows, header)
    if not header and rows[0] == ["0"]:  # It is also the name that pandas gives a series without one.
        notes.append(f"the 0 in line {lines[0]} as a value, not a name (--skip-rows)")

    width = max([grid.width, *map(len, header)])
    header = [row + [""] * (width - len(row)) for row in header]
    columns: list[Column] = []
    for j, name in enumerate(column_names(grid, header, width)):
        cells = [grid.cell(row, j) for row in rows]
        sample, aliases = spread([cell for cell in cells if cell]), [row[j] for row in header if row[j]]
        kind = kind_of(sample)
        if kind == "number" and width > 1:
            dated = bool(grid.dates) or any(column.kind == "date" for column in columns)
            kind = _kind_of_digits(aliases[-1] if aliases else "", sample, bool(header), dated)
            if kind == "time":
                cells = [_CLOCK_DIGITS.sub(r"\1:\2:\3", cell) for cell in cells]
            elif kind == "number" and j == 0 and header and _are_row_numbers(name, sample):
                continue
        if name or kind != "empty":
            name = (aliases[-1] if kind == "date" and aliases else name) or f"column{j + 1}"
            columns.append(Column(name, aliases, kind, pd.Series(cells, lines, dtype=object)))
    return columns
