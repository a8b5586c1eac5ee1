"""The time index: its order, its labels, and what follows it."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from svjax.errors import Caveat, DataWarning, InputError, label

_SUSPECT_GAP = 3  # Times the longest earlier step.


def _frequency(index: pd.DatetimeIndex) -> pd.DateOffset | str | None:
    if index.freq is not None or len(index) < 3:
        return index.freq
    if regular := pd.DatetimeIndex(index.array, freq="infer", copy=True).freq:
        return regular
    # Trading days are weekdays with some left out.
    days = np.diff(index.tz_localize(None).normalize()) / np.timedelta64(1, "D")
    if days.min() >= 1 and np.median(days) == 1:
        return "B" if (index.day_of_week < 5).all() else "D"
    return None


@dataclass(frozen=True, eq=False)
class TimeIndex:
    """The labels of a series' dates, which may be dates, periods, numbers or anything else."""

    labels: pd.Index

    @property
    def dates(self) -> pd.DatetimeIndex | None:
        """The labels as points in time, if they are dates or periods."""
        if isinstance(self.labels, pd.PeriodIndex):
            return self.labels.to_timestamp()
        return self.labels if isinstance(self.labels, pd.DatetimeIndex) else None

    @property
    def is_dated(self) -> bool:
        return isinstance(self.labels, pd.DatetimeIndex | pd.PeriodIndex)

    def name(self, position: int) -> str:
        """The date or position of an entry, for messages."""
        return label(self.labels, position)

    def require_rising(self) -> None:
        """Refuse dates that are out of order."""
        if self.is_dated and not self.labels.is_monotonic_increasing:
            raise InputError("The dates of y are not in rising order. Sort it first, with y.sort_index().")
        if self.labels.inferred_type in ("string", "date", "datetime"):
            sample = self.labels[:: len(self.labels) // 20 + 1].astype(str)
            steps = np.diff(pd.to_datetime(sample, errors="coerce", format="mixed", utc=True).dropna().asi8)
            if len(steps) > 1 and (steps < 0).mean() > 0.75:
                raise InputError("The labels of y look like dates, newest first. Reverse it, with y[::-1].")

    def require_aligned(self, labels: pd.Index) -> None:
        """Refuse regressors that are on other dates."""
        if not labels.equals(self.labels):
            raise InputError("x and y have different indexes. Align them with x.reindex(y.index), or pass arrays.")

    def position(self, date: object, argument: str) -> int:
        """The position of a date, or of the first one after it. A whole number is a position already."""
        if isinstance(date, str) and re.match(r"\d\d?[-/.]\d\d?[-/.]", date):
            raise InputError(
                f"In {argument}={date!r} the day or the month may come first. Write the date as YYYY-MM-DD."
            )
        if isinstance(date, int | np.integer):
            return int(date + len(self.labels) * (date < 0))
        with suppress(KeyError, TypeError, ValueError):
            if self.labels.dtype.kind not in "iu":
                return int(self.labels.slice_indexer(date).start)
        raise InputError(f"{argument}={date!r} is neither a position nor a date of y.")

    def following(self, count: int) -> pd.Index | None:
        """The next labels, if the index has a rule. Future holidays aren't known."""
        index = self.labels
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

    def horizon(self, count: int) -> pd.Index:
        """The labels of a forecast: those that follow, or else the steps 1, 2, ..."""
        labels = self.following(count)
        return pd.RangeIndex(1, count + 1, name="step") if labels is None else labels

    def continued_by(self, new: "TimeIndex", has_labels: bool) -> pd.Index:
        """The labels of new observations: their own dates, or else those that follow."""
        if not new.is_dated:
            labels = self.following(len(new.labels))
            if labels is None and (self.is_dated or not has_labels):
                raise InputError("The index of y has no rule to continue. Pass a Series with the new dates.")
            return new.labels if labels is None else labels
        zone, new_zone = (getattr(index.labels, "tz", None) for index in (self, new))
        if type(new.labels) is not type(self.labels) or (zone is None) != (new_zone is None):
            raise InputError("The new dates are of another kind than those of y. Pass the values alone.")
        if new.labels[0] <= self.labels[-1]:
            raise InputError(f"The new observations start at {new.name(0)}, but y ends at {self.name(-1)}.")
        return new.labels if zone is None else new.labels.tz_convert(zone)

    def gap_caveats(self, start: int) -> tuple[Caveat, ...]:
        """A warning if the step to this position is far longer than any before it."""
        steps = np.diff(self.labels.asi8[: start + 1]) if self.is_dated else np.zeros(0)
        if len(steps) < 2 or steps[-1] <= _SUSPECT_GAP * steps[:-1].max():
            return ()
        message = f"y jumps from {self.name(start - 1)} to {self.name(start)}, which counts as one step."
        return (Caveat(DataWarning, f"{message} Mark the dates between as missing with NaN."),)

    def annual_factor(self, annualise: float | bool | None) -> float:
        """What multiplies a volatility: the root of the periods a year. True counts them from the dates."""
        if annualise is None or annualise is False:
            return 1.0
        if annualise is True:
            if (dates := self.dates) is None or dates[0] == dates[-1]:
                raise InputError("y has no dates to count. Give the periods a year, such as annualise=252.")
            return math.sqrt((len(dates) - 1) * (pd.Timedelta(days=365.25) / (dates[-1] - dates[0])))
        if not (isinstance(annualise, Real) and 0 < float(annualise) < math.inf):
            raise InputError(f"annualise must be the periods a year, such as 252, not {annualise!r}.")
        return math.sqrt(annualise)
