"""Read a table of numbers from a file."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from svjax.errors import InputError, label, note, require_options
from svjax.io.columns import Column, find_columns
from svjax.io.dates import DATE_WORD, parse_dates
from svjax.io.grid import Grid, spread
from svjax.io.layout import Layout
from svjax.io.numbers import parse_numbers, votes
from svjax.io.sources import Source, read_rows
from svjax.runtime.progress import waiting

_DATE_NAMES = ("date", "dates", "datum", "datetime", "timestamp", "time", "period")
_FEWEST_TO_FALL = 20


def _stem(column: Column | pd.Series) -> str:
    """The name without the number that tells copies apart, as in Date.1."""
    return str(column.name).lower().strip("<>._ 0123456789")


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(repr(column.name) for column in columns[:20]) + ", ..." * (len(columns) > 20)


class Table:
    """A file's columns. A column's text becomes numbers only when asked for, so a fault elsewhere is no obstacle."""

    def __init__(self, source: Source, layout: Layout) -> None:
        self.notes: list[str] = []
        rows, sep = read_rows(source, layout, self.notes)
        self._layout, self._columns = layout, find_columns(Grid(rows, layout, sep), self.notes)
        dates = self._date_cells()
        self.numeric = [column for column in self._columns if column.kind in ("number", "empty")]
        if all(column.kind == "empty" for column in self.numeric):
            raise InputError(f"None of its columns, {_listed(self._columns)}, holds numbers. Check sep= (--sep).")
        balance = sum(np.sign(votes(spread(column.present.tolist(), 20))) for column in spread(self.numeric))
        # Semicolons, or tabs and dates with dots, come from countries where 1.234 is often a whole number.
        dotted = dates is not None and dates.iloc[:20].str.match(r"\d\d?\.\d\d?\.").any()
        continental = sep == ";" or (sep == "\t" and dotted)
        self._hint = "." if balance > 0 else "," if balance < 0 else None if continental else "default"
        #: The lines of each column in order, and their labels.
        self._rows: dict[Column, tuple[pd.Index, pd.Index]] = {}
        if dates is None:
            self._refuse_unread_dates()
            lines = self._columns[0].cells.index
            self._rows = dict.fromkeys(self._columns, (lines, pd.RangeIndex(len(lines))))
        else:
            for cells, columns in self._blocks(dates):
                self._rows |= dict.fromkeys(columns, self._ordered(cells, columns))

    def _date_cells(self) -> pd.Series | None:
        wanted = self._layout.date_column
        if wanted == "none":
            return None
        if wanted is None and (joined := self._joined_dates()) is not None:
            return joined
        column = self.find(wanted, self._columns) if wanted else self._date_column()
        if column is None:
            return None
        column.kind = "date"
        times = [other.cells for other in self._columns if other.kind == "time"]
        return (column.cells + " " + times[0] if times else column.cells).str.strip().rename(column.name)

    def _joined_dates(self) -> pd.Series | None:
        """Dates from columns of years and of months or quarters, unless a column has them whole."""
        by_name = {column.name.lower(): column for column in self._columns}
        part = by_name.get("month") or by_name.get("quarter")
        if "year" not in by_name or part is None or part.kind not in ("number", "text"):
            return None
        if any(column.kind == "date" and column.present.str.len().max() > 4 for column in self._columns):
            return None
        if "month" in by_name:
            parts = [by_name[name] for name in ("year", "month", "day") if name in by_name]
            cells = parts[0].cells.str.cat([column.cells for column in parts[1:]], "-")
        else:
            parts = [by_name["year"], part]
            cells = parts[0].cells + "Q" + part.cells.str.lstrip("Qq")
        for column in parts:
            column.kind = "date"
        return cells.rename("date")

    def _date_column(self) -> Column | None:
        found = [column for column in self._columns if column.kind == "date"]
        if len({_stem(column) for column in found}) > 1:
            # The others are such as the day of a download, or of a delisting.
            found.sort(key=lambda column: (_stem(column) != "date", column.present.nunique() == 1))
            self.notes.append(f"dates from {found[0].name!r} (--date-column)")
        # Dates that went unread could hide a file in reverse order.
        found = found or [c for c in self._columns if c.kind == "text" and self._resembles_dates(c)]
        if not found and self._layout.date_format:
            found = [column for column in self._columns if _stem(column) in _DATE_NAMES]
        return found[0] if found else None

    def _refuse_unread_dates(self) -> None:
        """Refuse a column of times in no known form if it falls, as the rows may then be newest first."""
        for column in self._columns if self._layout.date_column is None else ():
            named, leading = _stem(column) in _DATE_NAMES, column is self._columns[0] and len(self._columns) > 1
            if (named or leading) and column.kind in ("number", "time"):
                cells = column.present
                steps = pd.to_numeric(cells.str.replace(":", ""), errors="coerce").diff().dropna()
                if (steps < 0).mean() > 0.75 if named else len(steps) >= _FEWEST_TO_FALL and (steps < 0).all():
                    raise InputError(
                        f"Line {cells.index[0]} has {cells.iloc[0]!r} in the column {column.name!r}, which is no known "
                        "form of date and seems to be newest first. Give date_format= (--date-format), or "
                        'date_column="none" (--date-column) to keep the order.'
                    )

    def _blocks(self, dates: pd.Series) -> list[tuple[pd.Series, list[Column]]]:
        """Dates and the columns that they belong to. Bloomberg sets series side by side, each with its own dates."""
        blocks: list[tuple[pd.Series, list[Column]]] = [(dates, [])]
        twins = [column for column in self._columns if column.kind == "date" and _stem(column) == _stem(dates)]
        for column in self._columns:
            after_numbers = column in twins[1:] and any(other.kind == "number" for other in blocks[-1][1])
            if after_numbers and self._layout.date_column is None:
                blocks.append((column.cells.rename(dates.name), []))
                self.notes.append("each column on the dates to its left (--date-column)")
            blocks[-1][1].append(column)
        return blocks

    def _resembles_dates(self, column: Column) -> bool:
        sample = spread(column.present.tolist())
        named = self._layout.date_format or DATE_WORD.search(column.name)
        return (
            all(re.search(r"\d{4}|\d\D+\d|\d-[^\W\d]{3}" if named else r"\b(19|20)\d\d\b", cell) for cell in sample)
            and len(set(sample)) > 1
        )

    def _ordered(self, cells: pd.Series, columns: list[Column]) -> tuple[pd.Index, pd.DatetimeIndex]:
        """The lines in the order of their dates, and those dates."""
        filled = [column.cells != "" for column in columns if column.kind == "number"]
        cells = cells[np.any([cells != "", *filled], axis=0)]
        lines, dates = cells.index, parse_dates(cells, self._layout, self.notes).rename(cells.name)
        if dates.has_duplicates and self._layout.duplicates is None:
            place = int(np.argmax(dates.duplicated()))
            stacked = 2 * dates.nunique() <= len(dates) > 2
            raise InputError(
                f"Line {lines[place]} repeats the date {label(dates, place)} "
                f"of line {lines[dates == dates[place]][0]}. "
                'Remove one, or keep one with duplicates="first" or "last" (--duplicates).'
                + " If the file stacks several series, give each a column instead."
                * stacked
            )
        kept = ~dates.duplicated(self._layout.duplicates or "first")
        lines, dates = lines[kept], dates[kept]
        if not dates.is_monotonic_increasing:
            self.notes.append(
                "reversed the newest-first rows" if dates.is_monotonic_decreasing else "sorted the rows by date"
            )
        return lines[dates.argsort()], dates.sort_values()

    def find(self, name: str, among: Sequence[Column] | None = None) -> Column:
        """The column of this name, in any letter case or header row."""
        among = [column for column in self._columns if column.kind != "date"] if among is None else among

        def loose(text: str) -> str:
            return " ".join(str(text).casefold().strip("<>").split())  # Stooq writes <CLOSE>.

        exact = [column for column in among if column.name == name]
        found = exact or [c for c in among if loose(name) in map(loose, (c.name, *c.aliases, " ".join(c.aliases)))]
        if len(found) != 1:
            choices = _listed(found or [column for column in among if column.kind not in ("text", "time")])
            raise InputError(
                f"It has {'several columns' if found else 'no column'} named {name!r}. Choose from {choices}."
            )
        self.notes += [f"column {found[0].name!r}"] * (not exact)
        return found[0]

    def only(self, besides: Sequence[Column]) -> Column:
        """The one numeric column."""
        found = [column for column in self.numeric if column.kind == "number" and column not in besides]
        if len(found) != 1:
            count = f"several numeric columns: {_listed(found)}" if found else "no numeric column but the regressors"
            raise InputError(f"It has {count}. Choose one with column= (--column).")
        return found[0]

    def values(self, column: Column) -> pd.Series:
        """The column's numbers."""
        cells = column.present
        numbers = pd.Series(parse_numbers(cells, self._layout.decimal, self._hint, self.notes), cells.index)
        numbers = numbers.mask(
            numbers.isin(pd.to_numeric(pd.Series(self._layout.missing, dtype=object), errors="coerce"))
        )
        lines, index = self._rows[column]
        return numbers.reindex(lines).set_axis(index).rename(column.name)

    def all_numeric(self) -> list[Column]:
        """The numeric columns, whose names must differ."""
        if (twins := pd.Index([column.name for column in self.numeric]).duplicated()).any():
            raise InputError(f"It has two columns named {self.numeric[int(np.argmax(twins))].name!r}. Rename one.")
        if text := [column for column in self._columns if column.kind == "text"]:
            self.notes.append(f"left out the text in {_listed(text)}")
        return self.numeric


