"""Read a table of numbers from a file."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from svjax.errors import Caveat, DataWarning, InputError, announce, label, message_of, note, require_options
from svjax.io.codes import stated_codes, suspect_codes
from svjax.io.columns import TextColumn, find_columns
from svjax.io.crosstabs import unfolded
from svjax.io.dating import blocks, find_dates, parse_dates
from svjax.io.formats import read_rows
from svjax.io.frequencies import keep_one_frequency
from svjax.io.grid import Grid, spread
from svjax.io.layout import FileLayout
from svjax.io.lookup import find_column, listed, matching
from svjax.io.named_values import WEIGHT_WORD
from svjax.io.notes import Notes, place, some
from svjax.io.numbers import parse_numbers, votes
from svjax.io.returns import require_scale, to_returns
from svjax.io.sources import Source
from svjax.io.stacks import chosen_rows, of_one_field, refuse_stack, spread_out
from svjax.messages import Message, Option, Wording
from svjax.runtime.progress import waiting

_MOST_NOTES = 12


def _refuse_repeats(dates: pd.Series) -> None:
    """Refuse a date that two lines share."""
    repeats = dates.duplicated()
    if not repeats.any():
        return
    second = int(np.argmax(repeats))
    first = int(np.argmax(dates == dates.iloc[second]))
    if 2 * dates.nunique() <= len(dates) > 2:
        remedy = Message(
            "Most dates repeat. If the file stacks several series, choose one with ",
            Option("where", ...),
            ". If another column has the whole date, give ",
            Option("date_column", ...),
            ".",
        )
    else:
        remedy = Message(
            "Remove one, or keep one with ", Option("duplicates", "first"), Wording(' or "last".', " or last.")
        )
    raise InputError(
        f"{place(dates, second)} repeats the date {label(dates.array, second)} of {place(dates, first).lower()}. ",
        remedy,
    )


def _suspect_code_warning(suspects: dict[str, list[float]]) -> Message:
    """Return the warning about values that may mark a missing one, from those found in each column."""
    codes = [f"{code:.12g}" for code in sorted(set().union(*suspects.values()))]
    argument = codes[0] if len(codes) == 1 else f"[{', '.join(codes)}]"
    return Message(
        f"The value {' or '.join(codes)} is far out of scale in {some(map(repr, suspects), 5)}. If it marks a missing "
        "value, give ",
        # The equals sign keeps a negative code from being taken for a flag.
        Wording(f"missing={argument}", " ".join(f"--missing={code}" for code in codes)),
        ".",
    )


def _row_numbers(first: TextColumn) -> pd.Index:
    """Return the labels of rows without dates: the file's row numbers if they skip some, and else a count from zero."""
    count = pd.RangeIndex(len(first.cells))
    if first.kind != "counter" or not first.cells.str.fullmatch(r"\d{1,4}").all():
        return count
    own = pd.Index(first.cells.astype(int).to_numpy())
    is_plain = own.equals(count) or own.equals(count + 1)
    return own if own.is_monotonic_increasing and own.is_unique and not is_plain else count


