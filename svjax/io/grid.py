"""Find the table among a file's rows: its header, its body, and which columns hold dates and numbers."""

import re
from collections import Counter
from dataclasses import dataclass

import pandas as pd

from svjax.errors import InputError
from svjax.io.dates import DATE, DATE_WORD, TIME, numbers_are_dates
from svjax.io.layout import Layout
from svjax.io.numbers import MISSING, NUMBER
from svjax.io.sources import WHITESPACE, Rows

MOST_CELLS = 5 * 10**7
_SAMPLE = 60
Row = tuple[int, list[str]]


@dataclass
class Column:
    """A column's cells, indexed by line and empty where missing. `aliases` are the other cells of its header."""

    name: str
    aliases: list[str]
    kind: str  # "number", "date", "time", "text" or "empty"
    cells: pd.Series

    @property
    def present(self) -> pd.Series:
        return self.cells[self.cells != ""].rename(self.name)


def spread(values: list, count: int = _SAMPLE) -> list:
    """Some evenly spaced values."""
    return values[:: len(values) // count + 1]


def _kind(cells: list[str]) -> str:
    """What at least half of the cells are."""
    for kind, form in (("date", DATE), ("number", NUMBER), ("time", TIME)):
        if cells and 2 * sum(bool(form.fullmatch(cell)) for cell in cells) >= len(cells):
            return kind
    return "text" if cells else "empty"


class _Finder:
    def __init__(self, rows: Rows, layout: Layout, sep: str | None) -> None:
        self.sep, self.markers, self.rows, count = sep, MISSING | {marker.lower() for marker in layout.missing}, [], 0
        for line, cells in rows:
            if (count := count + len(cells) + 1) > MOST_CELLS:
                raise InputError(f"It is over the limit of {MOST_CELLS:,} cells. Split it, or pass arrays.")
            if line > layout.skip_rows:
                self.rows.append((line, [cell.strip() for cell in cells]))
        filled = spread([cells for _, cells in self.rows if any(cells)])
        valued = [cells for cells in filled if any(NUMBER.fullmatch(cell) or DATE.fullmatch(cell) for cell in cells)]
        if not valued:
            raise InputError("It has no numbers." if filled else "It is empty.")
        widths = Counter(map(len, valued))
        self.width = max(width for width, count in widths.items() if 3 * count >= max(widths.values()))
        kinds = [_kind([cell for cells in valued if (cell := self.cell(cells, j))]) for j in range(self.width)]
        self.numbers = [j for j, kind in enumerate(kinds) if kind in ("number", "empty")]
        self.dates = [j for j, kind in enumerate(kinds) if kind == "date"][:1]

    def cell(self, cells: list[str], j: int) -> str:
        return "" if j >= len(cells) or cells[j].lower() in self.markers else cells[j]

    def is_data(self, cells: list[str]) -> bool:
        values = [cell for j in self.numbers if (cell := self.cell(cells, j))]
        if self.dates:
            return bool(DATE.fullmatch(self.cell(cells, self.dates[0])))
        if not values:  # A marker or an empty string is a missing value, unlike a blank line.
            return len(cells) == self.width and (
                any(cells[j] for j in self.numbers) or (self.width == 1 and bool(self.sep))
            )
        label = self.cell(cells, 0)
        named = self.width > 1 and (DATE_WORD.search(label) or re.match(r"(total|sum|mean|average)\b", label, re.I))
        # Text that starts like a number is a faulty value, not a header or a footer.
        return not named and 2 * sum(
            bool(NUMBER.fullmatch(v) or re.fullmatch(r"[-+]?(\d[\d.,]+\w?\d*|inf)", v, re.I)) for v in values
        ) >= len(values) + (len(values) > 1)

    def body(self) -> tuple[int, int]:
        """The positions of the first row of data and of the one after the last."""
        rows = self.rows
        # A title may be a date or a number, but then a header follows it.
        first = next((i for i, row in enumerate(rows) if self.is_data(row[1]) and not self._is_title(i)), None)
        if first is None:
            raise InputError("It has no rows of numbers.")
        return first, next(i for i in reversed(range(len(rows))) if self.is_data(rows[i][1])) + 1

    def _is_title(self, position: int) -> bool:
        cells = self.rows[position][1]
        following = [row for _, row in self.rows[position + 1 : position + 6] if any(row)]
        lonely = self.width > 1 and sum(map(bool, cells)) == 1
        return lonely and any(not self.is_data(row) and not any(map(NUMBER.fullmatch, row)) for row in following[:2])

    def _aligned(self, cells: list[str]) -> list[str]:
        """A header row in the body's columns, or nothing if it doesn't fit."""
        cells = [cells[0].lstrip("#").strip(), *cells[1:]][cells[0] == "#" and len(cells) > self.width :]
        if len(cells) == self.width - 1 and not DATE_WORD.search(cells[0]) and self.sep:
            cells = ["", *cells]  # R leaves out the name of its row labels.
        if len(cells) > self.width and self.sep == WHITESPACE and len(self.numbers) == 1 and DATE_WORD.search(cells[0]):
            cells = [*cells[: self.width - 1], " ".join(cells[self.width - 1 :])]
        if len(cells) > self.width and self.sep == WHITESPACE:
            return []
        return cells + [""] * (self.width - len(cells))

    def header(self, first: int) -> tuple[list[list[str]], int]:
        """The header's rows, and the position of its first."""
        found: list[list[str]] = []
        top = first
        for position in reversed(range(max(0, first - 8), first)):
            raw = self.rows[position][1]
            if not any(cell.strip("-=_ ") for cell in raw) and not found:
                continue
            cells = self._aligned(raw) if any(raw) else []
            names = [cells[j] for j in self.numbers if cells and cells[j]]
            # pandas gives the index's name a row of its own.
            if not (2 * len(names) >= len(self.numbers) - (not found) > -1 and names) and (
                found or not DATE_WORD.search(raw[0])
            ):
                break
            found, top = [cells or [""] * self.width, *found], position
            if self.width == 1 or (names and DATE_WORD.search(cells[0]) and len(set(names)) == len(names)):
                break
        return found, top


def _names(header: list[list[str]], width: int, numbers: list[int]) -> list[str]:
    """One header row if it tells the number columns apart, and else the rows that vary, joined."""
    full = [row for row in header if any(row[j] for j in numbers)]
    distinct = [row for row in full if len({row[j] for j in numbers} - {""}) == sum(bool(row[j]) for j in numbers)]
    chosen = distinct[:1] or [row for row in full if len({row[j] for j in numbers}) > 1] or full[:1]
    return [" ".join(row[j] for row in chosen if row[j]) for j in range(width)]


def _check_widths(finder: _Finder, body: list[Row], header: list[list[str]]) -> None:
    named = max((j + 1 for row in header for j, cell in enumerate(row) if cell), default=0)
    # Under a header that stops short, a ragged extra cell is half of a number.
    ragged = len({len(cells) for _, cells in body if cells}) > 1
    widest = max(named, 1) if header and (ragged or finder.sep == ",") else max(finder.width, named)
    for line, cells in body:
        short = 1 < len(cells) < finder.width and (finder.sep == WHITESPACE or not header) and len(finder.numbers) > 1
        if any(cells[widest:]) or short:
            raise InputError(
                f"Line {line} has {len(cells)} cells where {widest} are expected. Quote numbers that hold the "
                "separator, mark empty cells, or give sep= (--sep) or skip_rows= (--skip-rows)."
            )


def find_columns(rows: Rows, layout: Layout, sep: str | None, notes: list[str]) -> list[Column]:
    """The table's columns. Adds the lines that were left out to `notes`."""
    finder = _Finder(rows, layout, sep)
    first, end = finder.body()
    header, top = finder.header(first)
    for part, place in ((finder.rows[:top], "above"), (finder.rows[end:], "below")):
        if skipped := [(line, " ".join(filter(None, cells))) for line, cells in part if any(cells)]:
            count = f"{len(skipped)} line{'s' * (len(skipped) > 1)}"
            notes.append(f"left out {count} {place} the table, from line {skipped[0][0]}, {skipped[0][1][:40]!r}")
    body = [row for row in finder.rows[first:end] if not (row[1] and row[1][0].startswith("# "))]
    # Without dates, an empty row is a missing observation. A blank line is one only in a single, single-spaced column.
    gaps = not finder.dates and (finder.width > 1 or len(body) < 9 or any(cells for _, cells in body[1::2]))
    body = [(line, cells) for line, cells in body if any(cells) or (gaps and (cells or finder.width == 1))]
    _check_widths(finder, body, header)

    width = max(finder.width, *map(len, header), 0)
    header = [row + [""] * (width - len(row)) for row in header]
    lines, names = pd.Index([line for line, _ in body]), _names(header, width, finder.numbers)
    columns: list[Column] = []
    for j, name in enumerate(names):
        cells = [finder.cell(row, j) for _, row in body]
        sample, aliases = spread([cell for cell in cells if cell]), [row[j] for row in header if row[j]]
        kind = _kind(sample)
        if (
            kind == "number"
            and width > 1
            and (header or len(sample[0]) == 8)
            and numbers_are_dates(aliases[-1] if aliases else "", sample)
        ):
            kind = "number" if any(column.kind == "date" for column in columns) or finder.dates else "date"
        counts = j == 0 and width > 1 and name in ("", "index", "Unnamed: 0") and kind == "number" and bool(header)
        if not (counts and all(cell.isdigit() for cell in sample)) and (name or kind != "empty"):
            name = (aliases[-1] if kind == "date" and aliases else name) or f"column{j + 1}"
            columns.append(Column(name, aliases, kind, pd.Series(cells, lines, dtype=object)))
    return columns