@contextmanager
def opened(source: Source, options: dict[str, Any]) -> Iterator[Table]:
    """The table. Errors name the file, and on success one note says what was decided."""
    require_options(options, Layout, "the file reader")
    layout = Layout(**options)
    name = "the stream" if not isinstance(source, str | os.PathLike) else "standard input" if source == "-" else source
    try:
        with waiting(f"Reading {name}"):
            table = Table(source, layout)
            yield table
    except InputError as error:
        raise InputError(f"Can't read {name}. {error}") from None
    if table.notes:
        note(f"In {name}: {'; '.join(list(dict.fromkeys(table.notes))[:12])}.")


def read_table(path: Source, **layout: Any) -> pd.DataFrame:
    """The numeric columns of a file, with its dates as the index, oldest first.

    It reads delimited or whitespace text, gzip, Excel and Parquet, from a path, an open file, or "-" for standard
    input. It works out the layout, says so in a note, and refuses what is ambiguous. Options settle the rest.

    Args:
        sep: The separator: one character, "tab" or "whitespace".
        decimal: The decimal mark, "." or ",".
        encoding: The text's encoding.
        sheet: A spreadsheet's sheet. By default the first with a table.
        skip_rows: The number of lines to ignore at the top.
        missing: More markers of a missing value, such as ["-99.99"].
        date_column: The column of dates, or "none".
        date_format: Their `strptime` format.
        dayfirst: Whether 01/02/2024 is in February.
        duplicates: Which row of a repeated date to keep, "first" or "last".
    """
    with opened(path, layout) as table:
        return pd.DataFrame({column.name: table.values(column) for column in table.all_numeric()})
