"""Read dates as vendors and spreadsheets write them in text."""

import re
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from svjax.errors import InputError
from svjax.io.notes import decision, place
from svjax.messages import Message, Option, Wording

# The first letters of each month in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_STARTS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|déc|dic",
)  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTH_STARTS)})[^\W\d_]{{0,7}}\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
#: The patterns of a half-year, such as 2020H2 or 2020-S2, and of an ISO week, such as 2020W30.
HALF_YEAR = r"\d{4}[-:/ ._]?[hs][12]|[hs][12][-:/ ]\d{4}"
_WEEK = r"\d{4}[-:/ ._]?w\d\d?"
_HALF_YEAR_OR_WEEK = re.compile(f"{HALF_YEAR}|{_WEEK}", re.IGNORECASE)
#: The patterns of a quarter and of a month, with the year.
QUARTER_OF_YEAR = r"\d{4}[-:/ ._]?q0?[1-4]|(?:q[1-4]|[1-4]q)[-:/ _]?\d{4}"
MONTH_OF_YEAR = (
    rf"{_MONTH}[-/ _]?(?:\d{{4}}|\d\d)|\d{{4}}[-/ _]?{_MONTH}|\d{{4}}(?:[-/:_]|[- _]?m)\d{{1,2}}|\d{{1,2}}[-/]\d{{4}}"
)
_CALENDAR = "|".join(
    (
        r"\d{4}[-/._]\d{1,2}[-/._]\d{1,2}",
        r"\d{1,2}[-/.]\d{1,2}[-/.](?:\d{4}|\d\d)",
        rf"{_DAY}[-/ ]?{_MONTH}[-/, ]{{0,2}}(?:\d{{4}}|\d\d)",
        rf"{_MONTH}[-/ ]{_DAY}(?:, ?|[-/ ])(?:\d{{4}}|\d\d)",
        rf"\d{{4}}(?:[-/ _]{_MONTH}[-/ _]|{_MONTH})\d{{1,2}}(?![.,\d])",
        MONTH_OF_YEAR,
        QUARTER_OF_YEAR,
        HALF_YEAR,
        _WEEK,
        r"(?:19|20)\d{6}(?=[ t]\d\d?:)",  # Without a time, yyyymmdd may be a number.
        r"\d{4}[年년] ?\d{1,2}[月월](?: ?\d{1,2}[日일])?",
    )
)
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?(?: ?([ap]m))?"
_CLOCK += r"(?: ?(?:z|utc|gmt|[a-z]{1,3}[sd]?t))?(?: ?([-+]\d\d):?(\d\d)?(?![.,\d]))?"
_PARTS = re.compile(rf"{_WEEKDAY}({_CALENDAR})(?:(?:[t:]|,? ){_CLOCK})?", re.IGNORECASE)
#: A time of day, with any zone.
TIME = re.compile(_CLOCK, re.IGNORECASE)
#: A date with any time. It has no groups, so that other patterns can contain it.
DATE = re.compile(re.sub(r"\((?!\?)", "(?:", _PARTS.pattern), re.IGNORECASE)
#: yyyymmdd hhmmss. It is no part of DATE, because between spaces it may be a date and a number.
COMPACT_MOMENT = re.compile(r"((?:19|20)\d{6})[ T](\d\d)(\d\d)(\d\d)")
#: A header that names dates.
DATE_WORD = re.compile(
    r"(?:^|[\W_])(?:dates?|datum|datetime|timestamp|unix|epoch|ts|time|day|month|year|period|fecha|caldt)(?:$|[\W_])"
    r"|(?-i:[a-z]Date)$|^(?:y{4}(?:m{2}(?:dd)?|qq?)?|y[mqr]|year(?:mon|month|qtr)|quarter|qtr|jahr|(?:sas|data|[mq])date"
    r"|дата|(?:交易)?日期|时间|日付|年月日?|날짜|일자)$",
    re.I,
)
#: The headers of the columns that hold a part of the date.
PART_NAMES = {
    part: set(names.split())
    for part, names in {
        "year": "year years yr yyyy yy y jahr année annee año ano anno jaar år 年 年份 년",
        "month": "month mon mo mm m mn mth mnth monat mois mes mês mese maand 月 月份 월",
        "quarter": "quarter qtr qrt qq q quartal trimestre 季度",
        "day": "day dy da dd d dom date tag jour día dia giorno dag 日 일",
        "hour": "hour hr hh h",
        "minute": "minute min mi mn mm",
        "second": "second sec ss",
    }.items()
}
# The positions of the year, the month and the day among a date's three numbers.
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_NAMED_MONTH = re.compile("|".join(f"({starts})" for starts in _MONTH_STARTS), re.IGNORECASE)
_MONTH_LABEL = re.compile(rf"m?(0?[1-9]|1[0-2])[月월]?|{_MONTH}", re.IGNORECASE)
_QUARTER_LABEL = re.compile(
    r"(?:(?:[qt]|qtr\.?|quarter) ?)?0?([1-4])(?:q|(?:st|nd|rd|th|\.) (?:qtr\.?|quarta?e?[rl]))?", re.I
)
_DAYFIRST = Wording("dayfirst=", "--dayfirst, --monthfirst")
_DAYFIRST_CHOICES = Wording("dayfirst=True or False", "--dayfirst or --monthfirst")
_ROMAN = {"I": 1, "II": 2, "III": 3, "IV": 4}
_YEAR_AND_PART = re.compile(r"\d{4}(?::0?|[-/_])\d")


