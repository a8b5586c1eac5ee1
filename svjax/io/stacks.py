"""Long tables, which stack several series with a row for each name and date."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence

import pandas as pd

from svjax.errors import InputError
from svjax.io.columns import Column
from svjax.io.grid import SAMPLE, repeated, spread
from svjax.io.layout import Layout
from svjax.io.lookup import find_column, listed, loose
from svjax.io.notes import Notes, counted, some
from svjax.io.sources import Rows
from svjax.io.text import is_value

_IDENTIFIER = re.compile(r"ticker|tic|symbol|permno|isin|cusip|gvkey|series.?id|country|location|ref_area", re.I)
_FREQUENCY = re.compile(r"freq(?:uency)?", re.I)
_UNEXPLAINED, _MOST_KEYS = 0.1, 4


class StackError(InputError):
    """A table stacks several series. `first` gives the first of them as a value for each column of names."""

    first: dict[str, str]
    finding: str  # The message, before the file's name is added.


def _filled_down(names: list[str]) -> list[str]:
    """The names, repeated downwards if each is written only at the top of its block, as in a merged cell."""
    written = list(filter(None, names))
    return repeated(names) if names and names[0] and len(set(written)) == len(written) <= len(names) / 2 else names


def _locate(name: str, rows: list[list[str]]) -> tuple[int, int]:
    """The position of the first row under the header that has this name, and that of its column."""
    if headers := [i for i, cells in enumerate(rows) if loose(name) in map(loose, cells)]:
        top = max(headers, key=lambda i: sum(map(bool, rows[i])))
        names, below = rows[top], next(filter(any, rows[top + 1 :]), [])
        # R leaves out the name of its row labels.
        shifted = len(below) == len(names) + 1 and bool(below[-1])
        return top + 1, (names.index(name) if name in names else list(map(loose, names)).index(loose(name))) + shifted
    first = next((i for i, cells in enumerate(rows) if any(map(is_value, cells))), 0)
    if numbered := re.fullmatch(r"column([1-9]\d*)", loose(name)):
        return first, int(numbered[1]) - 1
    choices = some(map(repr, filter(None, max(rows, key=lambda cells: sum(map(bool, cells)), default=[]))))
    raise InputError(f"It has no column named {name!r} for where= (--where). Choose from {choices}.")


def _same(wanted: str, cell: str) -> bool:
    plain = (re.sub(r"^0*(\d+)(?:\.0+)?$", r"\1", loose(text)) for text in (wanted, cell))
    return len(set(plain)) == 1


def chosen_rows(rows: Rows, where: Mapping[str, Sequence[str]], skip_rows: int) -> Rows:
    """The title and the header, and the rows that have the wanted values. The rest may be in any form."""
    kept = [(line, [cell.strip() for cell in cells]) for line, cells in rows]
    yield from (row for row in kept if row[0] <= skip_rows)
    kept = [row for row in kept if row[0] > skip_rows]
    for name, values in where.items():
        top, j = _locate(name, [cells for _, cells in kept[:SAMPLE]])
        body = [row for row in kept[top:] if any(row[1])]
        cells = _filled_down([row[j] if j < len(row) else "" for _, row in body])
        offered, accepted = dict.fromkeys(cells), set()
        for value in values:
            if not (found := [value] if value in offered else [cell for cell in offered if _same(value, cell)]):
                choices = some(map(repr, filter(None, offered)))
                raise InputError(f"No row has {value!r} in the column {name!r}. Choose from {choices}.")
            accepted.update(found)
        named = ((line, [*row[:j], cell, *row[j + 1 :]]) for (line, row), cell in zip(body, cells, strict=True))
        kept[top:] = [(line, row) for line, row in named if row[min(j, len(row) - 1)] in accepted]
    yield from kept


def _names(column: Column) -> pd.Series:
    """A column's cells as names. NA is then a ticker or a country, and no missing value."""
    return pd.Series(_filled_down(column.written.tolist()), column.written.index, dtype=object)


