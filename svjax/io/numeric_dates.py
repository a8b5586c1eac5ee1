"""Read dates that are written as numbers."""

import re
from datetime import date

import numpy as np
import pandas as pd

from svjax.io.dates import DATE_WORD, are_quarters, assemble

# Unix time counts seconds, or their thousandths, millionths or billionths.
_TICKS_PER_SECOND = (1, 1e3, 1e6, 1e9)
_LATEST_SECOND = 5e9
# Each form of date lies between these limits.
_YEARS = (1500, 2200)
_DAY_COUNTS = (10_000, 80_000)
_YYYYMM = (150_000, 220_000)
_YYYYMMDD = (15e6, 22e6)
# A spreadsheet's count of days on the first day of Unix time.
_DAY_COUNT_OF_1970 = 25_569
_MILLISECONDS_A_DAY = 86_400_000
# A column is in some form of date if at least this share of its cells are.
_NEARLY_ALL = 0.9
_FEWEST_YEARS = 5
_SAMPLED_CELLS = 500
_DIGITS = re.compile(r"-?\d{1,19}(?:[.,]\d+)?(?:[eE]\+?\d\d?)?")
# A spreadsheet's number format may have put thousands marks into yyyymmdd, yyyymm, 1991.01 or Unix time.
_GROUPED = re.compile(
    r"(?:19|20)_\d{3}_\d{3}|(?:19|20)\d_\d(?:0[1-9]|1[0-2])|[12]_\d{3}(?P<part>[.,]\d\d?)|1(?:_\d{3}){4}".replace(
        "_", r"[,.'\s]"
    )
)


def as_number(cell: str) -> float:
    """Return the number in a cell that may be a date, or NaN."""
    if grouped := _GROUPED.fullmatch(cell):
        return float(re.sub(r"\D", "", cell)) / 10 ** len((grouped["part"] or ".")[1:])
    return float(cell.replace(",", ".")) if _DIGITS.fullmatch(cell) else np.nan


def _values(cells: pd.Series) -> np.ndarray:
    """Return the number in each cell, or NaN."""
    return np.array(list(map(as_number, cells.tolist())), float)


