"""Choose the dates of a series that a command works on."""

import re
from contextlib import suppress
from typing import Any

import pandas as pd

from svjax.errors import InputError, label

_WRITTEN = re.compile(r"\d{4}(?:-?Q[1-4]|-\d\d?(?:-\d\d?(?:[ T]\d\d:\d\d(?::\d\d)?)?)?)?", re.IGNORECASE)


def _period(text: str, flag: str) -> pd.Period:
    """Return the year, quarter, month, day or moment that the value of a flag names."""
    written = re.sub(r"^(\d{4})/?(\d\d)(?:/?(\d\d))?$", lambda parts: "-".join(filter(None, parts.groups())), text)
    with suppress(ValueError):
        if _WRITTEN.fullmatch(written):
            return pd.Period(written)
    raise InputError(f"{flag} {text} is no date. Write it as 2019, 2019Q2, 2019-06, 2019-06-28 or '2019-06-28 16:00'.")


def within(values: Any, since: str | None, until: str | None, prices: bool = False) -> Any:
    """Return the rows of a series or a table from one date to another.

    A limit that names a year, a quarter, a month or a day includes all of that period.

    Args:
        prices: Keep the last price before the span, from which the first return starts.
    """
    if since is None and until is None:
        return values
    dates = values.index
    if not isinstance(dates, pd.DatetimeIndex):
        raise InputError("It has no dates for --from and --to. Name their column with --date-column.")
    first = 0 if since is None else int((dates < _period(since, "--from").start_time).sum())
    stop = len(dates) if until is None else int((dates <= _period(until, "--to").end_time).sum())
    if first >= stop:
        asked = " ".join(f"{flag} {text}" for flag, text in (("--from", since), ("--to", until)) if text)
        raise InputError(f"{asked} leaves none of its dates, which run from {label(dates, 0)} to {label(dates, -1)}.")
    if prices:
        priced = values.iloc[:first].notna().to_numpy().nonzero()[0]
        first = priced[-1] if priced.size else first
    return values.iloc[first:stop]