def month_of(label: str) -> int | None:
    """Return the number of the month that a label such as Mar, 3 or M03 names."""
    match = _MONTH_LABEL.fullmatch(label)
    if not match:
        return None
    named = _NAMED_MONTH.match(label)
    return named.lastindex if named else int(match[1])


def quarter_of(label: str) -> int | None:
    """Return the number of the quarter that a label such as Q3, 3 or III names."""
    match = _QUARTER_LABEL.fullmatch(label)
    return int(match[1]) if match else _ROMAN.get(label)


def are_quarters(years: np.ndarray, parts: np.ndarray) -> bool:
    """Say whether numbers that follow a year are quarters and not months, because they restart after four."""
    return set(parts) <= {1, 2, 3, 4} and any(4 in parts[years == year - 1] for year in set(years[parts == 1]))


def full_year(year: Any) -> Any:
    """Expand a year of two digits to the latest such year up to next year."""
    latest = date.today().year + 1
    return np.where(year < 100, latest - (latest - year) % 100, year)


def first_day(text: str) -> date | None:
    """Return the first day of the half-year or the week that the text names, or None if it names neither."""
    if not _HALF_YEAR_OR_WEEK.fullmatch(text):
        return None
    part, year = map(int, sorted(re.findall(r"\d+", text), key=len))
    with suppress(ValueError):
        if "w" in text.lower():
            return date.fromisocalendar(year, part, 1)
        return date(year, 6 * part - 5, 1)
    return None


def _fields(text: str) -> tuple[int, int, int, bool]:
    """Return a date's three numbers, and whether they are certainly in the order year, month, day."""
    if start := first_day(text):
        return start.year, start.month, start.day, True
    tokens = re.findall(r"\d+", re.sub(r"^([Qq]\d)", r"\1 ", text))
    numbers = list(map(int, tokens))
    long = [len(token) == 4 for token in tokens]
    if named := _NAMED_MONTH.search(text):
        year = numbers.pop(0 if long[0] else -1)
        return year, named.lastindex or 0, numbers[0] if numbers else 1, True
    if len(numbers) == 1:
        return int(text[:4]), int(text[4:6]), int(text[6:]), True
    if len(numbers) == 2:
        year, part = numbers if long[0] else numbers[::-1]
        if "w" in text.lower():  # The year has no such week.
            return year, 0, 0, True
        return year, 3 * part - 2 if "q" in text.lower() else part, 1, True
    return numbers[0], numbers[1], numbers[2], long[0]


def assemble(fields: np.ndarray) -> np.ndarray:
    """Return the days [n] for rows [n, 3] of year, month and day, with NaT where there is no such day."""
    year, month, day = fields.T
    start = ((full_year(year) - 1970) * 12 + month - 1).astype("M8[M]")
    days = start.astype("M8[D]") + (day - 1).astype("m8[D]")
    return np.where((month >= 1) & (month <= 12) & (days.astype("M8[M]") == start), days, np.datetime64("NaT", "D"))


def not_a_date(cells: pd.Series, position: int) -> InputError:
    """Return the error for the cell at this position of a column of dates."""
    return InputError(
        f"{place(cells, position)} has {cells.iloc[position][:60]!r} in the date column {cells.name!r}. "
        "Correct it, or give ",
        Option("date_format", ...),
        ", ",
        _DAYFIRST,
        " or ",
        Option("date_column", "none"),
        ".",
    )


