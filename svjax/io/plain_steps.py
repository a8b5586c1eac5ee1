"""Find the regular step of dates that are weeks, months, quarters or years apart. Such a step is called plain."""

from typing import NamedTuple

import numpy as np
import pandas as pd

DAYS_A_MONTH = 30.44
#: Dates that are fewer days apart than this follow a market's calendar.
SHORTEST_PLAIN_STEP = 5
# A holiday or a month's length moves a date by up to this share of a plain step, and by at most this many days.
_SHIFTED_SHARE = 0.45
_SHIFTED_DAYS = 10
# Dates have a plain step if at least this share of them are exactly one such step apart.
_PLAIN_SHARE = 0.6


class PlainStep(NamedTuple):
    """The usual step of dates that are weeks or months apart.

    Attributes:
        days: The length of the step in days.
        months: The number of months in the step, or zero if it is a fixed number of days.
        multiples: The number of steps [T - 1] between each date and the next.
        is_exact: Whether every date is a whole number of steps after the one before.
    """

    days: float
    months: int
    multiples: np.ndarray
    is_exact: bool

    @classmethod
    def of(cls, dates: pd.DatetimeIndex) -> "PlainStep | None":
        """Return the plain step of rising dates, or None if they have none."""
        steps = np.diff(dates.tz_localize(None).normalize()) / pd.Timedelta(days=1)
        if len(steps) < 3 or dates.hasnans or steps.min() < 0:
            return None
        days = float(np.quantile(steps, 0.5, method="lower"))
        if days < SHORTEST_PLAIN_STEP:
            return None
        months = round(days / DAYS_A_MONTH)
        is_weekly = not (steps % 7).any() and np.mean(steps == days) > 0.8
        if months and not is_weekly and abs(days - months * DAYS_A_MONTH) < 3:
            days = months * DAYS_A_MONTH
        else:
            months = 0
        multiples = np.rint(steps / days).astype(int)
        keeps = (np.abs(steps - multiples * days) <= min(_SHIFTED_SHARE * days, _SHIFTED_DAYS)) & (multiples > 0)
        if np.mean(keeps & (multiples == 1)) < _PLAIN_SHARE:
            return None
        return cls(days, months, multiples, bool(keeps.all()))