class FileTable:
    """A file's columns. A column's text becomes numbers only when asked for, so a fault elsewhere is no obstacle.

    Attributes:
        layout: The layout options. In a long table, a `wanted` name that is a numeric column becomes their `values`.
        wanted: The names of the columns that the caller is going to ask for.
    """

    def __init__(
        self, source: Source, layout: FileLayout, wanted: Sequence[str], notes: Notes, words: Sequence[str]
    ) -> None:
        self.layout = layout
        self.wanted = list(wanted)
        self._notes = notes
        rows, sep = read_rows(source, layout, [*map(str, wanted), *layout.names], notes)
        grid = Grid(chosen_rows(rows, layout.where, layout.skip_rows) if layout.where else rows, layout, sep)
        keep_one_frequency(grid, layout, notes)
        self._columns = unfolded(grid, layout, wanted, notes) or find_columns(grid, notes)
        dates = find_dates(self._columns, layout, notes)
        if not any(column.kind == "number" or column.name in words for column in self._columns):
            raise InputError(
                f"None of its columns, {listed(self._columns)}, holds numbers. Check ", Option("sep", ...), "."
            )
        if layout.values is not None and not layout.by:
            self._columns = of_one_field(self._columns, layout.values)
        self._hint = self._decimal_hint(sep, dates)
        self._stated_codes = stated_codes(notes.margins)
        self._given_codes = pd.to_numeric(pd.Series(layout.missing, dtype=object), errors="coerce").tolist()
        self._suspects: dict[TextColumn, list[float]] = {}
        #: The lines of each column in order, and their labels.
        self._rows: dict[TextColumn, tuple[pd.Index, pd.Index]] = {}
        if layout.by and not self._columns[0].is_row:
            self._spread(dates)
        elif dates is None:
            lines = self._columns[0].cells.index
            self._rows = dict.fromkeys(self._columns, (lines, _row_numbers(self._columns[0])))
        else:
            for cells, columns in blocks(dates, self._columns, layout, notes):
                cells = self._of_filled_rows(cells, columns)
                refuse_stack([cells], columns, layout, notes)
                self._rows |= dict.fromkeys(columns, self._ordered(self._parsed(cells)))

    @property
    def numeric(self) -> list[TextColumn]:
        """The columns of numbers, empty ones too."""
        return [column for column in self._columns if column.kind in ("number", "empty")]

    def _decimal_hint(self, sep: str | None, dates: pd.Series | None) -> str | None:
        """Return the file's evidence on its decimal mark, as `parse_numbers` takes it."""
        balance = sum(np.sign(votes(spread(column.present.tolist(), 20))) for column in spread(self.numeric))
        # Semicolons, or tabs and dates with dots, come from countries where 1.234 is often a whole number.
        dotted = dates is not None and dates.iloc[:20].str.match(r"\d\d?\.\d\d?\.").any()
        continental = sep == ";" or (sep == "\t" and dotted)
        if balance:
            return "." if balance > 0 else ","
        return None if continental else "default"

    def _spread(self, cells: pd.Series | None) -> None:
        """Give each series of a long table a column."""
        if cells is None:
            raise InputError(
                Option("by", ...), " needs dates to set the series side by side. Give ", Option("date_column", ...), "."
            )
        named = [name for name in self.wanted if matching(name, self.numeric)]
        if self.layout.values is None and len(named) == 1:
            self.layout = replace(self.layout, values=named[0])
            self.wanted.remove(named[0])
        cells = self._of_filled_rows(cells, self._columns)
        self._columns = spread_out(cells, self._columns, self.layout, self._notes)
        dates = self._parsed(cells)
        self._rows = {column: self._ordered(dates.loc[column.cells.index]) for column in self._columns}

    @staticmethod
    def _of_filled_rows(cells: pd.Series, columns: list[TextColumn]) -> pd.Series:
        """Return the dates' cells in the rows that have a date or a number."""
        blank = cells.index[cells == ""]
        filled = [column.cells.loc[blank] != "" for column in columns if len(blank) and column.kind == "number"]
        return cells.drop(blank[~np.any(filled, axis=0)] if filled else blank)

    def _parsed(self, cells: pd.Series) -> pd.Series:
        """Return the dates that the cells spell, indexed by line."""
        return pd.Series(parse_dates(cells, self.layout, self._notes), cells.index, name=cells.name)

    def _ordered(self, dates: pd.Series) -> tuple[pd.Index, pd.DatetimeIndex]:
        """Return the lines in the order of their dates, and those dates."""
        if self.layout.duplicates is None:
            _refuse_repeats(dates)
        dates = dates.drop_duplicates(keep=self.layout.duplicates or "first")
        if not dates.is_monotonic_increasing:
            newest_first = dates.is_monotonic_decreasing
            self._notes.append("reversed the newest-first rows" if newest_first else "sorted the rows by date")
            dates = dates.sort_values()
        return dates.index, pd.DatetimeIndex(dates)

    def find(self, name: str) -> TextColumn:
        """Return the column of this name, in any letter case or header row."""
        return find_column(name, [c for c in self._columns if c.kind not in ("date", "counter")], self._notes)

    def only(self, besides: Sequence[TextColumn]) -> TextColumn:
        """Return the one numeric column that there is besides these."""
        found = [column for column in self.numeric if column.kind == "number" and column not in besides]
        if self.layout.where:  # A column that is constant in the chosen rows is an identifier, not data.
            found = [column for column in found if column.present.nunique() > 1] or found
        if len(found) != 1:
            count = f"several numeric columns: {listed(found)}" if found else "no numeric column but the regressors"
            raise InputError(f"It has {count}. Choose one with ", Option("column", ...), ".")
        return found[0]

    @cached_property
    def _name_counts(self) -> Counter[str]:
        """The number of numeric columns that have each name."""
        return Counter(column.name for column in self.numeric)

    def own_name(self, column: TextColumn) -> str:
        """Return a name that identifies this column: its header, or a name such as column3 if the header repeats."""
        return column.by_place if self._name_counts[column.name] > 1 else column.name

    def all_numeric(self, twins: bool = False, besides: Sequence[TextColumn] = ()) -> list[TextColumn]:
        """Return the numeric columns, whose names must differ unless `twins` are allowed."""
        if not twins and (found := listed([c for c in self.numeric if self._name_counts[c.name] > 1])):
            raise InputError(
                f"It has columns of the same name: {found}. Rename them, or choose one by the name of its place with ",
                Option("column", ...),
                ".",
            )
        if text := [column for column in self._columns if column.kind == "text" and column not in besides]:
            self._notes.append(f"left out the text in {listed(text)}")
        return [column for column in self.numeric if column not in besides]

    def naming_column(self) -> TextColumn | None:
        """Return the most varied column of text, if the table is a list of names with weights, and no dates."""
        texts = [column for column in self._columns if column.kind == "text"]
        numeric = self.numeric
        if not texts or isinstance(self._rows[numeric[0]][1], pd.DatetimeIndex):
            return None
        names = max(texts, key=lambda column: column.present.nunique())
        has_weights = any(WEIGHT_WORD.search(column.name) for column in numeric)
        return names if has_weights or (len(numeric) == 1 and names.present.nunique() > len(names.cells) / 2) else None

    def values(self, column: TextColumn) -> pd.Series:
        """Return the column's numbers on its dates, oldest first, with NaN where one is missing."""
        cells = column.present
        lines, index = self._rows[column]
        numbers = parse_numbers(cells, self.layout.decimal, self._hint, self._notes)
        for code in np.intersect1d(numbers, self._stated_codes) if self._stated_codes else ():
            self._notes.append(f"{code:.12g} as missing, as the file says")
        numbers[np.isin(numbers, self._stated_codes + self._given_codes)] = np.nan
        numbers = np.append(numbers, np.nan)[cells.index.get_indexer(lines)]  # A line without a value is at -1.
        if suspects := suspect_codes(numbers):
            self._suspects[column] = suspects
        return pd.Series(numbers, index, name=column.name)

    def regressor(self, column: TextColumn) -> pd.Series:
        """Return the column's numbers, or its words as categories in the order in which they first come."""
        if column.kind not in ("text", "time"):
            return self.values(column)
        lines, index = self._rows.get(column) or next(iter(self._rows.values()))
        words = column.present.reindex(lines)
        return pd.Series(pd.Categorical(words, categories=words.dropna().unique()), index, name=column.name)

    def caveats(self, only: TextColumn | None = None) -> list[Caveat]:
        """Return warnings about the values that have been asked for, or about those of one column."""
        suspects = {self.own_name(c): codes for c, codes in self._suspects.items() if only in (None, c)}
        messages = list(dict.fromkeys(self._notes.warnings))
        if suspects:
            messages.append(_suspect_code_warning(suspects))
        return [Caveat(DataWarning, message) for message in messages]


