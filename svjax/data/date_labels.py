"""Read labels of any type as dates, and write dates as labels of that type again."""

import datetime
import re
import warnings
from contextlib import suppress
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from svjax.io.dates import first_day

_WRITTEN_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|^\d{4}([-/_M]\d\d?|-?Q[1-4])$|^\d{6}(\d\d)?$|^\d{8}[ T]\d"
    r"|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d"
    r"|^\d{4}[-/ ]?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}$",
    re.IGNORECASE,
)
_QUARTER = re.compile(r"\d{4}(-?[Qq])[1-4]")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:[\d.]+)?")
# pandas guesses no format for a year of two digits.
_SHORT_YEARS = [f"{first}{mark}%y" for mark in "/.-" for first in (f"%m{mark}%d", f"%d{mark}%m", f"%d{mark}%b", "%b")]
# Nor does it guess these forms of a month.
_MONTHS = ["%Y_%m", "%YM%m", *(f"%Y{mark}{month}" for mark in ("", "-", "/", " ") for month in ("%b", "%B"))]
# The format of a date without separators, by its number of digits.
_COMPACT_FORMATS = {6: "%Y%m", 8: "%Y%m%d"}
# Labels are dates if this share of them look so.
_DATED_SHARE = 0.8
_FIRST_YEAR = 1700
_LAST_YEAR = 2200


class DateLabels(NamedTuple):
    """The dates that an index's labels stand for.

    Attributes:
        dates: The labels as points in time, with NaT for a label that is no date.
        format: The strptime format of labels that are written as text or digits.
        level: The level that holds the dates, if the index is a MultiIndex.
    """

    dates: pd.DatetimeIndex
    format: str | None = None
    level: int | None = None


def _parse(texts: pd.Index, form: str) -> pd.DatetimeIndex:
    """Return the dates that the texts spell in this format, with NaT where one doesn't."""
    with suppress(ValueError):  # Offsets that differ, as they do across a change of the clocks, need one zone.
        dates = pd.to_datetime(texts, format=form, errors="coerce")
        if isinstance(dates, pd.DatetimeIndex):
            return dates
    return pd.to_datetime(texts, format=form, errors="coerce", utc=True)


def _disorder(found: DateLabels) -> tuple[int, int, float]:
    """Score one way to read the labels, with lower better. It counts failures, then backward steps, then unevenness."""
    steps = np.diff(found.dates.dropna().to_numpy("M8[s]")).astype(float)
    return int(found.dates.isna().sum()), int((steps < 0).sum()), float(steps.std()) if steps.size else 0.0


def are_years(labels: pd.Index) -> bool:
    """Say whether the labels are whole numbers that rise within the range of calendar years."""
    if labels.empty or labels.dtype.kind not in "iu" or not (labels.is_monotonic_increasing and labels.is_unique):
        return False
    return bool(labels[0] >= _FIRST_YEAR and labels[-1] <= _LAST_YEAR)


def _from_compact(texts: pd.Index) -> DateLabels | None:
    """Read labels as yyyymm or yyyymmdd. Other numbers are mere counts, so every label must be a date."""
    form = _COMPACT_FORMATS.get(len(texts[0]))
    if form is None or (texts.str.len() != len(texts[0])).any():
        return None
    dates = _parse(texts, form)
    return DateLabels(dates, form) if ((dates.year >= _FIRST_YEAR) & (dates.year <= _LAST_YEAR)).all() else None