def _steps(days: np.ndarray) -> np.ndarray:
    """Return the steps from each day to the next new one. A long table repeats its days for each series."""
    return np.diff(pd.unique(days.astype(int)))


def _plausible(readings: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Keep those orders of day and month under which the dates are plausibly sorted and spaced."""
    # The wrong reading of a long series jumps back and forth.
    readings = {name: d for name, d in readings.items() if not {-1, 1} <= set(np.sign(_steps(d)))} or readings
    gaps = {name: np.diff(np.unique(days).astype(int)) for name, days in readings.items()}
    # The wrong reading of monthly dates crowds each year into a few days of one month.
    for name, days in readings.items():
        monthly = gaps[name].size and np.ptp((days - days.astype("M8[M]")).astype(int)) == 0
        if monthly and all(own.max() > 300 and own.min() < 12 for other, own in gaps.items() if other != name):
            return {name: days}
    return readings


def _days(cells: pd.Series, texts: list[str], dayfirst: bool | None, notes: list[str]) -> np.ndarray:
    """Return the days that the texts spell, and refuse them if the order of day and month is in doubt."""
    known = {text: _fields(text) for text in set(texts)}
    table = np.array([known[text] for text in texts])
    fields = table[:, :3]
    sure = table[:, 3:].astype(bool)
    if all(map(_YEAR_AND_PART.fullmatch, known)) and are_quarters(fields[:, 0], fields[:, 1]):
        fields[:, 1] = 3 * fields[:, 1] - 2
        notes.append(decision(f"dates such as {texts[0]} as quarters", "date_format"))
    orders = list(_ORDERS) if dayfirst is None else ["day first" if dayfirst else "month first"]
    if dayfirst is None and all("." in text for text in known):
        orders = ["day first"]  # Nobody who writes dots puts the month first.
    readings = {name: assemble(np.where(sure, fields, fields[:, _ORDERS[name]])) for name in orders}
    best = min(readings.values(), key=lambda days: np.isnat(days).sum())
    if np.isnat(best).any():
        raise not_a_date(cells, int(np.argmax(np.isnat(best))))
    # "Jan 12" is a month of 2012 only if the rows are months or quarters apart.
    yearless = len(known) > 1 and all(re.fullmatch(r"\D+\d\d", text) for text in known)
    if yearless and _steps(best).size and np.median(np.abs(_steps(best))) > 100:
        raise not_a_date(cells, 0)
    valid = {name: days for name, days in readings.items() if not np.isnat(days).any()}
    (name, days), *others = _plausible(valid).items()
    for _, other in others:
        differs = np.flatnonzero(other != days)
        if differs.size:
            raise InputError(
                f"{place(cells, differs[0])} has the date {cells.iloc[differs[0]]!r}, which may be day first or "
                "month first. Give ",
                _DAYFIRST_CHOICES,
                ", or ",
                Option("date_format", ...),
                ".",
            )
    if dayfirst is None and not sure.all():
        notes.append(Message(f"dates {name} (", _DAYFIRST, ")"))
    return days


def _clock(hour: str, minute: str, second: str, half: str, zone_hour: str, zone_minute: str) -> tuple[float, float]:
    """Return the seconds since midnight, and the zone's offset in seconds."""
    if hour is None:
        return 0.0, 0.0
    hours = int(hour) if half is None else int(hour) % 12 + 12 * (half.lower() == "pm")
    offset = 0 if zone_hour is None else 3600 * int(zone_hour) + 60 * int(zone_hour[0] + (zone_minute or "0"))
    return 3600 * hours + 60 * int(minute) + float(second or 0), offset


def from_text(cells: pd.Series, dayfirst: bool | None, notes: list[str]) -> pd.DatetimeIndex:
    """Return the dates that these cells spell, with any time and without a time zone."""
    matches = [_PARTS.fullmatch(cell) for cell in cells]
    parts = [match.groups() for match in matches if match]
    if len(parts) < len(cells):
        raise not_a_date(cells, matches.index(None))
    days = _days(cells, [part[0] for part in parts], dayfirst, notes)
    seconds, offsets = np.array([_clock(*part[1:]) for part in parts]).T
    if offsets.any():
        # One local time each day marks daily data, whose dates a conversion could shift.
        daily = np.ptp(seconds) == 0
        seconds = seconds if daily else seconds - offsets
        notes.append("local dates, without their time zone" if daily else "times converted to UTC")
    return pd.DatetimeIndex(days + np.round(1e6 * seconds).astype("m8[us]"))