def _name_of(source: Source) -> str:
    """Return the name by which messages call a source."""
    if not isinstance(source, str | os.PathLike):
        return "the stream"
    return "standard input" if source == "-" else str(source)


def unreadable(source: Source) -> str:
    """Return the sentence with which an error about this source begins."""
    return f"Can't read {_name_of(source)}."


@contextmanager
def opened(
    source: Source, options: dict[str, Any], wanted: Sequence[str] = (), words: Sequence[str] = ()
) -> Iterator[FileTable]:
    """Open a file's table, which needs numbers unless it has one of the columns `words`.

    Errors name the file, and on success one note says what was decided.
    """
    require_options(options, FileLayout, "the file reader")
    layout = FileLayout(**options)
    notes = Notes()
    name = _name_of(source)
    table = None
    try:
        with waiting(f"Reading {name}"):
            table = FileTable(source, layout, wanted, notes, words)
            yield table
    except InputError as error:
        doubts = notes.doubts + [caveat.message for caveat in (table.caveats() if table else ())]
        error.args = (Message(" ").join([unreadable(source), message_of(error), *doubts]),)
        raise
    if notes:
        note(f"In {name}: ", Message("; ").join(list(dict.fromkeys(notes))[:_MOST_NOTES]), ".")
    announce(table.caveats())


