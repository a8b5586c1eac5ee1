"""Find the dates that a series skips.

Years, quarters, months and weeks have a regular step (a `PlainStep`), so every skipped date is known. Days don't,
because of holidays.
"""

import numpy as np
import pandas as pd

from svjax.data.calendars import is_intraday, month_rule, open_weekdays
from svjax.io.plain_steps import SHORTEST_PLAIN_STEP, PlainStep

_DAY = pd.Timedelta(days=1)
_DAYS_A_YEAR = 365.25
# A step is suspect if it is more than this many times as long as the usual ones.
_SUSPECT_RATIO = 3
# The most trading days in a row for which markets close: without notice, and for a yearly holiday.
_LONGEST_CLOSURE = 4
_LONGEST_HOLIDAY = 15
# From year to year a holiday may move by this many days, as the lunar new year does, and shrink to this share.
_HOLIDAY_DRIFT = 35
_HOLIDAY_SHARE = 0.6


def skipped_dates(dates: pd.DatetimeIndex, step: PlainStep, counts: np.ndarray) -> pd.DatetimeIndex:
    """Return the dates that a series skips. `counts` [T] is the number that it skips just before each of its dates."""
    clock = dates.tz_localize(None)
    starts = [(clock[end - 1], count + 1) for end in np.flatnonzero(counts) for count in range(counts[end])]
    if step.months:
        on_its_day = month_rule(clock)
        found = [on_its_day(start + pd.DateOffset(months=step.months * count)) for start, count in starts]
    else:
        found = [start + count * step.days * _DAY for start, count in starts]
    return pd.DatetimeIndex(found).tz_localize(dates.tz, np.ones(len(found), bool), "shift_forward")


def _skipped_days(days: pd.DatetimeIndex) -> np.ndarray:
    """Count the trading days that are skipped between each day and the next, except those around the new year."""
    span = pd.date_range(days[0], days[-1])
    is_festive = ((span.month == 12) & (span.day >= 24)) | (span.day_of_year <= 3)
    is_skipped = span.day_of_week.isin(open_weekdays(days.unique())) & ~is_festive & ~span.isin(days)
    return np.diff(np.cumsum(is_skipped)[span.searchsorted(days)])


def _is_yearly(days: pd.DatetimeIndex, skipped: np.ndarray, step: int) -> bool:
    """Say whether another year skips about as many days in the same season as this step does."""
    apart = np.abs(days[:-1][skipped >= _HOLIDAY_SHARE * skipped[step] + 0.5] - days[step]) / _DAY
    is_same_season = (apart + _HOLIDAY_DRIFT) % _DAYS_A_YEAR <= 2 * _HOLIDAY_DRIFT
    return bool(skipped[step] <= _LONGEST_HOLIDAY and (is_same_season & (apart > _HOLIDAY_DRIFT)).any())


def _gaps_in_days(clock: pd.DatetimeIndex, recent: int) -> np.ndarray:
    """Say which steps [T - 1] skip more days than holidays explain."""
    days = clock.normalize()
    skipped = _skipped_days(days)
    usual = 1 + np.quantile(skipped[np.diff(days) > 0 * _DAY], 0.9, method="lower") if skipped.any() else 1
    is_gap = 1 + skipped > _SUSPECT_RATIO * usual
    is_gap[: max(recent - 1, 0)] &= skipped[: max(recent - 1, 0)] > _LONGEST_CLOSURE
    for step in np.flatnonzero(is_gap).tolist():
        is_gap[step] = not _is_yearly(days, skipped, step)
    return is_gap


def _gaps_within_days(clock: pd.DatetimeIndex) -> np.ndarray:
    """Say which steps [T - 1] of evenly spaced times skip several, unless other days pause at that time too."""
    steps = np.diff(clock) / _DAY
    is_within = np.diff(clock.normalize()) / _DAY == 0
    usual = np.median(steps[is_within])
    is_even = usual > 0 and np.mean(steps[is_within] == usual) > 0.9
    is_gap = is_within & is_even & (steps > _SUSPECT_RATIO * usual)
    is_gap[is_gap] = ~pd.Index(clock[1:][is_gap].time).duplicated(keep=False)
    return is_gap


def gap_ends(dates: pd.DatetimeIndex, recent: int) -> np.ndarray:
    """Return the positions of the rising dates that follow a gap.

    Args:
        recent: From this position on a shorter gap counts too, because it bears on the forecast.
    """
    clock = dates.tz_localize(None)
    steps = np.diff(clock) / _DAY
    if len(steps) < 3:
        return np.zeros(0, int)
    if plain := PlainStep.of(dates):
        is_gap = plain.multiples > 1
    elif np.median(steps) >= SHORTEST_PLAIN_STEP:
        is_gap = steps > _SUSPECT_RATIO * np.quantile(steps, 0.9, method="lower")
    else:
        is_gap = _gaps_in_days(clock, recent)
        if is_intraday(dates):
            is_gap |= _gaps_within_days(clock)
    return np.flatnonzero(is_gap) + 1
