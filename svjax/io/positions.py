"""Read a portfolio's weights or a scenario from a file, and say what was read."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from svjax.errors import InputError, label, message_of, note
from svjax.io.layout import FileLayout
from svjax.io.named_values import NamedValues, find_values
from svjax.io.notes import Notes, some
from svjax.io.numbers import NUMBER
from svjax.io.small_tables import SmallTable
from svjax.io.sources import Source
from svjax.messages import Message, Option, counted

_PERCENT = re.compile(r"%|per ?cent|(?<![a-z])(?:pct|prozent)|pourcent", re.IGNORECASE)
_PERCENT_REMARK = re.compile(r"weights? (?:are )?(?:in |\(|\[)(?:%|per ?cent)", re.IGNORECASE)
_BASIS_POINTS = re.compile(r"(?<![a-z])(?:bps?|basis points?)(?![a-z])", re.IGNORECASE)
_MOST_SHOWN = 8


@contextmanager
def _opened(path: Source, series: Sequence[str], layout: dict[str, Any]) -> Iterator[SmallTable]:
    """Open a small file. Errors get its name, and on success one note says what the reader decided."""
    notes = Notes()
    try:
        yield SmallTable(path, series, FileLayout(**layout), notes)
    except InputError as error:
        raise InputError(Message(" ").join([f"Can't read {path}.", message_of(error), *notes.doubts])) from None
    note(f"In {path}: ", Message("; ").join(list(dict.fromkeys(notes))), ".")


def _no_names(table: SmallTable) -> InputError:
    """Return the error for a file that names no series of the fit."""
    words = (cell for cells in table.lines.values() for cell in cells if cell and not NUMBER.fullmatch(cell))
    found = some((repr(cell[:30]) for cell in dict.fromkeys(words)), _MOST_SHOWN) or "only numbers"
    return InputError(f"It names none of the fit's series, {some(table.series, _MOST_SHOWN)}. It has {found}.")


def _without_names(table: SmallTable) -> NamedValues:
    """Read a bare column of numbers, with one for each series in their order."""
    lines = [line for line, cells in table.lines.items() if any(cells)]
    top = table.lines[lines[0]]
    has_header = top == ["", "0"] or not re.search(r"\d", "".join(top))
    rows = [table.lines[line] for line in lines[has_header:]]
    if top[0] == "" and [row[0] for row in rows] == list(map(str, range(len(rows)))):  # pandas counts the rows.
        rows = [row[1:] for row in rows]
    if len(rows) != len(table.series) or not all(len(row) == 1 and NUMBER.fullmatch(row[0]) for row in rows):
        raise _no_names(table)
    cells = pd.Series([row[0] for row in rows], lines[has_header:], name=top[-1] if has_header else "column1")
    table.notes.append("no names, so the weights follow the order of the series")
    return NamedValues(
        pd.DataFrame([table.numbers(cells, [cells]).to_numpy()], columns=table.series), False, True, [cells]
    )


def means_percent(header: str, totals: Any) -> bool:
    """Say whether a header puts weights with these sums in percent, and refuse one that leaves their unit in doubt."""
    if _BASIS_POINTS.search(header):
        raise InputError(f"The column {header!r} is in basis points. Write the weights as fractions or in percent.")
    # A spreadsheet shows 50% for a cell that holds 0.5.
    if _PERCENT.search(header) and np.allclose(totals, 1, atol=0.02):
        raise InputError(
            f"{header!r} means percent, but the column adds up to 1. If it has fractions, head it weight. "
            "Otherwise divide by 100 too, or in a file write % after each number."
        )
    return bool(_PERCENT.search(header))


def _in_fractions(table: SmallTable, found: NamedValues) -> pd.DataFrame:
    """Return the weights, divided by 100 if percent signs or their header show that they are in percent."""
    cells = pd.concat(found.cells)
    cells = cells[[not table.is_missing(cell) and bool(re.search("[1-9]", cell)) for cell in cells]]
    signed = np.array(["%" in cell for cell in cells], bool)
    header = str(found.cells[0].name) if found.is_long else ""
    header = next(filter(_PERCENT_REMARK.search, table.notes.margins), header)
    if not (signed.any() or means_percent(header, found.values.sum(axis=1))):
        return found.values
    if signed.any() and not signed.all():
        raise InputError(
            f"Line {cells.index[signed][0]} has {cells[signed].iloc[0]!r}, but line {cells.index[~signed][0]} has "
            f"{cells[~signed].iloc[0]!r}. Write all the weights in percent, or none."
        )
    table.notes.append("percentages as fractions")
    return found.values / 100


def _listed(row: pd.Series) -> str:
    """List the first few names and values of a row."""
    return some((f"{name} {value:.10g}" for name, value in row.dropna().items()), _MOST_SHOWN)


def _with_every_weight(table: SmallTable, found: NamedValues) -> pd.DataFrame:
    """Return the weights, and refuse an empty cell. A series without a line on some date has a weight of zero then."""
    for cells in found.cells:
        for line, cell in cells.items():
            if table.is_missing(cell) and (any(table.lines[line]) or not found.is_labelled):
                raise InputError(f"Line {line} has no weight in the column {cells.name!r}. Give a number, or 0.")
    return _in_fractions(table, found).fillna(0.0)


def read_weights(path: Source, series: Sequence[str], **layout: Any) -> pd.Series | pd.DataFrame:
    """Read the weights of these series, as one Series or as a frame [dates, series].

    The file has a name and a weight on each line, or the names across the top and a row for each date. `layout` has the
    options of `read_table`.
    """
    values = layout.pop("values", None)
    with _opened(path, series, layout) as table:
        found = find_values(table, values, is_snapshot=True) or _without_names(table)
        weights = _with_every_weight(table, found)
        first = weights.iloc[0].rename(None)
        shown = f"{counted(len(first), 'weight')} with a sum of {first.sum():.10g}: {_listed(first)}"
        if len(weights) == 1 and not found.is_labelled:
            table.notes.append(shown)
            return first
        if found.is_long and weights.astype(bool).sum().max() == 1 < len(weights) and not table.layout.date_column:
            raise InputError(
                "Its lines have different dates, but no series has two. For a portfolio on each date, give ",
                Option("date_column", ...),
                ", and for one portfolio ",
                Option("date_column", "none"),
                ".",
            )
        table.notes.append(f"{counted(len(weights), 'row')}, of which the first has {shown}")
        return weights


def read_scenario(path: Source, series: Sequence[str], **layout: Any) -> pd.DataFrame:
    """Read future values [rows, series], with NaN where the scenario leaves one free.

    The index has the file's dates or steps. Without any it counts the rows, empty ones too. `layout` has the options of
    `read_table`.
    """
    values = layout.pop("values", None)
    with _opened(path, series, layout) as table:
        found = find_values(table, values, is_snapshot=False)
        if found is None:
            raise _no_names(table)
        if any("%" in cell for cells in found.cells for cell in cells):
            table.notes.append("values in percent, as written")
        index = found.values.index
        rows = []
        for position, (when, row) in enumerate(found.values.iterrows()):
            if isinstance(index, pd.DatetimeIndex):
                where = f"on {label(index, position)}"
            else:
                where = f"at step {position + 1 if index.equals(pd.RangeIndex(len(index))) else when}"
            if row.notna().any():
                rows.append(f"{_listed(row)} {where}")
        table.notes.extend(rows[:_MOST_SHOWN])
        table.notes.append(f"{counted(int(found.values.count().sum()), 'value')} in all")
        return found.values
