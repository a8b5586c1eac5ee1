"""A file's cells, with a first guess at which columns hold dates and numbers, and so at which rows are data."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate

from svjax.errors import InputError
from svjax.io.dates import COMPACT_MOMENT, DATE, DATE_WORD, TIME
from svjax.io.layout import FileLayout
from svjax.io.numbers import MISSING, NUMBER
from svjax.io.sources import Rows, require_cells

#: The number of rows or cells from which the reader judges a layout.
SAMPLE = 60
_STAMP = re.compile(r"(?:1[89]|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d)?")  # yyyymm or yyyymmdd
_YEAR = re.compile(r"(?:1[89]|20)\d\d")
_NUMERIC_DATE = re.compile(r"\d{4}\.\d|\d{10}")  # Such as 1991.01, or Unix time.
_SUMMARY = re.compile(r"(?:total|sum|mean|average)\b", re.IGNORECASE)
#: The label of a row of codes under the header, as in FRED-MD and FRED-QD.
CODES = re.compile(r"(?:transform(?:ation)?s?|t?[ _-]?codes?|trans|factors?|groups?):?", re.IGNORECASE)
# Text that starts like a date or a number is a faulty value, not a header or a footer. A maturity, 10Y, is a name.
_FAULTY_DATE = re.compile(r"\d+([-/.])\w+\1\w+\S?")
_FAULTY_NUMBER = re.compile(r"(?!\d+[wmy]$)[-+]?(?:\d[\d.,]+\w?\d*|inf)", re.IGNORECASE)


def spread(values: list, count: int = SAMPLE) -> list:
    """Return at most `count` of the values, evenly spaced."""
    return values[:: len(values) // count + 1]


def repeated(cells: list[str]) -> list[str]:
    """Fill each empty cell with the last filled one before it, as a spreadsheet's merged cells imply."""
    filled: Iterator[str] = accumulate(cells, lambda last, cell: cell or last)
    return list(filled)


def kind_of(cells: list[str]) -> str:
    """Say what at least half of the cells are: "date", "number", "time", or else "text" or "empty"."""
    for kind, form in (("date", DATE), ("number", NUMBER), ("time", TIME)):
        if cells and 2 * sum(bool(form.fullmatch(cell)) for cell in cells) >= len(cells):
            return kind
    return "text" if cells else "empty"


class Grid:
    """All the rows of a file as cells of text, including its titles and footers.

    Attributes:
        rows, lines: Each row's cells, and its line in the file.
        skipped: The first of the rows that the user said to skip.
        width: The number of cells in a row of data.
        dates, numbers: The positions of the columns of dates and of numbers. An empty column counts as numbers.
        filled: The positions among `numbers` whose columns aren't empty.
        stamped: Whether the first column is yyyymm or yyyymmdd. It is then in neither `dates` nor `numbers`.
    """

    def __init__(self, rows: Rows, layout: FileLayout, sep: str | None) -> None:
        self.sep = sep
        self._markers = MISSING | {marker.lower() for marker in layout.missing}
        self.rows: list[list[str]] = []
        self.lines: list[int] = []
        self.skipped: list[list[str]] = []
        self._take_rows(rows, layout.skip_rows)
        self._guess_columns()

    def _take_rows(self, rows: Rows, skip_rows: int) -> None:
        """Keep the rows after the first `skip_rows` lines, with their cells stripped of spaces."""
        count = 0
        for line, cells in rows:
            count += len(cells) + 1
            require_cells(count)
            if line > skip_rows:
                cells = [cell.strip() for cell in cells]
                if cells and (moment := COMPACT_MOMENT.fullmatch(cells[0])):
                    cells[0] = "{} {}:{}:{}".format(*moment.groups())
                self.rows.append(cells)
                self.lines.append(line)
            elif line <= SAMPLE:
                self.skipped.append(cells)

    def keep(self, positions: list[int]) -> None:
        """Keep only the rows at these positions, and judge the columns again."""
        self.rows = [self.rows[i] for i in positions]
        self.lines = [self.lines[i] for i in positions]
        self._guess_columns()

    def _guess_columns(self) -> None:
        """Judge the width of the data, and what each column holds, from a sample of the rows."""
        sample = spread([cells for cells in self.rows if any(cells)])
        valued = [cells for cells in sample if any(NUMBER.fullmatch(cell) or DATE.fullmatch(cell) for cell in cells)]
        if not valued:
            raise InputError("It has no numbers." if sample else "It is empty.")
        widths = Counter(map(len, valued))
        self.width = max(width for width, count in widths.items() if 3 * count >= max(widths.values()))
        kinds = [kind_of([cell for cells in valued if (cell := self.cell(cells, j))]) for j in range(self.width)]
        self.stamped = self.width > 1 and 2 * sum(bool(_STAMP.fullmatch(cells[0])) for cells in valued) > len(valued)
        first = 1 if self.stamped else 0
        self.numbers = [j for j in range(first, self.width) if kinds[j] in ("number", "empty")]
        self.dates = [j for j, kind in enumerate(kinds) if kind == "date"]
        if self.dates and not self.numbers:  # A table of dates and words, such as weekdays, has a header too.
            self.numbers = [j for j in range(self.width) if j not in self.dates]
        self.filled = [j for j in self.numbers if kinds[j] == "number"] or self.numbers

    def cell(self, cells: list[str], j: int) -> str:
        """Return a row's cell, or "" if it is absent or marks a missing value."""
        return "" if j >= len(cells) or cells[j].lower() in self._markers else cells[j]

    def is_data(self, cells: list[str]) -> bool:
        """Say whether a row looks like data. A faulty one does, so that it is refused and not skipped."""
        label = self.cell(cells, 0)
        values = [cell for j in self.numbers if (cell := self.cell(cells, j))]
        if self.dates:
            when = self.cell(cells, self.dates[0])
            # After a column of names, a bare year is a row of another frequency and no title.
            odd = _FAULTY_DATE.fullmatch(when) or (self.dates[0] and _YEAR.fullmatch(when))
            dated = any(DATE.fullmatch(self.cell(cells, j)) for j in self.dates)
            return dated or bool(odd and any(map(NUMBER.fullmatch, values)))
        if self.stamped:
            faulty = _FAULTY_NUMBER.fullmatch(label) and any(map(NUMBER.fullmatch, values))
            return bool(faulty or _STAMP.fullmatch(label))
        if not values:  # A marker or an empty string is a missing value, unlike a blank line.
            marked = len(cells) == self.width and any(cells[j] for j in self.numbers)
            return marked or (len(cells) == self.width == 1 and bool(self.sep))
        if self.width > 1 and (DATE_WORD.search(label) or _SUMMARY.match(label) or CODES.fullmatch(label)):
            return False
        count = sum(bool(NUMBER.fullmatch(value) or _FAULTY_NUMBER.fullmatch(value)) for value in values)
        return 2 * count + bool(_NUMERIC_DATE.search(label)) > len(values)
