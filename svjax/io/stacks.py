"""Read long tables, which stack several series with a row for each name and date."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from svjax.errors import InputError, message_of
from svjax.io.columns import TextColumn
from svjax.io.grid import SAMPLE, repeated, spread
from svjax.io.layout import FileLayout
from svjax.io.lookup import find_column, listed, loose
from svjax.io.notes import Notes, decision, some
from svjax.io.sources import Rows
from svjax.io.text import is_value
from svjax.messages import Message, Option, counted

_IDENTIFIER = re.compile(r"ticker|tic|symbol|permno|isin|cusip|gvkey|series.?id|country|location|ref_area", re.I)
_FREQUENCY = re.compile(r"freq(?:uency)?", re.I)
# Columns name the series if they leave at most this share of the repeated dates unexplained.
_UNEXPLAINED_SHARE = 0.1
_MOST_NAMING_COLUMNS = 4


class StackError(InputError):
    """A table stacks several series, and the user has chosen none.

    Attributes:
        first: The first of the series, as a value for each column of names.
        finding: The message, before the file's name is added.
    """

    first: dict[str, str]
    finding: Message


def _filled_down(names: list[str]) -> list[str]:
    """Fill the names downwards, if each is written only in the first row of its block, as in a merged cell."""
    written = list(filter(None, names))
    return repeated(names) if names and names[0] and len(set(written)) == len(written) <= len(names) / 2 else names


def _locate(name: str, rows: list[list[str]]) -> tuple[int, int]:
    """Return the position of the first row under the header that has this name, and the position of its column."""
    if headers := [i for i, cells in enumerate(rows) if loose(name) in map(loose, cells)]:
        top = max(headers, key=lambda i: sum(map(bool, rows[i])))
        names = rows[top]
        below = next(filter(any, rows[top + 1 :]), [])
        # R leaves out the name of its row labels.
        shifted = len(below) == len(names) + 1 and bool(below[-1])
        position = names.index(name) if name in names else list(map(loose, names)).index(loose(name))
        return top + 1, position + 1 if shifted else position
    first = next((i for i, cells in enumerate(rows) if any(map(is_value, cells))), 0)
    if numbered := re.fullmatch(r"column([1-9]\d*)", loose(name)):
        return first, int(numbered[1]) - 1
    choices = some(map(repr, filter(None, max(rows, key=lambda cells: sum(map(bool, cells)), default=[]))))
    raise InputError(f"It has no column named {name!r} for ", Option("where", ...), f". Choose from {choices}.")


def _same(wanted: str, cell: str) -> bool:
    """Say whether a cell is the wanted value, ignoring letter case, spacing, and leading or decimal zeros."""
    plain = (re.sub(r"^0*(\d+)(?:\.0+)?$", r"\1", loose(text)) for text in (wanted, cell))
    return len(set(plain)) == 1


def chosen_rows(rows: Rows, where: Mapping[str, Sequence[str]], skip_rows: int) -> Rows:
    """Yield the title, the header and the rows that match `where`. Other rows are dropped, so they needn't be valid."""
    kept = [(line, [cell.strip() for cell in cells]) for line, cells in rows]
    yield from (row for row in kept if row[0] <= skip_rows)
    kept = [row for row in kept if row[0] > skip_rows]
    for name, values in where.items():
        top, j = _locate(name, [cells for _, cells in kept[:SAMPLE]])
        body = [row for row in kept[top:] if any(row[1])]
        cells = _filled_down([row[j] if j < len(row) else "" for _, row in body])
        offered = dict.fromkeys(cells)
        accepted = set()
        for value in values:
            found = [value] if value in offered else [cell for cell in offered if _same(value, cell)]
            if not found:
                choices = some(map(repr, filter(None, offered)))
                raise InputError(f"No row has {value!r} in the column {name!r}. Choose from {choices}.")
            accepted.update(found)
        named = ((line, [*row[:j], cell, *row[j + 1 :]]) for (line, row), cell in zip(body, cells, strict=True))
        kept[top:] = [(line, row) for line, row in named if row[min(j, len(row) - 1)] in accepted]
    yield from kept


def _names(column: TextColumn) -> pd.Series:
    """Return a column's cells as names. NA is then a ticker or a country, and no missing value."""
    return pd.Series(_filled_down(column.written.tolist()), column.written.index, dtype=object)


def _naming_columns(keys: pd.DataFrame, columns: Sequence[TextColumn]) -> list[TextColumn]:
    """Find the fewest columns that explain nearly all repeats of the keys. Text is preferred to numbers."""
    repeats = int(keys.duplicated().sum())
    if not repeats:
        return []
    choices = [column for column in columns if column.kind == "text"]
    # Whole numbers can differ by chance, so they count as names only where many dates repeat, and only in full.
    if 4 * repeats >= len(keys):
        choices += [c for c in columns if c.kind == "number" and all(map(str.isdigit, spread(c.present.tolist())))]
    names = {column: _names(column).loc[keys.index] for column in choices}
    names = {column: cells for column, cells in names.items() if 1 < cells.nunique() <= len(keys) / 2}
    found: list[TextColumn] = []
    while len(found) < _MOST_NAMING_COLUMNS:
        left = {column: keys.assign(name=cells).duplicated().sum() / repeats for column, cells in names.items()}
        if enough := [column for column in left if left[column] <= _UNEXPLAINED_SHARE]:
            # A company keeps its identifier when it changes its name.
            identifiers = [column for column in enough if _IDENTIFIER.fullmatch(column.name)]
            return [*found, min([enough[0], *identifiers], key=lambda column: names[column].nunique())]
        texts = [column for column in left if column.kind == "text"]
        if not texts:
            break
        best = min(texts, key=left.__getitem__)
        found.append(best)
        keys[len(keys.columns)] = names.pop(best)
    return []


