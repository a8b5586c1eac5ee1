"""Build dates from columns of years, months or quarters, days and times."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from svjax.io.columns import TextColumn
from svjax.io.dates import PART_NAMES, full_year, month_of, quarter_of
from svjax.io.grid import repeated, spread
from svjax.io.notes import decision
from svjax.messages import counted

_YEAR = re.compile(r"(?:1[5-9]|2[01])\d\d")
# The Bureau of Labor Statistics puts each year's average among its months and quarters.
_AVERAGES = ("M13", "Q05")
_FEWEST_UNNAMED = 6


def _below(limit: int, least: int = 0) -> Callable[[str], bool]:
    """Return a test of whether a cell is a whole number from `least` up to, but not including, `limit`."""
    return lambda cell: bool(re.fullmatch(r"\d\d?", cell)) and least <= int(cell) < limit


_FITS: dict[str, Callable[[str], object]] = {
    "year": lambda cell: _YEAR.fullmatch(cell) or re.fullmatch(r"\d\d", cell),
    "month": lambda cell: month_of(cell) or cell in _AVERAGES,
    "quarter": lambda cell: quarter_of(cell) or cell in _AVERAGES,
    "day": _below(32, least=1),
    "hour": _below(24),
    "minute": _below(60),
    "second": _below(60),
}
_UNNAMED_FITS: list[Callable[[str], object]] = [_YEAR.fullmatch, _below(13, least=1), _FITS["day"]]


def _whole(cells: pd.Series) -> pd.Series:
    """Return the cells without the ".0" that a spreadsheet adds to a whole number."""
    return cells.str.removesuffix(".0")


def _fits(column: TextColumn, part: str) -> bool:
    """Say whether a column's values suit this part of a date.

    A name such as y or d is as likely to be a variable's, so a short name needs more evidence.
    """
    sample = [cell.removesuffix(".0") for cell in spread(column.present.tolist())]
    fits = _YEAR.fullmatch if part == "year" and len(column.name) == 1 else _FITS[part]
    least_share = 0.9 if len(column.name) < 3 else 0.5
    return bool(sample) and sum(map(bool, map(fits, sample))) >= least_share * len(sample)


def _named_parts(columns: Sequence[TextColumn]) -> dict[str, TextColumn]:
    """Return the column for each part of a date that a header names."""
    found: dict[str, TextColumn] = {}
    for column in columns:
        names = {name.lower().strip("<>#._ ") for name in (column.name, *column.aliases)}
        part = next((part for part in _FITS if names & PART_NAMES[part] and _fits(column, part)), None)
        if "period" in names and not any(map(str.isdigit, spread(column.present.tolist()))):
            part = next((part for part in ("quarter", "month") if _fits(column, part)), None)
        elif "period" in names and _fits(column, "month"):
            part = "period"
        if part is not None:
            found.setdefault(part, column)
    return found


def _unnamed_parts(columns: Sequence[TextColumn]) -> dict[str, TextColumn]:
    """Return the first columns of a table without a header as year, month and any day, if those dates are in order."""
    if any(column.aliases for column in columns) or len(columns[0].cells) < _FEWEST_UNNAMED:
        return {}
    for names in (("year", "period"), ("year", "month", "day")):
        parts = dict(zip(names, columns[:-1], strict=False))
        cells = [_whole(column.cells) for column in parts.values()]
        fitting = (all(map(test, part)) for test, part in zip(_UNNAMED_FITS, cells, strict=False))
        if len(parts) == len(names) and all(fitting):
            steps = np.diff(sum(part.to_numpy(int) * 100**power for power, part in enumerate(reversed(cells))))
            if (steps > 0).all() or (steps < 0).all():
                return parts
    return {}


def _numbered(cells: pd.Series, number_of: Callable[[str], int | None]) -> pd.Series:
    """Return each month's or quarter's number. Other text stays, for the message that refuses it."""
    return cells.map({cell: str(number_of(cell) or cell) for cell in cells.unique()})


def joined_dates(columns: Sequence[TextColumn], notes: list[str]) -> pd.Series | None:
    """Return each row's date as text, joined from columns such as year and month, or None if there are no such parts.

    The result is also None if another column has the whole dates. The columns that are used get the kind "date".
    """
    parts = _named_parts(columns) or _unnamed_parts(columns)
    unit = next((part for part in ("month", "quarter", "period") if part in parts), None)
    whole = [column.present for column in columns if column.kind == "date" and column not in parts.values()]
    if unit is None or "year" not in parts or any(c.nunique() > 1 and c.str.len().max() > 4 for c in whole):
        return None
    used = ["year", unit]
    for finer in ("day", "hour", "minute", "second"):
        if finer not in parts or unit == "quarter":
            break
        used.append(finer)
    cells = {part: _whole(parts[part].cells) for part in used}
    # A table that was laid out for print gives each year only in its first row.
    years = pd.Series(repeated(cells["year"].tolist()), cells["year"].index, object)
    years = years.map({year: str(full_year(int(year))) if _below(100)(year) else year for year in years.unique()})
    mark = "-" if "day" in cells else {"month": "M", "quarter": "Q", "period": ":"}[unit]
    dates = years + mark + _numbered(cells[unit], quarter_of if unit == "quarter" else month_of)
    if "day" in cells:
        dates += "-" + cells["day"]
    if "hour" in cells:
        dates += " " + cells["hour"]
        for part in ("minute", "second"):
            dates += ":" + (cells[part].str.zfill(2) if part in cells else "00")
    for part in used:
        parts[part].kind = "date"
    notes.append(decision(f"dates from {', '.join(repr(parts[part].name) for part in used)}", "date_column"))
    averages = cells[unit].isin(_AVERAGES)
    if averages.any():
        notes.append(f"left out {counted(int(averages.sum()), 'yearly average')}")
    has_a_part = np.any([part != "" for part in cells.values()], axis=0)
    return dates.where(has_a_part, "")[~averages].rename("date")
