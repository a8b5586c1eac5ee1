"""Find the values of named series in a small table, whose names run across the top or down a column."""

import re
from typing import NamedTuple

import pandas as pd

from svjax.errors import InputError
from svjax.io.dates import DATE, PART_NAMES, month_of, quarter_of
from svjax.io.notes import decision, some
from svjax.io.numbers import NUMBER
from svjax.io.small_tables import SmallTable
from svjax.messages import Option

WEIGHT_WORD = re.compile(r"weight|gewicht|poids|\bpeso|\bwgt|allocation|anteil", re.IGNORECASE)
_COUNT_WORD = re.compile(r"\bshares\b|quantity|\bqty|\bunits\b|price|stück|anzahl|\bkurs|contracts", re.IGNORECASE)
_TOTAL = re.compile(r"(?:grand )?(?:total|sum|summe|gesamt):?", re.IGNORECASE)
_SHORT = re.compile(r"short|sell|sold", re.IGNORECASE)
_PANDAS_HEADER = ["", "0"]
_ROUNDING_OF_A_TOTAL = 0.01


class NamedValues(NamedTuple):
    """The numbers [rows, series] of a file as they are written, with NaN where there is none.

    Attributes:
        is_labelled: Whether the index has the file's dates or steps. Otherwise it counts the rows.
        is_long: Whether the names ran down a column.
        cells: The text of the values, by line. Each column is named by the header that may give its unit.
    """

    values: pd.DataFrame
    is_labelled: bool
    is_long: bool
    cells: list[pd.Series]


def _is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell))


def _is_row_count(header: str, cells: pd.Series) -> bool:
    """Say whether a column is the index that pandas or R writes."""
    return bool(re.fullmatch(r"|Unnamed: 0|index|#|no\.?|nr\.?", header, re.IGNORECASE) and cells.str.isdigit().all())


def _without_repeats(table: SmallTable, keys: pd.Series, what: str) -> pd.Index:
    """Return the lines to keep, and refuse a key that two of them share unless the user chose between them."""
    repeats = keys.duplicated(keep=table.layout.duplicates or "first")
    if repeats.any() and not table.layout.duplicates:
        second = keys.index[repeats][0]
        first = next(line for line, key in keys.items() if key == keys[second])
        raise InputError(
            f"Line {second} repeats the {what} of line {first}. Make one line of them, or choose rows with ",
            Option("where", ...),
            ".",
        )
    table.leave_out(keys.index[repeats])
    return keys.index[~repeats]


def _joined_date(header: list[str], columns: list[pd.Series], spare: list[int]) -> tuple[pd.Series, list[int]] | None:
    """Return the dates that a column of years spells with one of quarters or months, and the places of both."""
    places = {part: j for part in ("year", "quarter", "month") for j in spare if header[j].lower() in PART_NAMES[part]}
    for part, read, form in (("quarter", quarter_of, "Q{}"), ("month", month_of, "-{:02}")):
        if "year" in places and part in places:
            parts = [form.format(read(cell) or 0) for cell in columns[places[part]]]
            return columns[places["year"]] + parts, [places["year"], places[part]]
    return None


def _row_labels(table: SmallTable, header: list[str], columns: list[pd.Series], line: int) -> pd.Series | None:
    """Return the dates or steps of a table with names across the top, or None.

    Refuse any column that is unexplained.
    """
    spare = [j for j, cell in enumerate(header) if not table.name(cell) and (columns[j] != "").any()]
    labels, used = _joined_date(header, columns, spare) or (None, [])
    if labels is None:
        used = [j for j in spare if table.is_label(header[j], columns[j])][:1]
        if not used and spare[:1] == [0] and not header[0] and any(map(_is_number, columns[0])):
            used = [0]
        labels = columns[used[0]] if used else None
    for j in (j for j in spare if j not in used and not _is_row_count(header[j], columns[j])):
        cells = columns[j]
        if any(_is_number(cell) for cell in cells):
            raise table.unknown_series(line, header[j])
        if labels is None and (cells[cells != ""].nunique() > 1 or cells.str.contains(r"\d").any()):
            raise InputError(
                f"The column {cells.name!r} has {some(map(repr, cells[cells != '']), 3)}, which are no dates or steps. "
                "Choose a row with ",
                Option("where", ...),
                ", or name the dates with ",
                Option("date_column", ...),
                " and ",
                Option("date_format", ...),
                ".",
            )
        table.notes.append(f"left out the text in {cells.name!r}")
        table.notes.margins.extend(cells)
    return labels