def _stack_error(found: list[TextColumn], layout: FileLayout) -> StackError:
    """Return the error for a table whose series are named in these columns."""
    first = {column.name: next(filter(None, _names(column))) for column in found}
    by = [*layout.by, *first]
    names = (f"{column.name!r} ({some(map(repr, filter(None, _names(column).unique())), 5)})" for column in found)
    error = StackError(
        f"It stacks several series, whose names are in the column {' and in '.join(names)}. Choose one with ",
        Option("where", first),
        ", or give each a column with ",
        Option("by", by if len(by) > 1 else by[0]),
        ".",
    )
    error.first = first
    error.finding = message_of(error)
    return error


def refuse_stack(keys: list[pd.Series], columns: Sequence[TextColumn], layout: FileLayout, notes: Notes) -> None:
    """Refuse rows that belong to several series. `keys` are the dates, and any names that are accounted for."""
    found = _naming_columns(pd.concat(keys, axis=1, ignore_index=True), columns)
    varying = [c for c in columns if (_IDENTIFIER.fullmatch(c.name) or _FREQUENCY.fullmatch(c.name))]
    varying = [c for c in varying if c not in found and c.present.nunique() > 1]
    found += [column for column in varying if column.kind == "text" and _FREQUENCY.fullmatch(column.name)][:1]
    if found and layout.duplicates is None:
        raise _stack_error(found, layout)
    if found:
        finding = _stack_error(found, layout).finding
        notes.warnings.append(Message(Option("duplicates", ...), " may splice series. ", finding))
    elif varying and not layout.by:  # A share may have changed its ticker, or one series may follow another.
        notes.append(decision(f"all rows as one series, though {varying[0].name!r} changes", "where"))


def _value_column(columns: Sequence[TextColumn], names: pd.Series, layout: FileLayout, notes: Notes) -> TextColumn:
    """Choose the column that holds the values of the series in a long table."""
    if layout.values is not None:
        return find_column(layout.values, columns, notes)
    numeric = [column for column in columns if column.kind == "number"]
    # A number that is the same throughout each series is only another name for it.
    found = [column for column in numeric if column.cells.groupby(names).nunique().max() > 1] or numeric
    if len(found) != 1:
        count = f"several numeric columns: {listed(found)}" if found else "no numeric column but the names"
        raise InputError(f"It has {count}. Choose the series' values with ", Option("values", ...), ".")
    notes.append(decision(f"values from {found[0].name!r}", "values"))
    return found[0]


def of_one_field(columns: Sequence[TextColumn], field: str) -> list[TextColumn]:
    """Keep the columns of numbers that have this field in one header row, and name them by their other rows."""
    numeric = [column for column in columns if column.kind in ("number", "empty") and len(column.aliases) > 1]
    names = {column: [name for name in column.aliases if loose(name) != loose(field)] for column in numeric}
    chosen = {column: others for column, others in names.items() if 0 < len(others) < len(column.aliases)}
    if not numeric:
        raise InputError(Option("values", ...), " needs ", Option("by", ...), ", the column of the series' names.")
    if not chosen:
        choices = some(map(repr, dict.fromkeys(name for column in numeric for name in column.aliases)))
        raise InputError(f"Its header has no field {field!r} for ", Option("values", ...), f". Choose from {choices}.")
    shared = set.intersection(*map(set, chosen.values()))  # Such as a unit
    for column, others in chosen.items():
        column.name = " ".join(name for name in others if name not in shared) or others[0]
    return [column for column in columns if column in chosen or column.kind not in ("number", "empty")]


def spread_out(dates: pd.Series, columns: Sequence[TextColumn], layout: FileLayout, notes: Notes) -> list[TextColumn]:
    """Return a column for each series of a long table, with the cells of its own rows."""
    columns = [column for column in columns if column.kind != "date"]
    keys = [find_column(name, columns, notes, text=True) for name in layout.by]
    others = [column for column in columns if column not in keys]
    names = _names(keys[0]).str.cat([_names(key) for key in keys[1:]], " ") if keys[1:] else _names(keys[0])
    names = names[dates.index].str.strip()
    if nameless := int((names == "").sum()):
        names = names[names != ""]
        if names.empty:
            raise InputError(f"The column {keys[0].name!r} has no names. Choose another with ", Option("by", ...), ".")
        notes.append(f"left out {counted(nameless, 'row')} with no {keys[0].name!r}")
    values = _value_column(others, names, layout, notes)
    refuse_stack([dates[names.index], names], [column for column in others if column is not values], layout, notes)
    return [
        TextColumn(str(name), [], "number" if cells.any() else "empty", cells, cells, "")
        for name, cells in values.cells[names.index].groupby(names, sort=False)
    ]
