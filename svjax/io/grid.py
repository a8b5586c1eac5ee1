"""Find the table among a file's rows: its header, its body, and which columns hold dates and numbers."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import pandas as pd

from svjax.errors import InputError
from svjax.io.dates import DATE, DATE_WORD, TIME, numbers_are_dates
from svjax.io.layout import Layout
from svjax.io.numbers import MISSING, NUMBER
from svjax.io.sources import WHITESPACE, Rows

MOST_CELLS = 5 * 10**7
_SAMPLE = 60
Row = tuple[int, list[str]]
_STAMP = re.compile(r"(?:1[89]|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d)?")  # yyyymm or yyyymmdd
_CLOCK_DIGITS = re.compile(r"([0-2]\d)([0-5]\d)([0-5]\d)")
_SUMMARY = re.compile(r"(?:total|sum|mean|average)\b", re.IGNORECASE)
# Text that starts like a date or a number is a faulty value, not a header or a footer. A maturity, 10Y, is a name.
_FAULTY_DATE = re.compile(r"\d+([-/.])\w+\1\w+\S?")
_FAULTY_NUMBER = re.compile(r"(?!\d+[wmy]$)[-+]?(?:\d[\d.,]+\w?\d*|inf)", re.IGNORECASE)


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
        # yyyymm and yyyymmdd look like numbers, but a row without one is no data.
        self.stamped = self.width > 1 and 2 * sum(bool(_STAMP.fullmatch(cells[0])) for cells in valued) > len(valued)
        self.numbers = [j for j, kind in enumerate(kinds) if kind in ("number", "empty") and j >= self.stamped]
        self.filled = [j for j in self.numbers if kinds[j] == "number"] or self.numbers
        self.dates = [j for j, kind in enumerate(kinds) if kind == "date"]

    def cell(self, cells: list[str], j: int) -> str:
        return "" if j >= len(cells) or cells[j].lower() in self.markers else cells[j]

    def is_data(self, cells: list[str]) -> bool:
        label, values = self.cell(cells, 0), [cell for j in self.numbers if (cell := self.cell(cells, j))]
        if self.dates:
            faulty = _FAULTY_DATE.fullmatch(self.cell(cells, self.dates[0])) and any(map(NUMBER.fullmatch, values))
            return bool(faulty) or any(DATE.fullmatch(self.cell(cells, j)) for j in self.dates)
        if self.stamped:
            faulty = _FAULTY_NUMBER.fullmatch(label) and any(map(NUMBER.fullmatch, values))
            return bool(faulty or _STAMP.fullmatch(label))
        if not values:  # A marker or an empty string is a missing value, unlike a blank line.
            marked = len(cells) == self.width and any(cells[j] for j in self.numbers)
            return marked or (len(cells) == self.width == 1 and bool(self.sep))
        if self.width > 1 and (DATE_WORD.search(label) or _SUMMARY.match(label)):
            return False
        count = sum(bool(NUMBER.fullmatch(value) or _FAULTY_NUMBER.fullmatch(value)) for value in values)
        return 2 * count > len(values)

    def body(self) -> tuple[int, int]:
        """The positions of the first row of data and of the one after the last."""
        rows = self.rows
        first = next((i for i, row in enumerate(rows) if self.is_data(row[1]) and not self._is_title(i)), None)
        if first is None:
            raise InputError("It has no rows of numbers.")
        first += self._is_numeric_header(first)
        last = (i for i in reversed(range(first, self._next_table(first))) if self.is_data(rows[i][1]))
        return first, next((i for i in last if not self._is_date_line(i)), first) + 1

    def _is_title(self, position: int) -> bool:
        """A title may be a date or a number, but then a header follows it."""
        cells = self.rows[position][1]
        following = [row for _, row in self.rows[position + 1 : position + 6] if any(row)]
        lonely = self.width > 1 and sum(map(bool, cells)) == 1
        return lonely and any(not self.is_data(row) and not any(map(NUMBER.fullmatch, row)) for row in following[:2])

    def _is_date_line(self, position: int) -> bool:
        """A date alone under a blank line says when the file was made."""
        alone = len(self.rows[position][1]) == 1 < self.width
        return alone and bool(self.dates) and not any(self.rows[position - 1][1])

    def _is_numeric_header(self, position: int) -> bool:
        """Whether whole numbers name the columns of fractions below, as pandas' 0, 1, 2 or a stock's code do."""
        cells = self.rows[position][1]
        above = [row for _, row in self.rows[:position] if any(row)]
        below = [row for _, row in self.rows[position + 1 : position + _SAMPLE] if self.is_data(row)]
        indexed = self.width > 1 and not cells[0] and all(row[0].isdigit() for row in below)
        places = [j for j in self.filled if j >= indexed]
        if self.dates or self.stamped or above or not all(self.cell(cells, j).isdigit() for j in places):
            return False
        names = [int(cells[j]) for j in places]
        values = pd.to_numeric(
            pd.Series([self.cell(row, j) for row in below for j in places]), errors="coerce"
        ).dropna()
        if len(values) < 3 or (values % 1 != 0).mean() < 0.6:
            return False
        counted = len(names) > 1 and names == list(range(names[0], names[0] + len(names)))
        out_of_scale = min(names) > 100 * max(values.abs().max(), 1)
        return bool(indexed or out_of_scale or (counted and (names[0] == 0 or names[0] > 10 * values.abs().max())))

    def _next_table(self, first: int) -> int:
        """Where a second table starts, as in French's library: a blank line, text, and dates that start afresh."""
        if not (self.dates or self.stamped):
            return len(self.rows)
        j = self.dates[0] if self.dates else 0
        for blank in (i for i in range(first, len(self.rows)) if not any(self.rows[i][1])):
            following = [cells for _, cells in self.rows[blank : blank + 10] if any(cells)]
            if following and not self.is_data(following[0]):
                start = self.cell(self.rows[first][1], j)
                again = next((self.cell(cells, j) for cells in following if self.is_data(cells)), "")
                if again == start or (self.stamped and 0 < len(again) < len(start)):
                    return blank
        return len(self.rows)

    def _aligned(self, cells: list[str]) -> list[str]:
        """A header row in the body's columns, or nothing if it doesn't fit."""
        if cells[0] == "#" and len(cells) > self.width:
            cells = cells[1:]
        cells = [cells[0].lstrip("#").strip(), *cells[1:]]
        dated = bool(DATE_WORD.search(cells[0]))
        if self.sep and len(cells) == self.width - 1 and (not dated or self.dates[:1] == [1]):
            cells = ["", *cells]  # R leaves out the name of its row labels.
        if self.sep == WHITESPACE and len(cells) != self.width:
            if dated and len(cells) > self.width and len(self.numbers) == 1:
                return [*cells[: self.width - 1], " ".join(cells[self.width - 1 :])]
            if not (dated and len(cells) == 1):
                return []  # Spaces don't say which columns these words stand over.
        return cells + [""] * (self.width - len(cells))

    def header(self, first: int) -> tuple[list[list[str]], int]:
        """The header's rows, and the position of its first."""
        found: list[list[str]] = []
        top, named, distinct = first, False, False
        for position in reversed(range(max(0, first - 8), first)):
            raw = self.rows[position][1]
            if not found and not any(cell.strip("-=_:+ ") for cell in raw):
                continue
            cells = (self._aligned(raw) if any(raw) else []) or [""] * self.width
            # Repeated names need the row above: it has either the real names, after Date, or merged cells.
            real_names = not distinct and bool(DATE_WORD.search(cells[0]))
            if named and not (distinct or real_names) and sum(map(bool, raw)) > 1:
                # A merged cell stands over every name up to the next cell.
                merged: Iterator[str] = accumulate(cells, lambda left, cell: cell or left)
                cells = [cell if any(self.cell(row, j) for row in found) else "" for j, cell in enumerate(merged)]
            names = [cells[j] for j in self.numbers if cells[j]]
            # Above a row of names, a row with gaps is a title.
            gaps = sum(not cells[j] for j in self.filled)
            enough = bool(names) and (gaps == 0 if named and not real_names else 2 * gaps <= len(self.filled) + 1)
            index_name = not found and DATE_WORD.search(raw[0])  # pandas gives it a row of its own.
            if not (enough or index_name):
                break
            found, top = [cells, *found], position
            apart = bool(names) and len(set(names)) == len(names)
            named, distinct = named or bool(names), distinct or apart
            if self.width == 1 or (apart and any(DATE_WORD.search(cells[j]) for j in (0, *self.dates))):
                break
        return found, top


