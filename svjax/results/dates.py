"""What can be read from an index: the dates that follow it, and its periods a year."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from svjax.errors import InputError


def _frequency(index: pd.DatetimeIndex) -> Any:
    if index.freq is not None or len(index) < 3:
        return index.freq
    if regular := pd.DatetimeIndex(index.array, freq="infer", copy=True).freq:
        return regular
    # Trading days are weekdays with some left out.
    days = np.diff(index.tz_localize(None).normalize()) / np.timedelta64(1, "D")
    if days.min() >= 1 and np.median(days) == 1:
        return "B" if (index.day_of_week < 5).all() else "D"
    return None


def following(index: pd.Index, count: int) -> pd.Index | None:
    """The next labels, if the index has a rule. Future holidays aren't known."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=count, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        frequency = _frequency(index)
        return frequency and pd.date_range(index[-1], periods=count + 1, freq=frequency, name=index.name)[1:]
    steps = np.diff(index) if index.dtype.kind in "iu" else np.zeros(1)
    step = int(steps[0]) if len(steps) else 1
    if step > 0 and (steps == step).all():
        return pd.RangeIndex(index[-1] + step, index[-1] + step * (count + 1), step, name=index.name)
    return None


def annual_factor(annualise: Any, index: pd.Index) -> float:
    """What multiplies a volatility: the root of the periods a year. True counts them from the dates."""
    if annualise is None or annualise is False:
        return 1.0
    if annualise is True:
        dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        if not isinstance(dates, pd.DatetimeIndex) or dates[0] == dates[-1]:
            raise InputError("y has no dates to count. Give the periods a year, such as annualise=252.")
        return math.sqrt((len(dates) - 1) * (pd.Timedelta(days=365.25) / (dates[-1] - dates[0])))
    if not (isinstance(annualise, Real) and 0 < float(annualise) < math.inf):
        raise InputError(f"annualise must be the periods a year, such as 252, not {annualise!r}.")
    return math.sqrt(annualise)
