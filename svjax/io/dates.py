"""Dates as vendors and spreadsheets write them."""

import re
from datetime import date

import numpy as np
import pandas as pd

from svjax.errors import InputError
from svjax.io.layout import Layout

# The first letters of each month in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_STARTS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|déc|dic",
)  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTH_STARTS)})[^\W\d_]{{0,7}}\.?"
_WEEKDAY, _DAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?", r"\d{1,2}(?:st|nd|rd|th|\.)?"
_CALENDAR = "|".join(
    (
        r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
        r"\d{1,2}[-/.]\d{1,2}[-/.](?:\d{4}|\d\d)",
        rf"{_DAY}[-/ ]?{_MONTH}[-/, ]{{0,2}}(?:\d{{4}}|\d\d)",
        rf"{_MONTH}[-/ ]{_DAY}(?:, ?|[-/ ])(?:\d{{4}}|\d\d)",
        rf"\d{{4}}[-/ ]{_MONTH}(?:[-/ ]\d{{1,2}}(?![.,\d]))?",
        rf"{_MONTH}[-/ ]?(?:\d{{4}}|\d\d)",
        r"\d{4}[-:/ ]?q[1-4]|q[1-4][-/ ]\d{4}|\d{4}[-/m:]\d{1,2}|\d{1,2}[-/]\d{4}",
        r"(?:19|20)\d{6}(?=[ t]\d\d?:)",  # Without a time, yyyymmdd may be a number.
        r"\d{4}[年년] ?\d{1,2}[月월] ?\d{1,2}[日일]",
    )
)
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?(?: ?([ap]m))?"
_CLOCK += r"(?: ?(?:z|utc|gmt|[a-z]{1,3}[sd]?t))?(?: ?([-+]\d\d):?(\d\d)?(?![.,\d]))?"
_PARTS, TIME = (
    re.compile(form, re.IGNORECASE) for form in (rf"{_WEEKDAY}({_CALENDAR})(?:(?:[t:]|,? ){_CLOCK})?", _CLOCK)
)
#: A date with any time. It has no groups, so that other patterns can contain it.
DATE = re.compile(re.sub(r"\((?!\?)", "(?:", _PARTS.pattern), re.IGNORECASE)
#: yyyymmdd hhmmss. It is no part of DATE, because between spaces it may be a date and a number.
COMPACT_MOMENT = re.compile(r"((?:19|20)\d{6})[ T](\d\d)(\d\d)(\d\d)")
#: A header that names dates.
DATE_WORD = re.compile(
    r"(?:^|[\W_])(?:dates?|datum|datetime|timestamp|unix|epoch|ts|time|day|month|year|period|fecha|caldt)(?:$|[\W_])"
    r"|(?-i:[a-z]Date)$",
    re.I,
)
_PER_SECOND = (1, 1e3, 1e6, 1e9)
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_NAMED_MONTH = re.compile("|".join(f"({starts})" for starts in _MONTH_STARTS), re.IGNORECASE)


def _fields(text: str) -> tuple[int, int, int, bool]:
    """Three numbers, and whether they are surely the year, the month and the day."""
    tokens = re.findall(r"\d+", text)
    numbers, long = list(map(int, tokens)), [len(token) == 4 for token in tokens]
    if named := _NAMED_MONTH.search(text):
        year = numbers.pop(0 if long[0] else -1)
        return year, named.lastindex or 0, numbers[0] if numbers else 1, True
    if len(numbers) == 1:
        return int(text[:4]), int(text[4:6]), int(text[6:]), True
    if len(numbers) == 2:
        year, part = numbers if long[0] else numbers[::-1]
        return year, 3 * part - 2 if "q" in text.lower() else part, 1, True
    return numbers[0], numbers[1], numbers[2], long[0]


def _assemble(fields: np.ndarray) -> np.ndarray:
    """Days from rows of year, month and day, NaT where there is no such day. A short year is at most next year."""
    (year, month, day), latest = fields.T, date.today().year + 1
    year = np.where(year < 100, latest - (latest - year) % 100, year)
    start = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = start.astype("M8[D]") + (day - 1)
    return np.where((month >= 1) & (month <= 12) & (days.astype("M8[M]") == start), days, np.datetime64("NaT", "D"))


def _not_a_date(cells: pd.Series, position: int) -> InputError:
    return InputError(
        f"Line {cells.index[position]} has {cells.iloc[position][:60]!r} in the date column {cells.name!r}. "
        "Correct it, or give date_format= (--date-format), dayfirst= (--dayfirst, --monthfirst) "
        'or date_column="none" (--date-column).'
    )


