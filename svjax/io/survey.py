"""Summarise what a file holds and how it might be fitted, for `svjax inspect`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.errors import InputError, label, message_of
from svjax.io.returns import Reading, has_far_mean, looks_like_prices
from svjax.io.sources import Source
from svjax.io.spans import within
from svjax.io.tables import opened
from svjax.messages import counted

# The shortest and the longest step, in days, that each frequency may have.
_STEPS = {"weekly": (7, 7), "monthly": (28, 32), "quarterly": (88, 94), "half-yearly": (180, 186), "yearly": (364, 367)}
_SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}
#: The names of the column to suggest, the likeliest first.
_PREFERRED = (r"adj\w*[ ._]*close", r"close|last|settle", r"price|prc", r"^ret", r"^y$", r"^(?!.*(volume|^vol$))")
_KINDS = ("prices", "returns", "levels", "other")
# A gap is worth a mention if it is this many times the usual step.
_LONG_GAP = 10
_SHORT_SERIES = 30


class Survey(NamedTuple):
    """A file's rows and their dates, and a row about each column.

    Attributes:
        faults: Why a column can't be read, by its name.
        flags: The flags of a command that fits the likeliest column, if any can be fitted.
    """

    rows: int
    first: str | None
    last: str | None
    step: str | None
    columns: pd.DataFrame
    faults: dict[str, str]
    flags: list[str] | None

    def describe_rows(self) -> str:
        """Describe the count of rows, their dates and their step in a few words."""
        span = "no dates" if self.first is None else f"{self.first} to {self.last}"
        return ", ".join(filter(None, [counted(self.rows, "row"), span, self.step]))


def _step(dates: pd.DatetimeIndex) -> str | None:
    """Describe the usual step in words, and the longest if that stands out."""
    if len(dates) < 2:
        return None
    steps = np.diff(dates.to_numpy()) / np.timedelta64(1, "s")
    usual = float(np.quantile(steps, 0.5, method="lower"))
    days = usual / _SECONDS["day"]
    if named := [name for name, (low, high) in _STEPS.items() if low <= days <= high]:
        words = named[0]
    elif days == 1:
        words = "daily, on weekdays" if (dates.day_of_week < 5).all() else "daily"
    else:
        unit = next((unit for unit, size in _SECONDS.items() if usual >= size), "second")
        size = f"{usual / _SECONDS[unit]:.3g}"
        words = f"every {unit}" if size == "1" else f"every {size} {unit}s"
        if np.mean(steps == usual) < 0.5:
            words = f"about {words}"
    if days >= 1 and steps.max() > _LONG_GAP * usual:
        words += f", with a gap of {steps.max() / _SECONDS['day']:,.0f} days before {label(dates, steps.argmax() + 1)}"
    return words


def _kind(values: np.ndarray) -> str:
    """Say what the values look like: one of the `_KINDS`, "constant" or "empty"."""
    if not values.size or np.ptp(values) == 0:
        return "constant" if values.size else "empty"
    # A few prices show no drift, but only small changes.
    steady = len(values) < _SHORT_SERIES and values.min() > 0 and np.abs(np.diff(np.log(values))).max() < 0.2
    if steady or (len(values) > 2 and looks_like_prices(values)):
        return "prices" if values.min() > 0 else "levels"
    return "returns" if abs(values.mean()) < values.std() and values.min() < 0 else "other"


def _row(series: pd.Series) -> dict[str, object]:
    """Return the figures that a survey shows about one column."""
    values = series.dropna().to_numpy()
    counts = {"values": len(values), "missing": len(series) - len(values), "zeros": int(np.sum(values == 0))}
    figures = {"unchanged": int(np.sum(np.diff(values) == 0)), "min": series.min(), "max": series.max()}
    return counts | figures | {"looks_like": _kind(values)}


def _likeliest(kinds: pd.Series) -> str | None:
    """Return the name of the column that a user most likely wants to fit, from the kind of each."""

    def rank(name: str) -> tuple[bool, int, int]:
        named = [bool(re.search(pattern, name, re.IGNORECASE)) for pattern in _PREFERRED]
        return kinds[name] not in _KINDS[:2], [*named, True].index(True), _KINDS.index(kinds[name])

    return min(kinds.index[kinds.isin(_KINDS)], key=rank, default=None)


def _flags(series: pd.Series, kind: str, reading: Reading) -> list[str]:
    """Return the flags that fit this column as returns in percent, with a mean if it has one."""
    in_decimals = kind == "prices" or (kind == "returns" and series.std() < 0.1)
    words = reading._replace(prices=kind == "prices", scale=100 if in_decimals else 1).flags()
    returns = np.log(series.dropna()).diff() if kind == "prices" else series
    if kind == "levels":
        return [*words, "--constant", "--ar", "1"]
    return [*words, "--constant"] if has_far_mean(returns.dropna()) else words


def survey(source: Source, names: Sequence[str], reading: Reading) -> Survey:
    """Summarise the columns with these names, or all columns if none is named, as `reading` would read them."""
    found = {}
    faults: dict[str, str] = {}
    with opened(source, reading.layout or {}, names) as table:
        if table.layout.values:
            reading = reading._replace(layout=(reading.layout or {}) | {"values": table.layout.values})
        for column in [table.find(name) for name in table.wanted] or table.all_numeric(twins=True):
            try:
                found[table.own_name(column)] = table.values(column)
            except InputError as error:
                faults[table.own_name(column)] = message_of(error)
        if not found:
            raise InputError(next(iter(faults.values())))
        frame = within(pd.DataFrame(found), reading.since, reading.until)
    with np.errstate(all="ignore"):
        rows = {name: _row(frame[name]) for name in frame} | {name: {"looks_like": "faulty"} for name in faults}
        columns = pd.DataFrame(list(rows.values()), list(rows), dtype=object)
        flags = None
        dated = isinstance(frame.index, pd.DatetimeIndex)
        best = _likeliest(columns["looks_like"])
        if best is not None:
            reading = reading._replace(column=best if len(table.numeric) > 1 else None)
            flags = _flags(frame[best], columns["looks_like"][best], reading)
    first, last = (label(frame.index, end) if dated else None for end in (0, -1))
    return Survey(len(frame), first, last, _step(frame.index) if dated else None, columns, faults, flags)
