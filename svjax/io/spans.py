"""Choose the dates of a series that a command works on."""

import re
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from svjax.errors import InputError, label

_WRITTEN = re.compile(r"\d{4}(?:-?Q[1-4]|-\d\d?(?:-\d\d?(?:[ T]\d\d:\d\d(?::\d\d)?)?)?)?", re.IGNORECASE)


def _period(text: str, flag: str) -> pd.Period:
    written = re.sub(r"^(\d{4})/?(\d\d)(?:/?(\d\d))?$", lambda parts: "-".join(filter(None, parts.groups())), text)
    with suppress(ValueError):
        if _WRITTEN.fullmatch(written):
            return pd.Period(written)
    raise InputError(f"{flag} {text} is no date. Write it as 2019, 2019Q2, 2019-06, 2019-06-28 or '2019-06-28 16:00'.")


class Span(NamedTuple):
    """The first and the last date, as written. A year, a quarter, a month or a day counts in full."""

    start: str | None = None
    end: str | None = None

    def cut(self, values: pd.Series, prices: bool) -> pd.Series:
        """The values within the span. Prices keep the last one before it, from which the first return starts."""
        if self == Span():
            return values
        if not isinstance(dates := values.index, pd.DatetimeIndex):
            raise InputError("It has no dates for --from and --to. Name their column with --date-column.")
        first = 0 if self.start is None else int((dates < _period(self.start, "--from").start_time).sum())
        stop = len(dates) if self.end is None else int((dates <= _period(self.end, "--to").end_time).sum())
        if first >= stop:
            asked = " ".join(f"{flag} {text}" for flag, text in zip(("--from", "--to"), self, strict=True) if text)
            raise InputError(
                f"{asked} leaves none of its dates, which run from {label(dates, 0)} to {label(dates, -1)}."
            )
        priced = values.iloc[:first].notna().to_numpy().nonzero()[0]
        return values.iloc[priced[-1] if prices and priced.size else first : stop]