def _days(cells: pd.Series, texts: list[str], dayfirst: bool | None, notes: list[str]) -> np.ndarray:
    known = {text: _fields(text) for text in set(texts)}
    table = np.array([known[text] for text in texts])
    fields, sure = table[:, :3], table[:, 3:].astype(bool)
    orders = list(_ORDERS) if dayfirst is None else ["day first" if dayfirst else "month first"]
    if dayfirst is None and all("." in text for text in known):
        orders = ["day first"]  # Nobody who writes dots puts the month first.
    readings = {name: _assemble(np.where(sure, fields, fields[:, _ORDERS[name]])) for name in orders}
    best = min(readings.values(), key=lambda days: np.isnat(days).sum())
    if np.isnat(best).any():
        raise _not_a_date(cells, int(np.argmax(np.isnat(best))))
    # "Jan 12" is a month of 2012 only if the rows are months or quarters apart.
    yearless = len(texts) > 1 and all(re.fullmatch(r"\D+\d\d", text) for text in known)
    if yearless and np.median(np.abs(np.diff(best).astype(int))) > 100:
        raise _not_a_date(cells, 0)
    valid = {name: days for name, days in readings.items() if not np.isnat(days).any()}
    # The wrong reading of a long series jumps back and forth.
    steps = {name: np.sign(np.diff(days).astype(int)) for name, days in valid.items()}
    valid = {name: days for name, days in valid.items() if not {-1, 1} <= set(np.unique(steps[name]))} or valid
    (name, days), *others = valid.items()
    for _, other in others:
        if (differs := np.flatnonzero(other != days)).size:
            raise InputError(
                f"Line {cells.index[differs[0]]} has the date {cells.iloc[differs[0]]!r}, which may be day first or "
                "month first. Give dayfirst=True or False (--dayfirst, --monthfirst), or date_format= (--date-format)."
            )
    notes += [f"dates {name} (--dayfirst, --monthfirst)"] * (dayfirst is None and not sure.all())
    return days


def _clock(hour: str, minute: str, second: str, half: str, zone_hour: str, zone_minute: str) -> tuple[float, float]:
    """The seconds since midnight, and the zone's offset in seconds."""
    if hour is None:
        return 0.0, 0.0
    hours = int(hour) if half is None else int(hour) % 12 + 12 * (half.lower() == "pm")
    offset = 0 if zone_hour is None else 3600 * int(zone_hour) + 60 * int(zone_hour[0] + (zone_minute or "0"))
    return 3600 * hours + 60 * int(minute) + float(second or 0), offset


def _from_numbers(cells: pd.Series) -> pd.Series:
    """Dates from yyyymmdd, yyyymm, years, a spreadsheet's day counts, or Unix time."""
    values = pd.to_numeric(cells, errors="coerce")
    middle = values.median()
    for low, high, form in ((1500, 2200, "%Y"), (150_000, 220_000, "%Y%m"), (15e6, 22e6, "%Y%m%d")):
        if low < middle < high:
            return pd.to_datetime(cells, format=form, errors="coerce")
    if 10_000 < middle < 80_000:
        seconds = (values - 25_569) * 86_400
    else:  # Other numbers, such as yymmdd, would pass for moments of 1970.
        seconds = values / next((unit for unit in _PER_SECOND if 1e8 < middle / unit < 5e9), np.nan)
    return pd.to_datetime((1000 * seconds).round(), unit="ms", errors="coerce")


def numbers_are_dates(name: str, sample: list[str]) -> bool:
    """Whether a column of numbers holds dates: yyyymmdd does by its look, and the other forms if so named."""
    if not all(re.fullmatch(r"\d{4,19}(?:\.\d+)?", cell) for cell in sample):
        return False
    values = np.array(sample, float)
    if name.lower() in ("year", "jahr") or DATE_WORD.search(name) or not name:
        ranges = [(1500, 2200), (10_000, 80_000), (150_000, 220_000), (15e6, 22e6)]
        ranges += [(1e8 * unit, 5e9 * unit) for unit in _PER_SECOND]
        plausible = any(
            low < values.min() and values.max() < high for low, high in ranges if name or low in (150_000, 15e6)
        )
    else:
        plausible = bool(values.min() > 15e6 and values.max() < 22e6)
    whole = all("." not in cell for cell in sample)
    return (
        plausible and (whole or bool(DATE_WORD.search(name))) and _from_numbers(pd.Series(sample)).notna().mean() > 0.9
    )


def parse_dates(cells: pd.Series, layout: Layout, notes: list[str]) -> pd.DatetimeIndex:
    """The dates of cells that are indexed by line. They carry no time zone."""
    if layout.date_format or re.fullmatch(r"\d+(?:\.\d+)?", cells.iloc[len(cells) // 2]):
        try:
            found = (
                pd.to_datetime(cells, format=layout.date_format, errors="coerce", utc=True)
                if layout.date_format
                else _from_numbers(cells)
            )
        except (ValueError, re.error) as error:
            raise InputError(f"date_format={layout.date_format!r} can't be used: {error}") from None
        if found.isna().any():
            raise _not_a_date(cells, int(np.argmax(found.isna())))
        notes += [] if layout.date_format else [f"{cells.iloc[0]} as the date {found.iloc[0].date()} (--date-format)"]
        return pd.DatetimeIndex(found).tz_localize(None).as_unit("us")
    matches = [_PARTS.fullmatch(cell) for cell in cells]
    parts = [match.groups() for match in matches if match]
    if len(parts) < len(cells):
        raise _not_a_date(cells, matches.index(None))
    days = _days(cells, [part[0] for part in parts], layout.dayfirst, notes)
    seconds, offsets = np.array([_clock(*part[1:]) for part in parts]).T
    if offsets.any():
        # One local time each day marks daily data, whose dates a conversion could shift.
        daily = np.ptp(seconds) == 0
        seconds = seconds if daily else seconds - offsets
        notes.append("local dates, without their time zone" if daily else "times converted to UTC")
    return pd.DatetimeIndex(days + np.round(1e6 * seconds).astype("m8[us]"))