def _refuse_spacing(table: SmallTable, lines: list[int], width: int) -> None:
    """Refuse blank lines and a rule among rows without labels, where they may be steps or mere spacing."""
    if re.fullmatch(r"[-\u2013\u2014]+", "".join(table.lines[lines[0]])):
        raise InputError(
            f"Line {lines[0]} has only dashes. If it is a step, write NA in its cells, and else remove it."
        )
    blank = [line for line in lines if table.lines[line] in ([], [""])]
    is_double_spaced = len(lines) > 2 and blank == lines[::2]
    if blank and (width > 1 or is_double_spaced):
        raise InputError(
            f"Line {blank[0]} is blank, and may or may not count as a step. Remove it, write NA in its cells, or "
            "add a column of dates or steps."
        )


def _across(table: SmallTable, top: int, is_snapshot: bool) -> NamedValues:
    """Read a table with the names on the line `top`, and a row for each date or step."""
    header = table.lines[top]
    below = [line for line in table.lines if line > top]
    blank = [line for line in below if table.lines[line] in ([], [""])]
    if is_snapshot or (len(header) > 1 and len(below) > 2 and blank == below[::2]):  # Blank lines are only spacing.
        below = [line for line in below if line not in blank]
    first = next((table.lines[line] for line in below if any(table.lines[line])), [])
    if len(first) == len(header) + 1 and table.name(header[0]) and DATE.fullmatch(first[0]):
        header = ["", *header]  # R leaves out the name of its row labels.
    table.leave_out([line for line, cells in table.lines.items() if line < top and any(cells)])
    columns = table.columns(header, below)
    if table.layout.date_column not in (None, "none"):
        table.place(header, table.layout.date_column)
    labels = _row_labels(table, header, columns, top)
    named = [column for cell, column in zip(header, columns, strict=True) if table.name(cell)]
    names = pd.Index([table.name(str(column.name)) for column in named])
    if names.has_duplicates:
        raise InputError(f"Line {top} has the series {names[names.duplicated()][0]!r} twice. Keep one column.")
    values = pd.concat([table.numbers(column, named) for column in named], axis=1, keys=names)
    if labels is None:
        _refuse_spacing(table, list(values.index), len(header))
        return NamedValues(values.reset_index(drop=True), False, False, named)
    labels = labels[(labels != "") | values.notna().any(axis=1)]
    index = table.labels(labels)
    kept = labels.index.isin(_without_repeats(table, pd.Series(index, labels.index), "date or step"))
    return NamedValues(values.loc[labels.index].set_axis(index)[kept].sort_index(), True, False, named)