def _names(header: list[list[str]], width: int, numbers: list[int]) -> list[str]:
    """One header row if it tells the number columns apart, and else the rows that vary, joined."""
    full = [row for row in header if any(row[j] for j in numbers)]
    distinct = [row for row in full if len({row[j] for j in numbers} - {""}) == sum(bool(row[j]) for j in numbers)]
    chosen = distinct[:1] or [row for row in full if len({row[j] for j in numbers} - {""}) > 1] or full[:1]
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


def _kind_of_digits(name: str, sample: list[str], headed: bool, dated: bool) -> str:
    """What a column of numbers holds, where `dated` says that another column holds dates."""
    if dated:
        return "time" if name.strip("<>").lower() == "time" and all(map(_CLOCK_DIGITS.fullmatch, sample)) else "number"
    return "date" if (headed or len(sample[0]) == 8) and numbers_are_dates(name, sample) else "number"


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
    if not header and body[0][1] == ["0"]:  # It is also the name that pandas gives a series without one.
        notes.append(f"the 0 in line {body[0][0]} as a value, not a name (--skip-rows)")

    width = max(finder.width, *map(len, header), 0)
    header = [row + [""] * (width - len(row)) for row in header]
    lines, names = pd.Index([line for line, _ in body]), _names(header, width, finder.numbers)
    columns: list[Column] = []
    for j, name in enumerate(names):
        cells = [finder.cell(row, j) for _, row in body]
        sample, aliases = spread([cell for cell in cells if cell]), [row[j] for row in header if row[j]]
        kind = _kind(sample)
        if kind == "number" and width > 1:
            dated = bool(finder.dates) or any(column.kind == "date" for column in columns)
            kind = _kind_of_digits(aliases[-1] if aliases else "", sample, bool(header), dated)
            if kind == "time":
                cells = [_CLOCK_DIGITS.sub(r"\1:\2:\3", cell) for cell in cells]
        unnamed_first = j == 0 and width > 1 and bool(header) and name in ("", "index", "Unnamed: 0")
        row_numbers = unnamed_first and kind == "number" and all(cell.isdigit() for cell in sample)
        row_numbers = row_numbers and int(sample[0]) <= int(sample[-1])  # Falling numbers may be years, newest first.
        if not row_numbers and (name or kind != "empty"):
            name = (aliases[-1] if kind == "date" and aliases else name) or f"column{j + 1}"
            columns.append(Column(name, aliases, kind, pd.Series(cells, lines, dtype=object)))
    return columns
