"""Read a small file strictly: its lines, and the names, numbers and row labels in its cells.

The reader of long series works out a layout from a sample of the rows. Positions and scenarios have too few rows for
that, and each of them counts. Their layout is found from the series' names, which the fit knows.
"""

import csv
import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from svjax.errors import InputError
from svjax.io import frames, workbooks
from svjax.io.dates import DATE, DATE_WORD
from svjax.io.dating import parse_dates
from svjax.io.encodings import decode
from svjax.io.formats import read_rows
from svjax.io.layout import FileLayout
from svjax.io.lookup import loose
from svjax.io.notes import Notes, some
from svjax.io.numbers import MISSING, NUMBER, parse_numbers, votes
from svjax.io.sources import Source, read_bytes, require_cells
from svjax.io.text import WHITESPACE, text_rows
from svjax.messages import Option

#: The cells of each line, by the line's number.
Lines = dict[int, list[str]]

#: A header that names a forecast's steps.
STEP_WORD = re.compile(r"steps?|horizon|h|ahead", re.IGNORECASE)
_ENDS_IN_A_NUMBER = re.compile(r"(?:[^\s:]+[\s,;|=]+|[^:]+[\t,;|=])\S{0,3}\d[\d.,]*\s?\S?")


def _delimited(text: str, sep: str) -> Lines:
    """Split text at a separator. A quoted cell may run over any number of lines, but it must end."""
    lines: Lines = {}
    reader = csv.reader(io.StringIO(text.rstrip("\n") + "\nend"), delimiter=sep, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            lines[number] = cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {number} can't be split into cells: {error}.") from None
    if lines.pop(last := max(lines)) != ["end"]:
        raise InputError(f"Line {last} has a quotation mark that isn't closed.")
    return lines


class SmallTable:
    """The lines of a file of weights or of a scenario, with methods that find a fit's series in them.

    Attributes:
        lines: The lines that aren't skipped or comments, blank ones too.
        sep: The separator, or None if the file is no text.
    """

    def __init__(self, source: Source, series: Sequence[str], layout: FileLayout, notes: Notes) -> None:
        self.layout = layout
        self.notes = notes
        self.series = list(series)
        spellings = pd.Series(self.series, [loose(name) for name in series])
        self._names = dict(spellings[~spellings.index.duplicated(keep=False)]) | {name: name for name in series}
        self._markers = MISSING | {marker.lower() for marker in layout.missing}
        lines, self.sep = self._split(read_bytes(source, notes))
        self.lines: Lines = {}
        for number, cells in lines.items():
            cells = [cell.strip() for cell in cells]
            is_comment = bool(cells) and cells[0].startswith("# ") and not any(map(self.name, cells))
            if number > layout.skip_rows and not is_comment:
                self.lines[number] = cells
        if not any(map(any, self.lines.values())):
            raise InputError("It is empty.")

    def _split(self, content: bytes) -> tuple[Lines, str | None]:
        """Split the file into cells. Return its lines, and the separator that isolates the most series' names."""
        layout = self.layout
        if workbooks.is_workbook(content) or frames.is_parquet(content) or frames.is_stata(content):
            return dict(read_rows(io.BytesIO(content), layout, self.series, self.notes)[0]), None
        # This call is only for its checks: it refuses other kinds of file, and the option `sheet` for a text file.
        read_rows(io.BytesIO(content), FileLayout(sep=",", sheet=layout.sheet, encoding=layout.encoding), (), Notes())
        text = re.sub(r'\A"?sep=.\"?(?=\n)', "", decode(content, layout.encoding, self.series, self.notes))
        require_cells(len(text))

        def names_apart(sep: str) -> int:
            rows = [line.split(sep) for line in text.splitlines()[layout.skip_rows :]]
            return sum(bool(self.name(cell.strip(' "'))) for row in rows if len(row) > 1 for cell in row)

        sep = layout.sep or max(filter(names_apart, "\t;|,"), key=names_apart, default=None)
        if sep is None and any(map(self.name, text.splitlines())) and not names_apart(WHITESPACE):
            sep = "\t"  # It has one column.
        if sep is None or sep == WHITESPACE:
            rows, sep = text_rows(text, sep, layout.decimal, self.notes)
            return dict(rows), sep
        return _delimited(text, sep), sep

    def name(self, cell: str) -> str | None:
        """Return the series that a cell names, in any letter case."""
        return self._names.get(cell) or self._names.get(loose(cell))

    def is_missing(self, cell: str) -> bool:
        """Say whether a cell is empty or marks a missing value."""
        return cell.lower() in self._markers

    def unknown_series(self, line: int, cell: str) -> InputError:
        """Return the error for a cell that names a series which the fit lacks."""
        fault = f"the unknown series {cell[:60]!r}" if cell else "a value without a name"
        return InputError(f"Line {line} has {fault}. The fit has {some(self.series, 8)}.")

    def leave_out(self, numbers: Sequence[int]) -> None:
        """Say that these lines are taken for titles or footers."""
        for number in numbers:
            text = " ".join(" ".join(self.lines[number]).split())
            self.notes.margins.append(text)
            self.notes.append(f"left out line {number}, {text[:30] + '...' if len(text) > 33 else text!r}")

    def columns(self, header: list[str], numbers: Sequence[int]) -> list[pd.Series]:
        """Return the cells of each column on these lines, by line, without the footers and the unwanted rows."""
        numbers = list(numbers)
        end = len(numbers)
        while end and (not any(self.lines[numbers[end - 1]]) or self._is_footer(numbers[end - 1])):
            end -= 1
        self.leave_out([number for number in numbers[end:] if any(self.lines[number])])
        rows = {}
        for number in numbers[:end]:
            cells = self.lines[number]
            is_short = self.sep == WHITESPACE and 0 < len(cells) < len(header)
            if any(cells[len(header) :]) or is_short:
                raise InputError(
                    f"Line {number} has {len(cells)} cells, but the table has {len(header)} columns. Correct it, or "
                    "give ",
                    Option("sep", ...),
                    ".",
                )
            rows[number] = (cells + [""] * len(header))[: len(header)]
        for name, wanted in (self.layout.where or {}).items():
            place = self.place(header, name)
            rows = {number: row for number, row in rows.items() if loose(row[place]) in map(loose, wanted)}
        if not rows and self.layout.where:
            raise InputError("No row has the values of ", Option("where", ...), ".")
        if not rows:
            raise InputError("It has no row of values.")
        return [
            pd.Series(
                [row[place] for row in rows.values()], list(rows), dtype=object, name=name or f"column{place + 1}"
            )
            for place, name in enumerate(header)
        ]

    def _is_footer(self, number: int) -> bool:
        """Say whether a line is a remark, and not a row with a fault."""
        filled = [cell for cell in self.lines[number] if cell]
        text = " ".join(filled)
        if any(self.name(cell) or NUMBER.fullmatch(cell) for cell in filled) or DATE.match(text):
            return False
        if _ENDS_IN_A_NUMBER.fullmatch(text) or re.match(r"[-+.]?\d", text):
            return False
        first, *rest = text.split()
        if self.name(first.rstrip(":")) and (not rest or NUMBER.fullmatch(rest[0])):
            return False
        is_prose = ":" in filled[0] or len(rest) > 1
        is_apart = not any(self.lines.get(number - 1, ()))
        if is_apart:
            return is_prose or not any(map(str.isdigit, text))
        return is_prose and (len(filled) == 1 or ":" in filled[0])

    @staticmethod
    def place(header: list[str], name: str) -> int:
        """Return the position of the one column of this name."""
        names = [cell or f"column{place}" for place, cell in enumerate(header, 1)]
        found = [place for place, cell in enumerate(names) if loose(cell) == loose(name)]
        if len(found) != 1:
            count = "several columns" if found else "no column"
            raise InputError(f"It has {count} named {name!r}. Choose from {some(map(repr, names))}.")
        return found[0]

    def numbers(self, cells: pd.Series, columns: Sequence[pd.Series]) -> pd.Series:
        """Return a column's numbers by line, with NaN where one is missing. All `columns` decide the decimal mark."""
        present = cells[[not self.is_missing(cell) for cell in cells]]
        everything = [cell for column in columns for cell in column]
        hint: str | None = "default"
        if balance := votes(everything):
            hint = "." if balance > 0 else ","
        elif self.sep in (";", "\t") or any("€" in cell for cell in everything):
            hint = None  # 5.000 may be five thousand.
        notes: list[str] = []
        values = parse_numbers(present, self.layout.decimal, hint, notes) if len(present) else np.zeros(0)
        self.notes.extend(text for text in notes if "percent" not in text)
        return pd.Series(values, present.index).reindex(cells.index)

    def is_label(self, header: str, cells: pd.Series) -> bool:
        """Say whether a column has the rows' dates or steps."""
        if self.layout.date_column:
            return loose(self.layout.date_column) == loose(cells.name)
        filled = [cell for cell in cells if cell]
        is_dated = 2 * sum(bool(DATE.fullmatch(cell)) for cell in filled) > len(filled)
        return is_dated or bool(DATE_WORD.search(header) or STEP_WORD.fullmatch(header))

    def labels(self, cells: pd.Series) -> pd.Index:
        """Return the dates or the whole numbers that label the rows."""
        if (cells == "").any():
            raise InputError(f"Line {cells.index[cells == ''][0]} has no date or step in the column {cells.name!r}.")
        is_step = bool(STEP_WORD.fullmatch(str(cells.name)))
        whole = cells.str.fullmatch(r"\d{1,9}(?:\.0)?" if is_step else r"\d{1,3}(?:\.0)?")
        if whole.all() and not self.layout.date_format:
            return pd.Index([int(float(cell)) for cell in cells], name="step" if is_step else None)
        if is_step and 2 * whole.sum() >= len(cells) and not self.layout.date_format:
            raise InputError(f"Line {cells.index[~whole][0]} has {cells[~whole].iloc[0][:60]!r}, which is no step.")
        return parse_dates(cells, self.layout, self.notes)