def _header_line(table: SmallTable, first: int) -> int | None:
    """Return the line of the header above the first line with a name. A line with a value is never the header."""
    width = sum(map(bool, table.lines[first]))

    def may_be_header(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        has_value = any(
            table.is_missing(cell) or _is_number(cell) or (re.match(r"\W{0,2}\d", cell) and not DATE.fullmatch(cell))
            for cell in filled
        )
        is_wide_enough = len(filled) > max(1, width - 2) or (bool(filled) and not cells[0])
        is_of_a_series = cells[1:] == ["0"] and cells[0].lower() in ("", "ticker", "name", "series", "symbol")
        return is_of_a_series or (is_wide_enough and not has_value)

    above = [line for line, cells in table.lines.items() if line < first and any(cells)]
    found = [line for line in above if may_be_header(table.lines[line])]
    sure = [line for line in found if any(map(WEIGHT_WORD.search, table.lines[line][1:]))]
    if sure:
        return sure[-1]
    # Among consecutive candidates the first is the header, so that a faulty row under it is refused and not skipped.
    top = found[-1] if found else None
    while top is not None and top - 1 in found:
        top -= 1
    for line in (line for line in above if top is None or line < top):
        cells = [cell for cell in table.lines[line] if cell]
        if any(map(_is_number, cells)) or (top is None and re.search(r"\d", "".join(cells))):
            raise InputError(
                *table.unknown_series(line, cells[0]).args,
                " If the line is a title, give ",
                Option("skip_rows", line),
                ".",
            )
    return top


def _name_column(table: SmallTable, header: list[str], columns: list[pd.Series], counters: list[int]) -> int:
    """Return the place of the column that names the most series."""
    if table.layout.by:
        if len(table.layout.by) > 1:
            raise InputError("Give ", Option("by", ...), " once, for the column of the series' names.")
        return table.place(header, table.layout.by[0])
    found = {
        j: [table.name(cell) for cell in column]
        for j, column in enumerate(columns)
        if j not in counters and not WEIGHT_WORD.search(header[j])
    }
    counts = {j: len(set(names) - {None}) for j, names in found.items()}
    best = [j for j in found if counts[j] == max(counts.values())]
    if not best or any(found[j] != found[best[0]] for j in best):
        raise InputError("It isn't clear which column has the series' names. Give ", Option("by", ...), ".")
    return best[0]


def _value_column(
    table: SmallTable, header: list[str], columns: list[pd.Series], spare: list[int], values: str | None
) -> int:
    """Return the place of the column of values: the one named so, or else the only one with numbers."""
    if values is not None:
        return table.place(header, values)
    numeric = [j for j in spare if any(map(_is_number, columns[j]))]
    found = [j for j in spare if WEIGHT_WORD.search(header[j])] or numeric or spare
    if not found:
        raise InputError("It has names, but no column of values.")
    if len(found) > 1:
        choices = some(repr(columns[j].name) for j in found)
        raise InputError(f"The values may be in any of {choices}. Choose a column with ", Option("values", ...), ".")
    name = header[found[0]]
    if _COUNT_WORD.search(name) and not WEIGHT_WORD.search(name):
        raise InputError(
            f"The column {name!r} seems to hold counts or prices, which are no weights. Give each position's value, or "
            "to use the column as it is, give ",
            Option("values", name),
            ".",
        )
    if len(numeric) > 1:
        table.notes.append(decision(f"the column {name!r}", "values"))
    return found[0]


def _without_total(table: SmallTable, names: pd.Series, numbers: pd.Series) -> pd.Series:
    """Drop a last line that is the total of the others. Refuse a wrong total, which suggests a missing line."""
    if len(names) < 2 or table.name(names.iloc[-1]) or not _TOTAL.fullmatch(names.iloc[-1]):
        return names
    total = numbers[names.index[:-1]].sum()
    if abs(numbers[names.index[-1]] - total) > _ROUNDING_OF_A_TOTAL * abs(total) + 1e-9:
        raise InputError(f"Line {names.index[-1]} has a total, but the lines above it add up to {total:g}.")
    table.leave_out(names.index[-1:])
    return names.iloc[:-1]


def _down(table: SmallTable, first: int, values: str | None, is_snapshot: bool) -> NamedValues:
    """Read a table with a name and a value on each line. The line `first` is the first to have a series' name."""
    top = _header_line(table, first)
    start = first if top is None else top + 1
    filled = [line for line, cells in table.lines.items() if any(cells)]
    table.leave_out([line for line in filled if line < (top or first)])
    header = [""] * len(table.lines[first]) if top is None else table.lines[top]
    columns = table.columns(header, [line for line in filled if line >= start])
    spare = [j for j, column in enumerate(columns) if (column != "").any()]
    has_counter = top is not None and len(spare) > 2 and _is_row_count(header[0], columns[0])
    counters = [0] if has_counter else []
    named = _name_column(table, header, columns, counters)
    if table.layout.date_column not in (None, "none"):
        table.place(header, table.layout.date_column)
    spare = [j for j in spare if j not in (named, *counters)]
    dated = [j for j in spare if table.is_label(header[j], columns[j])]
    cells = columns[_value_column(table, header, columns, [j for j in spare if j not in dated], values)]
    numbers = table.numbers(cells, [columns[j] for j in spare if j not in dated])
    written = _without_total(table, columns[named], numbers)
    for line, cell in written.items():
        if not table.name(cell):
            raise table.unknown_series(line, cell)
        if numbers[line] > 0 and any(_SHORT.fullmatch(columns[j][line]) for j in spare):
            raise InputError(f"Line {line} has a short position with a positive value. Give it a minus sign.")
    names = written.map(table.name)
    cells = cells[names.index]
    if not (dated or is_snapshot) and re.search(r"\d", str(cells.name)) and top is not None:
        raise InputError(
            f"Line {top} has {cells.name!r} across the top. Put the names there, and the dates in a column."
        )
    if not dated or (is_snapshot and columns[dated[0]][names.index].nunique() == 1):
        kept = _without_repeats(table, names, "series")
        return NamedValues(pd.DataFrame([numbers[kept].to_numpy()], columns=list(names[kept])), False, True, [cells])
    return _pivoted(table, names, numbers, cells, columns[dated[0]][names.index])


def _pivoted(
    table: SmallTable, names: pd.Series, numbers: pd.Series, cells: pd.Series, labels: pd.Series
) -> NamedValues:
    """Set the series of a long table side by side, on the dates or steps in `labels`."""
    found = table.labels(labels)
    index = pd.Series(found, labels.index)
    kept = _without_repeats(table, pd.Series(list(zip(index, names, strict=True)), names.index), "series and the date")
    values = numbers[kept].set_axis(pd.MultiIndex.from_arrays([index[kept], names[kept]])).unstack()
    return NamedValues(values.rename_axis(index=found.name, columns=None), True, True, [cells])


def _runs_across(table: SmallTable, named: list[int]) -> bool:
    """Say whether the series' names run across the top as a header, and not down a column."""
    first = named[0]
    cells = [cell for cell in table.lines[first] if cell]
    later = [row for line, row in table.lines.items() if line > first and any(row)]
    if table.layout.by or (not later and any(map(_is_number, cells))):
        return False
    if any(table.name(cell) and not _is_number(cell) for row in later for cell in row):
        return False
    if any(not table.name(cell) and _is_number(cell) for cell in cells):
        return False
    if not all(_is_number(cell) for cell in cells if table.name(cell)):
        return True
    # The names are numbers, so a value may look like one.
    if sum(map(bool, table.lines.get(first - 1, ()))) > 1:
        return False
    if len(cells) == 2 and all(map(_is_number, cells)) and all(table.name(row[0]) for row in later):
        raise InputError("The names are numbers, and may run across or down. Add a header such as name,weight.")
    return True


def find_values(table: SmallTable, values: str | None, is_snapshot: bool) -> NamedValues | None:
    """Return the values of the series that a table names, or None if it names none.

    Args:
        values: The header of the values, where the names run down a column.
        is_snapshot: Whether the values hold on every step, as weights do. Blank lines are then no steps, and a date
            that every line of a list shares only says when the list was made.
    """
    named = [line for line, cells in table.lines.items() if any(map(table.name, cells)) and cells != _PANDAS_HEADER]
    if not named:
        return None
    if not _runs_across(table, named):
        return _down(table, named[0], values, is_snapshot)
    if values is not None:
        table.notes.append(decision("the names across the top, with no column of values", "values"))
    return _across(table, named[0], is_snapshot)
