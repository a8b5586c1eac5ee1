"""`TimeIndex`, which checks the order of a series' dates, looks dates up, aligns other data, and extends the dates."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from svjax.data.calendars import continues, following_dates, is_intraday
from svjax.data.containers import listing
from svjax.data.date_labels import DateLabels, are_years, read_dates, write_dates
from svjax.data.gaps import gap_ends, skipped_dates
from svjax.errors import Caveat, DataWarning, InputError, label, note
from svjax.io.plain_steps import PlainStep
from svjax.messages import Option, counted

# Gaps among this many last dates of a fit's data are checked as strictly as gaps among new dates.
_LAST_ROWS = 5


@dataclass(frozen=True, eq=False)
class TimeIndex:
    """The labels of a series, read as dates wherever possible: from text, yyyymmdd or a MultiIndex's level."""

    labels: pd.Index

    @cached_property
    def _reading(self) -> DateLabels | None:
        """The dates that the labels stand for and how they are written, or None if they are no dates."""
        return read_dates(self.labels)

    @property
    def dates(self) -> pd.DatetimeIndex | None:
        """The labels as points in time, if they are dates."""
        return None if self._reading is None else self._reading.dates

    @property
    def is_positional(self) -> bool:
        """Whether the labels are only pandas' default count from zero."""
        return self.labels.equals(pd.RangeIndex(len(self.labels)))

    def name(self, position: int) -> str:
        """Return the date or position of an entry, for messages."""
        return label(self.labels if self.dates is None else self.dates, position)

    def check(self, owner: str = "y") -> list[Caveat]:
        """Refuse dates that go backwards or repeat. Equal times within a day, as in tick data, only get a warning."""
        dates = self.dates
        if dates is None:
            return []
        if dates.hasnans:
            stranger = self.labels[dates.isna().argmax()]
            raise InputError(f"The labels of {owner} are dates, but {stranger!r} is none. Correct or drop that row.")
        if not dates.is_monotonic_increasing:
            fall = int(np.argmax(np.diff(dates.asi8) < 0))
            order = "not in rising order, but newest first" if dates.is_monotonic_decreasing else "not in rising order"
            raise InputError(
                f"The dates of {owner} are {order}: "
                f"{self.name(fall + 1)} follows {self.name(fall)}. Sort it by date, as {owner}.sort_index() does for a "
                "DatetimeIndex."
            )
        repeats = dates.duplicated()
        intraday = is_intraday(dates)
        if repeats.any() and not intraday:
            first = self.name(int(repeats.argmax()))
            raise InputError(f"{owner} repeats the date {first}. Keep one row for each date, and one series at a time.")
        if not intraday:
            repeats = dates.tz_localize(None).normalize().duplicated()
        if not repeats.any():
            return []
        message = f"{repeats.sum():,} {'times' if intraday else 'days'} of {owner} are repeated, the first "
        return [Caveat(DataWarning, f"{message}{self.name(int(repeats.argmax()))}. Each row counts as one step.")]

    def read_alike(self, other: "TimeIndex") -> "TimeIndex":
        """Return the `other` index with its written dates parsed in this index's format.

        On its own, a label such as 03/04/2024 might be read with the day and the month swapped.
        """
        if self._reading and self._reading.format and other.dates is not None and isinstance(other.labels[0], str):
            dates = pd.to_datetime(
                other.labels.astype(str),
                format=self._reading.format,
                errors="coerce",
                utc=self._reading.dates.tz is not None,
            )
            return other if dates.hasnans else TimeIndex(dates)
        return other

    def _in_own_zone(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return other dates in this index's time zone.

        If only one of the two has a zone, the local time of day is kept.
        """
        zone = getattr(self.dates, "tz", None)
        if dates.tz is not None and zone is not None:
            return dates.tz_convert(zone)
        return dates.tz_localize(None).tz_localize(zone, np.ones(len(dates), bool), "shift_forward")

    def is_comparable(self, other: "TimeIndex") -> bool:
        """Say whether both indexes have dates, or else labels of one type."""
        if self.dates is not None or other.dates is not None:
            return self.dates is not None and other.dates is not None
        return self.labels.inferred_type == other.labels.inferred_type

    def rows_in(self, other: "TimeIndex") -> np.ndarray:
        """Return the row of `other` that has each of these labels, or -1."""
        ours = self.labels
        theirs = other.labels
        if self.dates is not None and other.dates is not None:
            ours = self.dates
            theirs = self._in_own_zone(other.dates)
        if ours.equals(theirs):
            return np.arange(len(ours))
        if not theirs.is_unique:
            raise InputError(f"x repeats {other.name(int(theirs.duplicated().argmax()))}. Keep one row for each date.")
        return theirs.get_indexer(ours) if ours.nlevels == theirs.nlevels else np.full(len(ours), -1)

    def require_aligned(self, other: "TimeIndex", argument: str) -> None:
        """Refuse regressors that are on other dates."""
        if not np.array_equal(self.rows_in(other), np.arange(len(other.labels))):
            raise InputError(
                f"{argument} and y have different indexes. Align them with {argument}.reindex(y.index), or pass arrays."
            )

    def position(self, date: object, argument: str) -> int:
        """Return the position of a date, or of the first one after it.

        A whole number is a position, unless it spells a date such as 20240131.
        """
        if isinstance(date, str) and re.match(r"\d\d?[-/.]\d\d?[-/.]", date):
            raise InputError(
                "In ",
                Option(argument, date),
                " the day or the month may come first. Write the date as YYYY-MM-DD.",
            )
        if isinstance(date, int | np.integer) and (self.dates is None or date < max(10**5, len(self.labels))):
            return int(date + len(self.labels) if date < 0 else date)
        with suppress(KeyError, TypeError, ValueError):
            if self.dates is not None and not isinstance(date, tuple):
                found = read_dates(pd.Index([date]))
                wanted = pd.DatetimeIndex([date]) if found is None else found.dates
                if isinstance(self.labels, pd.PeriodIndex):  # A date stands for the period that holds it.
                    wanted = wanted.tz_localize(None).to_period(self.labels.freq).to_timestamp()
                return int(np.sum(self.dates < self._in_own_zone(wanted)[0]))
            if self.labels.dtype.kind not in "iu":
                return int(self.labels.slice_indexer(date).start)
        raise InputError(Option(argument, date), " is neither a position nor a date of y.")

    def is_later(self, other: "TimeIndex") -> np.ndarray | None:
        """Say which of the other's dates lie after the end of these. The result is None unless both have dates."""
        if self.dates is None or other.dates is None:
            return None
        dates = self._in_own_zone(self.read_alike(other).dates)
        if isinstance(self.labels, pd.PeriodIndex):
            return np.asarray(dates > self.labels[-1].end_time)
        intraday = len(self.dates) < 2 or is_intraday(self.dates)
        last = self.dates[-1] if intraday else self.dates[-1].tz_localize(None)
        # In a daily series, a later time on the last day is not a new date.
        return np.asarray((dates if intraday else dates.tz_localize(None).normalize()) > last)

    def following(self, count: int) -> pd.Index | None:
        """Return the next `count` dates, periods or integers, or None if the index follows no rule."""
        index = self.labels
        periodic = isinstance(self.labels, pd.PeriodIndex)
        steps = np.diff(index.asi8 if periodic else index) if periodic or index.dtype.kind in "iu" else np.zeros(1)
        step = int(steps[0]) if len(steps) else 1
        regular = step > 0 and (steps == step).all()
        if self.dates is not None and not (periodic and regular):
            dates = following_dates(self.dates, count)
            if dates is not None:
                return (dates.to_period(index.freq) if periodic else dates).rename(index.name)
            step = int(np.median(steps))
            regular = periodic
        if not regular:
            return None
        if periodic:
            ordinals = index.asi8[-1] + step * np.arange(1, count + 1)
            return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
        return pd.RangeIndex(index[-1] + step, index[-1] + step * (count + 1), step, name=index.name)

    def horizon(self, count: int, offered: "TimeIndex | None" = None) -> pd.Index:
        """Return the labels of a forecast: those that follow, or else the steps 1, 2, ...

        Args:
            offered: The dates of the future regressors. They are preferred if they continue the series, because they
                reflect its holidays.
        """
        later = None if offered is None else self.is_later(offered)
        if offered is not None and later is not None and later.sum() >= count:
            dates = self._in_own_zone(self.read_alike(offered).dates)[later].sort_values()[:count]
            if not isinstance(self.labels, pd.PeriodIndex) and continues(self.dates, dates):
                return dates
        labels = self.following(count)
        return pd.RangeIndex(1, count + 1, name="step") if labels is None else labels

    def calendar(self, dates: object) -> pd.Index:
        """Return the dates of a user's calendar that lie after the end of this index."""
        given = TimeIndex(pd.Index(dates))
        given.check("index")
        later = self.is_later(given)
        labels = given.labels if later is None else given.labels[later]
        if labels.empty:
            raise InputError(f"index has no date after {self.name(-1)}, where y ends.")
        return labels

    def continued_by(self, new: "TimeIndex", has_labels: bool) -> pd.Index:
        """Return labels of this index's type for new observations: their dates, or else the labels that follow."""
        if self.dates is None and self._timeline is not None and are_years(self.labels.append(new.labels)):
            return new.labels
        native = isinstance(new.labels, pd.DatetimeIndex | pd.PeriodIndex)
        if new.dates is None or (self.dates is None and not native):
            labels = self.following(len(new.labels))
            if labels is None and (self.dates is not None or not has_labels):
                raise InputError("The index of y has no rule to continue. Pass a Series with the new dates.")
            if self._reading is not None and isinstance(labels, pd.DatetimeIndex):
                return write_dates(labels, self.labels, self._reading)
            return new.labels if labels is None else labels
        periodic = isinstance(self.labels, pd.PeriodIndex) or isinstance(new.labels, pd.PeriodIndex)
        alike = self.labels.dtype == new.labels.dtype
        if (
            self._reading is None
            or (self._reading.dates.tz is None) != (new.dates.tz is None)
            or (periodic and not alike)
        ):
            raise InputError("The new dates are of another kind than those of y. Pass the values alone.")
        dates = self._in_own_zone(self.read_alike(new).dates)
        if not np.all(self.is_later(new)):
            raise InputError(
                f"The new observations start at {label(dates.sort_values(), 0)}, but y ends at {self.name(-1)}."
            )
        same_levels = new.labels.nlevels == self.labels.nlevels > 1
        return new.labels if periodic or same_levels else write_dates(dates, self.labels, self._reading)

    @cached_property
    def _timeline(self) -> pd.DatetimeIndex | None:
        """The dates, or for labels that are whole numbers of years their first days."""
        if self.dates is None and are_years(self.labels):
            return pd.to_datetime(self.labels.astype(str), format="%Y")
        return self.dates

    def _describe_gaps(self, ends: np.ndarray, subject: str) -> str:
        """Describe the gaps that end at these positions, as in "y jumps from 2020-01-01 to 2020-04-01"."""
        name = self.name if self.dates is not None else self.labels.__getitem__
        jumps = (f"from {name(end - 1)} to {name(end)}" for end in ends.tolist())
        return f"{subject} jumps {listing(jumps)}"

    def completed(self, start: int = 0) -> tuple["TimeIndex", np.ndarray]:
        """Return the index with the dates that it skips from this position on, and the new position of each label.

        Dates are inserted only if the step is regular, as in monthly data, and fewer dates are skipped than present.
        """
        dates = self._timeline
        rows = np.arange(len(self.labels))
        step = None if dates is None else PlainStep.of(dates)
        if dates is None or step is None or not step.is_exact:
            return self, rows
        skipped = np.where(rows < start, 0, np.append(0, step.multiples - 1))
        if not 0 < skipped.sum() < len(rows):
            return self, rows
        between = skipped_dates(dates, step, skipped)
        added = between.year if self._reading is None else write_dates(between, self.labels, self._reading)
        labels = self.labels.append(added).take(dates.append(between).argsort()).set_names(self.labels.names)
        whole = TimeIndex(labels)
        found = whole._timeline
        is_readable = found is not None and found.is_monotonic_increasing and found.is_unique
        return (whole, rows + skipped.cumsum()) if is_readable else (self, rows)

    def note_completion(self, rows: np.ndarray, subject: str) -> None:
        """Say that the skipped dates are missing values. `rows` are the labels' positions after `completed`."""
        gaps = self._describe_gaps(np.flatnonzero(np.diff(rows) > 1) + 1, subject)
        note(f"{gaps}. Missing values stand for the {counted(rows[-1] + 1 - len(rows), 'date')} between.")

    def gap_caveats(self, start: int = 0) -> list[Caveat]:
        """Warn about skipped dates from this position on, unless weekends and holidays explain them."""
        dates = self._timeline
        if dates is None:
            return []
        ends = gap_ends(dates, start or len(dates) - _LAST_ROWS)
        if not (ends >= start).any():
            return []
        message = (
            f"{self._describe_gaps(ends[ends >= start], 'y')}, which counts as one step. Unless the market was closed, "
            "add the rows between, with NaN where y is missing."
        )
        return [Caveat(DataWarning, message)]

    def annual_factor(self, annualise: float | bool | None, trading: float = 1.0) -> float:
        """Return the factor that makes a volatility annual, which is the square root of the periods in a year.

        Args:
            annualise: That number of periods, or True to count them from the dates.
            trading: The share of the periods that have a trade. A period without one adds no variance, because the next
                return includes its move.
        """
        if annualise is None or annualise is False:
            return 1.0
        if annualise is True:
            dates = self.dates
            if dates is None or dates[0] == dates[-1]:
                raise InputError(
                    "y has no dates to count. Give the periods a year, such as ", Option("annualise", 252), "."
                )
            return math.sqrt(trading * (len(dates) - 1) * (pd.Timedelta(days=365.25) / (dates[-1] - dates[0])))
        if not (isinstance(annualise, Real) and 0 < float(annualise) < math.inf):
            raise InputError(Option("annualise"), f" must be the periods a year, such as 252, not {annualise!r}.")
        return math.sqrt(trading * annualise)