def read_table(
    path: Source, *, prices: bool = False, scale: float = 1.0, demean: bool = False, **layout: Any
) -> pd.DataFrame:
    r"""Read the numeric columns of a file into a frame, with its dates as the index.

    The file may be delimited or whitespace-separated text, Excel, Stata or Parquet, and may be packed in gzip or zip.
    svjax works out its layout, says what it decided in a note, and refuses what is ambiguous. These keyword arguments
    settle the layout where that isn't enough:

    * `where`: In a long table, the rows to read, such as `{"TICKER": "IBM"}`. A list allows several values.
    * `by`: In a long table, the column of the series' names, or a list of such columns. Each series gets a column.
    * `values`: With `by`, the column of the series' values, if there are several. Under a header of fields and tickers,
      the field to read, such as "Close".
    * `frequency`: The rows to read if the first column mixes periods of several lengths: "yearly", "half-yearly",
      "quarterly" or "monthly". By default it is the commonest.
    * `sep`: The separator, which is one character, "tab" or "whitespace".
    * `decimal`: The decimal mark, "." or ",".
    * `encoding`: The text's encoding, such as "gbk".
    * `sheet`: The sheet of a spreadsheet. By default it is the first visible one with a table.
    * `skip_rows`: The number of lines to ignore at the top.
    * `missing`: Further markers of a missing value, such as `["-99.99"]`.
    * `date_column`: The column of dates, or "none".
    * `date_format`: The `strptime` format of the dates.
    * `dayfirst`: Whether 01/02/2024 is the first of February.
    * `duplicates`: Which row to keep when a date is repeated, "first" or "last".

    Args:
        path: The file's path, an open file, or "-" for standard input.
        prices: Whether the columns hold prices, which are then turned into log returns as in `read_series`. By default
            the values are taken as they are.
        scale: A factor to multiply every column by, by default 1. A scale of 100 gives percent.
        demean: Whether to subtract each column's mean. By default it is kept.
        **layout: Any of the keyword arguments that are listed above.

    Returns:
        A frame [T, m] of floats with NaN for missing values. Its index has the file's dates, oldest first, or row
        numbers if there are no dates. A list of names and weights without dates is indexed by those names.

    Examples:
        >>> import io
        >>> file = io.StringIO("Date,IBM,XOM\n2024-01-03,0.5,-1.0\n2024-01-02,1.5,0.2")
        >>> read_table(file).to_dict("list")
        {'IBM': [1.5, 0.5], 'XOM': [0.2, -1.0]}
    """
    require_scale(scale)
    with opened(path, layout) as table:
        names = None if prices else table.naming_column()
        columns = table.all_numeric(besides=[] if names is None else [names])
        frame = pd.DataFrame({c.name: to_returns(table.values(c), prices, scale, demean) for c in columns})
    return frame if names is None else frame.set_axis(pd.Index(names.cells, name=names.name))
