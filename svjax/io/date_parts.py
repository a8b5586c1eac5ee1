"""Dates from columns of years, months or quarters, days and times."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from svjax.io.columns import Column
from svjax.io.dates import PART_NAMES, full_year, month_of, quarter_of
from svjax.io.grid import repeated, spread
from svjax.io.notes import counted

_YEAR = re.compile(r"(?:1[5-9]|2[01])\d\d")
# The Bureau of Labor Statistics puts each year's average among its months and quarters.
_AVERAGES = ("M13", "Q05")
_FEWEST_UNNAMED = 6


def _below(limit: int, least: int = 0) -> Callable[[str], bool]:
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
    return cells.str.removesuffix(".0")


def _fits(column: Column, part: str) -> bool:
    """Whether the values suit this part. A name such as y or d is as likely to be a variable's."""
    sample = [cell.removesuffix(".0") for cell in spread(column.present.tolist())]
    fits = _YEAR.fullmatch if part == "year" and len(column.name) == 1 else _FITS[part]
    return bool(sample) and sum(map(bool, map(fits, sample))) >= (0.9 if len(column.name) < 3 else 0.5) * len(sample)


def _named_parts(columns: Sequence[Column]) -> dict[str, Column]:
    found: dict[str, Column] = {}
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


def _unnamed_parts(columns: Sequence[Column]) -> dict[str, Column]:
    """The first columns of a table without a header, if as year, month and any day they keep rising or falling."""
    if any(column.aliases for column in columns) or len(columns[0].cells) < _FEWEST_UNNAMED:
        return {}
    for names in (("year", "period"), ("year", "month", "day")):
        parts = dict(zip(names, columns[:-1], strict=False))
        cells = [_whole(column.cells) for column in parts.values()]
        if len(parts) == len(names) and all(
            all(map(test, part)) for test, part in zip(_UNNAMED_FITS, cells, strict=False)
        ):
            steps = np.diff(sum(part.to_numpy(int) * 100**power for power, part in enumerate(reversed(cells))))
            if (steps > 0).all() or (steps < 0).all():
                return parts
    return {}


def _numbered(cells: pd.Series, number_of: Callable[[str], int | None]) -> pd.Series:
    """Each month's or quarter's number. Other text stays, for the message that refuses it."""
    return cells.map({cell: str(number_of(cell) or cell) for cell in cells.unique()})


def joined_dates(columns: Sequence[Column], notes: list[str]) -> pd.Series | None:
    """The dates as text, unless a column has them whole. The columns that they come from become of the kind "date"."""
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
    # A table for print gives each year once.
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
    notes.append(f"dates from {', '.join(repr(parts[part].name) for part in used)} (--date-column)")
    if (averages := cells[unit].isin(_AVERAGES)).any():
        notes.append(f"left out {counted(int(averages.sum()), 'yearly average')}")
    return dates.where(np.any([part != "" for part in cells.values()], axis=0), "")[~averages].rename("date")
