"""The base class of every model's checked data: their dates, their regressors, and how new dates extend them."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from svjax.data.containers import Numbers
from svjax.data.matching import matching_regressors
from svjax.data.regressors import as_frame, time_of, with_dummies
from svjax.data.time_index import TimeIndex
from svjax.data.zeros import ZeroRule
from svjax.errors import Caveat, InputError
from svjax.io.returns import Reading
from svjax.volatility.layout import column_names

# The order of new dates is checked together with this many of the last old ones.
_CHECKED_DATES = 50


@dataclass(frozen=True, eq=False)
class Dataset(ABC):
    """Checked data with the model that they were checked for.

    Attributes:
        y: One series or a table, as the user gave it.
        x: The regressors of the mean.
        zeros: How zeros are fitted: a `ZeroRule`, or for a table a tuple with one for each series.
        w: The regressors of the log variance, which may be categorical.
        padded_length: The least length that samplers pad the data to, so that similar data share a compiled program.
        added: How many of the last dates came after the fit.
        readings: How the command read each series from a file. It is empty for data that came from Python.
    """

    model: Any
    y: Any
    x: pd.DataFrame | None
    zeros: Any
    w: pd.DataFrame | None = field(default=None, kw_only=True)
    padded_length: int = field(default=0, kw_only=True)
    added: int = field(default=0, kw_only=True)
    readings: tuple[Reading, ...] = field(default=(), kw_only=True)

    #: Whether y is a table.
    several_series: ClassVar[bool] = False

    @property
    @abstractmethod
    def zero_rules(self) -> tuple[ZeroRule, ...]:
        """The rule for the zeros of each series."""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of values in the likelihood."""

    @abstractmethod
    def describe(self) -> str:
        """Return the size and the span of the data, for the head of a summary."""

    @abstractmethod
    def continuation_caveats(self, start: int) -> tuple[Caveat, ...]:
        """Return any reasons to doubt that the values from this position on continue those before."""

    @abstractmethod
    def _as_new_values(self, y: Any) -> tuple[Any, bool]:
        """Return new values in the form of `y`, and whether the user gave them labels."""

    @cached_property
    def time(self) -> TimeIndex:
        """The dates of y."""
        return TimeIndex(self.y.index)

    @property
    def span(self) -> str:
        """The dates' range as text, such as ", 2015-01-02 to 2018-12-28", or an empty string if there are no dates."""
        return "" if self.time.dates is None else f", {self.time.name(0)} to {self.time.name(-1)}"

    @property
    def fitted_length(self) -> int:
        """The number of dates that were there when the model was fitted."""
        return len(self.y) - self.added

    @property
    def regressor_names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The names of the columns of x, and of those of w."""
        return column_names(self.x), column_names(self.w)

    @cached_property
    def volatility_design(self) -> pd.DataFrame | None:
        """The terms [T, J] of the log variance, with dummies for categories and NaN where a term is missing."""
        return None if self.w is None else with_dummies(self.w)

    def between(self, begin: int, end: int) -> tuple[Any, pd.DataFrame | None, pd.DataFrame | None]:
        """Return y, x and w from the position `begin` up to, but not including, `end`."""
        x, w = (None if table is None else table.iloc[begin:end] for table in (self.x, self.w))
        return self.y.iloc[begin:end], x, w

    def first(self, count: int) -> Self:
        """Return the data of the first `count` dates."""
        y, x, w = self.between(0, count)
        return replace(self, y=y, x=x, w=w, added=max(0, count - self.fitted_length))

    def before_updates(self) -> Self:
        """Return the data that the model was fitted to."""
        return self.first(self.fitted_length) if self.added else self

    def completed(self, start: int = 0) -> Self:
        """Insert a missing row for each date that the data skip from the position `start` on, and tell the user.

        Skipped dates are known only if the step is regular, as in monthly data. A table with regressors is left as it
        is, because its regressors can't be missing.
        """
        time, rows = self.time.completed(start)
        if time is self.time or (self.several_series and self.x is not None):
            return self
        name = None if self.several_series else self.y.name
        self.time.note_completion(rows, "y" if name is None else f"The series {name!r}")
        y, x, w = (_spread(table, rows, time.labels) for table in (self.y, self.x, self.w))
        return replace(self, y=y, x=x, w=w, added=self.added and self.added + len(y) - len(self.y))

    def regressors_on(
        self, dates: pd.Index, x: Any, w: Any, labels: pd.Index | None = None
    ) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
        """Return the user's x and w for other dates, checked against the fit's own regressors.

        Args:
            labels: The labels that the user gave to these dates, if they aren't `dates` themselves.
        """
        return (
            matching_regressors(self.x, self.time, x, dates, labels, "x"),
            matching_regressors(self.w, self.time, w, dates, labels, "volatility_x"),
        )

    def conforming(self, y: Any, x: Any, w: Any) -> tuple[Any, pd.DataFrame | None, pd.DataFrame | None]:
        """Return a user's y, x and w, on any dates, with their columns in the order that these data have."""
        new, has_labels = self._as_new_values(y)
        return new, *self.regressors_on(new.index, x, w, new.index if has_labels else None)

    def replaced(self, y: Any, x: pd.DataFrame | None, w: pd.DataFrame | None) -> Self:
        """Return the data with other values, which must come from `conforming` and aren't checked again."""
        return replace(self, y=y, x=x, w=w)

    def _followed_by(self, new: Any, x: Any, w: Any, labels: pd.Index | None) -> Self:
        """Return the data with labelled values at the end, and with the user's regressors for those."""
        joined = pd.concat([self.y, new]).rename_axis(self.y.index.names)
        x, w = (
            None if old is None else pd.concat([old, more]).set_axis(joined.index)
            for old, more in zip((self.x, self.w), self.regressors_on(new.index, x, w, labels), strict=True)
        )
        return replace(self, y=joined, x=x, w=w, added=self.added + len(new))

    def extended(self, y: Any, x: Numbers | None = None, w: Numbers | None = None, labelled: bool = False) -> Self:
        """Return the data with new rows at the end.

        New rows without dates get the labels that follow the index. Any dates that the new rows skip become missing
        rows, as in `completed`. With `labelled`, the rows' labels are taken as they are, and nothing is checked or
        inserted.
        """
        new, has_labels = self._as_new_values(y)
        if new.empty:
            raise InputError("There are no new observations.")
        labels = new.index if has_labels else None
        if labelled:
            return self._followed_by(new, x, w, labels)
        new = new.set_axis(self.time.continued_by(TimeIndex(new.index), has_labels))
        TimeIndex(self.y.index[-_CHECKED_DATES:].append(new.index)).check()
        start = len(self.y)
        given = self._followed_by(new, x, w, labels)
        if time_of(as_frame(x, self.regressor_names[0])):
            time, rows = given.time.completed(start)
            if time is not given.time:
                with suppress(InputError):  # Dated regressors may have the skipped dates too.
                    whole = self._followed_by(_spread(given.y, rows, time.labels).iloc[start:], x, w, None)
                    given.time.note_completion(rows, "y")
                    return whole
        return given.completed(start)


def _spread(table: Any, rows: np.ndarray, labels: pd.Index) -> Any:
    """Return a series or a frame with its rows at these positions among the labels, and missing values elsewhere."""
    return None if table is None else table.set_axis(rows).reindex(range(len(labels))).set_axis(labels)