def _within(value: float | np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Say whether each value lies strictly between the limits."""
    return np.asarray((limits[0] < value) & (value < limits[1]))


def _days(years: np.ndarray, months: np.ndarray | int, days: np.ndarray | int = 1) -> np.ndarray:
    """Return the days with these parts, and NaT where the parts are no whole numbers or no date."""
    fields = np.stack(np.broadcast_arrays(years, months, days), axis=1)
    whole = (fields == fields.round()).all(axis=1) & _within(years, _YEARS)
    return assemble(np.where(whole[:, None], fields, 0).astype(int))


def _periods(years: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Return the first day of each month of these years, or of each quarter if the parts stop at four."""
    return _days(years, 3 * parts - 2 if are_quarters(years, parts) else parts)


def _from_years(values: np.ndarray, cells: pd.Series) -> np.ndarray:
    """Return the days for years with any decimals.

    The decimals are the month (1991.01, 1991.1), the quarter (1991.4), or the share of the year gone.
    """
    years = np.floor(values)
    hundredths = (100 * (values % 1)).round(4)

    def mostly(*choices: int) -> bool:
        return bool(np.isin(hundredths, choices).mean() >= _NEARLY_ALL)

    if mostly(0):
        return _days(values, 1)
    if mostly(10, 20, 30, 40):
        return _days(years, 3 * hundredths / 10 - 2)
    if mostly(*range(1, 13)):
        return _periods(years, hundredths)
    if mostly(*range(10, 100, 10), 11, 12):  # Then 1991.1 is January, except beside September or November.
        autumn = np.isin(hundredths, (90, 11))
        beside = [np.roll(autumn, shift) & (np.roll(years, shift) == years) for shift in (1, -1)]
        beside[0][0] = beside[1][-1] = False
        october = (hundredths == 10) & (beside[0] | beside[1] | cells.str.endswith("10").to_numpy(bool))
        return _days(years, np.where(october | np.isin(hundredths, (11, 12)), hundredths, hundredths / 10))
    # A share, rounded to two digits or more, marks the start or the middle of a month.
    starts, middles = (12 * (values % 1) - shift for shift in (0, 0.5))
    months = min(starts, middles, key=lambda months: np.nansum(np.abs(months - months.round())))
    return _days(years, np.where(np.abs(months - months.round()) < 0.07, months.round() + 1, np.nan))


def _is_yyyyq(values: np.ndarray, name: str) -> bool:
    """Say whether five digits are a year and a quarter. A spreadsheet's count of days soon ends in another digit."""
    named = re.search(r"quarter|qtr|yq", name, re.IGNORECASE)
    return bool(
        np.isin(values % 10, (1, 2, 3, 4)).mean() >= _NEARLY_ALL and (named or len(np.unique(values // 10)) > 1)
    )


def from_numbers(cells: pd.Series) -> pd.DatetimeIndex:
    """Return the dates for years, yyyyq, yyyymm, yyyymmdd, a spreadsheet's day counts, or Unix time.

    NaT marks a cell that is no date.
    """
    values = _values(cells)
    middle = float(pd.Series(values).abs().quantile(0.5, "nearest"))
    if _within(middle, _YEARS):
        found = _from_years(values, cells)
    elif _within(middle / 10, _YEARS) and _is_yyyyq(values, str(cells.name)):
        found = _days(values // 10, 3 * (values % 10) - 2)
    elif _within(middle, _YYYYMM):
        found = _periods(values // 100, values % 100)
    elif _within(middle, _YYYYMMDD):
        found = _days(values // 10_000, values // 100 % 100, values % 100)
    else:
        if _within(middle, _DAY_COUNTS):
            micros = 1000 * ((values - _DAY_COUNT_OF_1970) * _MILLISECONDS_A_DAY).round()
        else:  # Other numbers, such as yymmdd, would pass for moments of 1970.
            per_second = next((ticks for ticks in _TICKS_PER_SECOND if 1e8 < middle / ticks < _LATEST_SECOND), np.nan)
            micros = values / per_second * 1e6
        valid = np.abs(micros) < 1e6 * _LATEST_SECOND
        moments = np.where(valid, micros, 0).round().astype("i8").astype("M8[us]")
        found = np.where(valid, moments, np.datetime64("NaT", "us"))
    return pd.DatetimeIndex(found.astype("M8[us]"))


def numbers_are_dates(name: str, sample: list[str]) -> bool:
    """Say whether a column of numbers holds dates. yyyymmdd is enough, but other forms need a header that says so."""
    cells = pd.Series(sample, name=name)
    values = _values(cells)
    if np.isnan(values).mean() >= 1 - _NEARLY_ALL:
        return False
    values = values[~np.isnan(values)]  # A faulty date is refused later, with its line.
    forms = (_YYYYMMDD,) if name else (_YYYYMMDD, _YYYYMM)
    if DATE_WORD.search(name):  # Only Unix time runs through zero.
        plausible = np.median(np.abs(values)) > 1e8 or any(
            _within(values, form).all() for form in (_YEARS, _DAY_COUNTS, _YYYYMM, _YYYYMMDD)
        )
    else:
        plausible = (values % 1 == 0).all() and any(_within(values, form).all() for form in forms)
    return bool(plausible and from_numbers(cells).notna().mean() > _NEARLY_ALL)


def _commonest_share(steps: np.ndarray) -> float:
    """Return the share of the steps that have the commonest size."""
    return float(np.unique(steps, return_counts=True)[1].max() / len(steps))


def looks_dated(cells: pd.Series, leading: bool, named: bool) -> bool | None:
    """Judge from their steps alone whether numbers are dates. Return True or False if it is clear, and otherwise None.

    Args:
        leading, named: Whether the column is the first, and whether it has a header.
    """
    cells = cells.iloc[:_SAMPLED_CELLS]
    dates = from_numbers(cells).unique() if len(cells) else pd.DatetimeIndex([])
    if len(dates) < 3 or dates.hasnans:
        return False
    steps = np.diff(dates.to_numpy()).astype(float) / 1e6
    size = float(np.median(np.abs(_values(cells))))
    if max(np.mean(steps > 0), np.mean(steps < 0)) < _NEARLY_ALL:
        return False
    if size > 1e8:
        even = _commonest_share(steps) >= 0.5 or not (steps % 3600).any()
        sure = even or (leading and not named and dates.min().year >= 1995)
    elif (dates.day == 1).all():
        months = np.abs(np.diff(12 * dates.year + dates.month))
        sure = _commonest_share(months) >= 0.8 and (size > _YEARS[1] or dates.year.nunique() > 1)
        if size < _YEARS[1] and np.median(months) >= 12:  # Plain years may as well count the rows.
            recent = dates.min().year > 1700 and dates.max().year <= date.today().year + 1
            sure = sure and leading and recent and np.median(months) == 12 and len(dates) >= _FEWEST_YEARS
    else:
        sure = False
    if sure:
        return True
    return None if leading else False