def _naming_columns(keys: pd.DataFrame, columns: Sequence[Column]) -> list[Column]:
    """The fewest columns that explain nearly all repeats of the keys. Text is preferred to numbers."""
    if not (repeats := int(keys.duplicated().sum())):
        return []
    # Whole numbers can differ by chance, so they count as names only where many dates repeat, and only in full.
    numbered = [c for c in columns if c.kind == "number" and all(map(str.isdigit, spread(c.present.tolist())))]
    choices = [column for column in columns if column.kind == "text"] + numbered * (4 * repeats >= len(keys))
    names = {column: _names(column).loc[keys.index] for column in choices}
    names = {column: cells for column, cells in names.items() if 1 < cells.nunique() <= len(keys) / 2}
    found: list[Column] = []
    while len(found) < _MOST_KEYS:
        left = {column: keys.assign(name=cells).duplicated().sum() / repeats for column, cells in names.items()}
        if enough := [column for column in left if left[column] <= _UNEXPLAINED]:
            return [*found, enough[0]]
        if not (texts := [column for column in left if column.kind == "text"]):
            break
        found.append(best := min(texts, key=left.__getitem__))
        keys[len(keys.columns)] = names.pop(best)
    return []


def _stack_error(found: list[Column], layout: Layout) -> StackError:
    first = {column.name: next(filter(None, _names(column))) for column in found}
    by = [*layout.by, *first]
    where_flags = " ".join(f"--where {shlex.quote(f'{name}={value}')}" for name, value in first.items())
    by_flags = " ".join(f"--by {shlex.quote(name)}" for name in by)
    where_text, by_text = (json.dumps(part, ensure_ascii=False) for part in (first, by if len(by) > 1 else by[0]))
    names = (f"{column.name!r} ({some(map(repr, filter(None, _names(column).unique())), 5)})" for column in found)
    error = StackError(
        f"It stacks several series, whose names are in the column {' and in '.join(names)}. Choose one with "
        f"where={where_text} ({where_flags}), or give each a column with by={by_text} ({by_flags})."
    )
    error.first, error.finding = first, str(error)
    return error


def refuse_stack(keys: list[pd.Series], columns: Sequence[Column], layout: Layout, notes: Notes) -> None:
    """Refuse rows that belong to several series. `keys` are the dates, and any names that are accounted for."""
    found = _naming_columns(pd.concat(keys, axis=1, ignore_index=True), columns)
    varying = [c for c in columns if (_IDENTIFIER.fullmatch(c.name) or _FREQUENCY.fullmatch(c.name))]
    varying = [c for c in varying if c not in found and c.present.nunique() > 1]
    found += [column for column in varying if column.kind == "text" and _FREQUENCY.fullmatch(column.name)][:1]
    if found and layout.duplicates is None:
        raise _stack_error(found, layout)
    if found:
        notes.warnings.append(f"duplicates= (--duplicates) may splice series. {_stack_error(found, layout)}")
    elif varying and not layout.by:  # A share may have changed its ticker, or one series may follow another.
        notes.append(f"all rows as one series, though {varying[0].name!r} changes (--where)")


def _value_column(columns: Sequence[Column], names: pd.Series, layout: Layout, notes: Notes) -> Column:
    if layout.values is not None:
        return find_column(layout.values, columns, notes)
    numeric = [column for column in columns if column.kind == "number"]
    # A number that is the same throughout each series is only another name for it.
    found = [column for column in numeric if column.cells.groupby(names).nunique().max() > 1] or numeric
    if len(found) != 1:
        count = f"several numeric columns: {listed(found)}" if found else "no numeric column but the names"
        raise InputError(f"It has {count}. Choose the series' values with values= (--values).")
    notes.append(f"values from {found[0].name!r} (--values)")
    return found[0]


def spread_out(dates: pd.Series, columns: Sequence[Column], layout: Layout, notes: Notes) -> list[Column]:
    """A column for each name, with the cells of its own rows."""
    columns = [column for column in columns if column.kind != "date"]
    keys = [find_column(name, columns, notes, text=True) for name in layout.by]
    others = [column for column in columns if column not in keys]
    names = _names(keys[0]).str.cat([_names(key) for key in keys[1:]], " ") if keys[1:] else _names(keys[0])
    names = names[dates.index].str.strip()
    if nameless := int((names == "").sum()):
        if (names := names[names != ""]).empty:
            raise InputError(f"The column {keys[0].name!r} has no names. Choose another with by= (--by).")
        notes.append(f"left out {counted(nameless, 'row')} with no {keys[0].name!r}")
    values = _value_column(others, names, layout, notes)
    refuse_stack([dates[names.index], names], [column for column in others if column is not values], layout, notes)
    return [
        Column(str(name), [], "number" if cells.any() else "empty", cells, cells, "")
        for name, cells in values.cells[names.index].groupby(names, sort=False)
    ]