def _from_text(texts: pd.Index) -> DateLabels | None:
    """Read written labels in the format that orders them best, if most of them are dates."""
    sample = texts[:: len(texts) // 50 + 1]
    if sum(first_day(text) is not None for text in sample) >= _DATED_SHARE * len(sample):
        return DateLabels(pd.DatetimeIndex(list(map(first_day, texts))))
    if sum(bool(_WRITTEN_DATE.search(text)) for text in sample) < _DATED_SHARE * len(sample):
        return None
    if texts[0].isdigit():
        return _from_compact(texts)
    with warnings.catch_warnings(action="ignore"):
        orders = (False,) if texts[0][:4].isdigit() else (False, True)
        guesses = (guess_datetime_format(text, dayfirst) for dayfirst in orders for text in (texts[0], texts[-1]))
        readings = [DateLabels(_parse(texts, form), form) for form in dict.fromkeys(guesses) if form]
        if all(found.dates.hasnans for found in readings):
            forms = [form for form in _SHORT_YEARS + _MONTHS if not _parse(sample, form).hasnans]
            readings += [DateLabels(_parse(texts, form), form) for form in forms]
        if all(found.dates.hasnans for found in readings):
            readings.append(DateLabels(_parse(texts, "mixed")))
    best = min(readings, key=_disorder)
    return best if best.dates.notna().mean() > 0.5 else None


def _from_levels(labels: pd.MultiIndex) -> DateLabels | None:
    """Read the level of a MultiIndex that has the most dates, with the times of day of any other."""
    levels = [labels.get_level_values(number) for number in range(labels.nlevels)]
    dated = [found._replace(level=number) for number, level in enumerate(levels) if (found := read_dates(level))]
    if not dated:
        return None
    found = max(dated, key=lambda found: found.dates.nunique())
    for level in levels:
        if isinstance(level[0], datetime.timedelta) or _TIME_OF_DAY.fullmatch(str(level[0])):
            times = [f"{text}:00" if text.count(":") == 1 else text for text in map(str, level)]
            found = found._replace(dates=found.dates + pd.to_timedelta(times, errors="coerce"))
    return found


def read_dates(labels: pd.Index) -> DateLabels | None:
    """Return the dates that the labels stand for, with NaT for a stray label, or None if they aren't dates."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return DateLabels(labels if isinstance(labels, pd.DatetimeIndex) else labels.to_timestamp())
    # pandas holds evenly spaced numbers as a range, even yyyymmdd. A range of fewer digits is a count of rows.
    if labels.empty or (isinstance(labels, pd.RangeIndex) and labels[0] < 10**7):
        return None
    if isinstance(labels, pd.MultiIndex):
        return _from_levels(labels)
    first = labels[0]
    if isinstance(first, pd.Period):
        return read_dates(pd.PeriodIndex(labels.astype(object)))
    if isinstance(first, datetime.date | np.datetime64):
        return DateLabels(_parse(labels.astype(object), "ISO8601"))
    if isinstance(first, Real) and 10**5 <= float(first) < 10**8:
        return _from_compact(labels.astype(str).str.removesuffix(".0"))
    return _from_text(pd.Index([str(label).strip() for label in labels])) if isinstance(first, str) else None


def write_dates(dates: pd.DatetimeIndex, labels: pd.Index, found: DateLabels) -> pd.Index:
    """Return later dates in the type of `labels`, which were read as `found`."""
    if found.level is not None:
        levels = []
        for number in range(labels.nlevels):
            own = labels.get_level_values(number)
            if number == found.level:
                levels.append(write_dates(dates, own, found._replace(level=None)))
            else:
                levels.append(dates.time if _TIME_OF_DAY.fullmatch(str(own[-1])) else own[[-1] * len(dates)])
        return pd.MultiIndex.from_arrays(levels, names=labels.names)
    last = labels[-1]
    if isinstance(last, pd.Period):
        return dates.to_period(last.freq)
    if isinstance(last, str) and (quarter := _QUARTER.fullmatch(last)):
        return dates.to_period("Q").strftime(f"%Y{quarter[1]}%q")
    if isinstance(last, str | Real):
        texts = dates.strftime(found.format) if found.format else dates.astype(str)
        return texts if isinstance(last, str) else texts.astype(int)
    if type(last) is datetime.date:
        return pd.Index(dates.date)
    return dates if isinstance(labels, pd.DatetimeIndex) else dates.astype(object)
