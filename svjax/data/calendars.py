"""Extend a series' dates into the future, by its usual weekdays, times and steps. Future holidays aren't known."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from svjax.io.plain_steps import DAYS_A_MONTH

# The number of recent days from which the usual weekdays and times are learnt.
_RECENT_DAYS = 182
# A shorter series doesn't show which weekdays are closed.
_FEWEST_WEEKS = 3
_NAMED_WEEKS = {tuple(range(5)): "B", tuple(range(7)): "D"}
_DAY = pd.Timedelta(days=1)


def is_intraday(dates: pd.DatetimeIndex) -> bool:
    """Say whether the dates have several times within a day. A stray repeated day or two doesn't count."""
    return dates.tz_localize(None).normalize().nunique() < 0.9 * dates.nunique()


def continues(dates: pd.DatetimeIndex, later: pd.DatetimeIndex) -> bool:
    """Say whether the `later` dates take steps like the earlier ones, and in a daily series keep to their weekdays."""
    steps = np.diff(dates.append(later).to_numpy("M8[s]")) / _DAY
    old, new = np.split(steps, [len(dates) - 1])
    if not old.size or new.max() > 1.5 * old.max() or new.min() < 0.5 * old.min():
        return False
    return bool(np.median(old) > 3 or later.day_of_week.isin(dates.day_of_week).all())


def open_weekdays(days: pd.DatetimeIndex) -> np.ndarray:
    """Return the weekdays that had data in at least half of the recent weeks."""
    span = pd.date_range(days[0], days[-1])
    if len(span) < 7 * _FEWEST_WEEKS and np.median(np.diff(days) / _DAY if len(days) > 1 else 1) <= 1:
        return np.arange(5 if (days.day_of_week < 5).all() else 7)
    had, could = (np.bincount(part.day_of_week, minlength=7) for part in (days, span))
    return np.flatnonzero(had >= np.maximum(could / 2, 1))


def _sessions(clock: pd.DatetimeIndex, count: int, intraday: bool) -> pd.DatetimeIndex | None:
    """Continue dates at their usual times of day on their usual weekdays, or return None if they have none."""
    recent = clock[clock > clock[-1] - _RECENT_DAYS * _DAY].unique()
    days = recent.normalize().unique()
    times = recent - recent.normalize()
    if intraday:
        seen = times[recent.normalize().isin(days[-20:])].value_counts()
        usual = seen[seen >= max(min(len(days), 20) / 2, 2)]
        if usual.sum() < 0.8 * seen.sum():
            return None
        times = usual.index.sort_values()
    else:
        times = pd.TimedeltaIndex([times[-5:].value_counts().idxmax()])
    weekdays = open_weekdays(days)
    if not weekdays.size:
        return None
    if not intraday and (frequency := _NAMED_WEEKS.get(tuple(weekdays))):
        return pd.date_range(days[-1] + _DAY + times[0], periods=count, freq=frequency)
    later = pd.date_range(days[-1], periods=7 * (count // len(times) // len(weekdays) + 3))[0 if intraday else 1 :]
    open_days = later[later.day_of_week.isin(weekdays)]
    moments = pd.DatetimeIndex(np.add.outer(open_days.to_numpy(), times.to_numpy()).ravel())
    return moments[moments > clock[-1]][:count]


def month_rule(clock: pd.DatetimeIndex) -> Callable[[pd.Timestamp], pd.Timestamp]:
    """Return a function that moves a date to the day of the month that these dates mostly fall on.

    That day is the month's first or last day or weekday. If the dates follow no such rule, the function moves nothing.
    """
    rules = pd.offsets.MonthBegin(), pd.offsets.MonthEnd(), pd.offsets.BMonthBegin(), pd.offsets.BMonthEnd()
    shares = [np.mean([rule.is_on_offset(date) for date in clock[-24:]]) for rule in rules]
    rule = rules[int(np.argmax(shares))]
    return lambda date: rule.rollforward(date.replace(day=1)) if max(shares) > 0.7 else date


def _months(clock: pd.DatetimeIndex, count: int, months: int) -> pd.DatetimeIndex:
    """Return the next `count` dates, in steps of this number of months."""
    later = (clock[-1] + pd.DateOffset(months=months * step) for step in range(1, count + 1))
    return pd.DatetimeIndex(list(map(month_rule(clock), later)))


def _on_the_clock(clock: pd.DatetimeIndex, count: int, frequency: object, intraday: bool) -> pd.DatetimeIndex | None:
    """Continue dates without a time zone by their frequency or their usual step, or return None."""
    if frequency is not None:
        return pd.date_range(clock[-1], periods=count + 1, freq=frequency)[1:]
    steps = np.diff(clock.normalize().unique()) / _DAY
    if intraday or (steps.size and np.median(steps) <= 7):
        return _sessions(clock, count, intraday)
    months = round(np.median(steps) / DAYS_A_MONTH) if steps.size else 0
    if months and np.mean(np.abs(steps - DAYS_A_MONTH * months) < 6) > 0.7:
        return _months(clock, count, months)
    if steps.size and np.mean(steps == np.median(steps)) > 0.7:
        return pd.date_range(clock[-1], periods=count + 1, freq=np.median(steps) * _DAY)[1:]
    return None


def following_dates(dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex | None:
    """Return the next `count` dates, or None if these show no rule."""
    clock = dates.tz_localize(None)
    intraday = is_intraday(dates)
    frequency = dates.freq or pd.DatetimeIndex((dates if intraday else clock).array, freq="infer", copy=True).freq
    if intraday and frequency is not None:  # Even steps run through a change of the clocks.
        return pd.date_range(dates[-1], periods=count + 1, freq=frequency)[1:]
    later = _on_the_clock(clock, count, frequency, intraday)
    if later is None or dates.tz is None:
        return later
    return later.tz_localize(dates.tz, ambiguous=np.ones(len(later), bool), nonexistent="shift_forward")
