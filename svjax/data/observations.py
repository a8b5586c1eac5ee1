"""A checked series with its regressors."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from svjax.data.containers import Numbers, as_series
from svjax.data.regressors import as_frame, as_regressors, like_fitted, time_of, with_dummies
from svjax.data.time_index import TimeIndex
from svjax.data.zeros import ZeroRule
from svjax.errors import Caveat, DataWarning, InputError
from svjax.io.returns import Reading
from svjax.volatility import Model, Params
from svjax.volatility.data import Data, design_matrix, padded, with_design
from svjax.volatility.layout import Layout, column_names

_RECENT_DATES, _SUSPECT_RATIO, _FEWEST_TO_SEEM_SMALL = 250, 25, 3


@dataclass(frozen=True, eq=False)
class Observations:
    """A checked series: `y` as given, and the `values` that are fitted once zeros are dealt with.

    Attributes:
        x, w: The regressors of the mean and of the log variance. Those of w may be categorical.
        room: The least length to pad to.
        added: How many of the last dates came after the fit.
        reading: How a command made y from a file.
    """

    model: Model
    y: pd.Series
    x: pd.DataFrame | None
    zeros: ZeroRule
    room: int = 0
    added: int = 0
    reading: Reading | None = None
    w: pd.DataFrame | None = None

    @cached_property
    def time(self) -> TimeIndex:
        return TimeIndex(self.y.index)

    @cached_property
    def values(self) -> np.ndarray:
        return self.zeros.apply(self.y.to_numpy())

    @cached_property
    def data(self) -> Data:
        return with_design(self.model, self.values, self.x, self.volatility_design)

    def before_updates(self) -> "Observations":
        """The observations that were fitted."""
        return self.first(len(self.y) - self.added)

    @cached_property
    def design(self) -> np.ndarray:
        """The mean's terms [T, K], NaN where one is missing. Without a mean K is zero."""
        return (
            design_matrix(self.model, self.values, self.x)
            if self.layout.coefficient_names
            else np.zeros((len(self.y), 0))
        )

    @cached_property
    def padded(self) -> Data:
        return padded(self.data, self.room)

    @cached_property
    def volatility_design(self) -> pd.DataFrame | None:
        """The log variance's terms [T, J], NaN where one is missing."""
        return None if self.w is None else with_dummies(self.w)

    @property
    def regressor_names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The columns of x and of w."""
        return column_names(self.x), column_names(self.w)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.model, column_names(self.x), column_names(self.volatility_design))

    @property
    def count(self) -> int:
        return int(np.sum(~np.isnan(self.data.y)))

    def row(self, date: int) -> Data:
        """One date, with NaN for a regressor that is missing."""
        w = self.volatility_design
        return Data(self.data.y[date], self.design[date], None if w is None else w.to_numpy()[date])

    def shift(self, params: Params) -> np.ndarray:
        """What the regressors add to the log variance [..., T], for parameters with any leading axes."""
        return np.zeros(len(self.y)) if self.w is None else params.volatility_coefficients @ self.data.w.T

    def _rows_for(
        self, index: pd.Index, labels: pd.Index | None, given: TimeIndex, argument: str
    ) -> np.ndarray | slice:
        """The rows of regressors on `given` that belong to the dates `index`."""
        given = self.time.read_alike(given)
        wanted = self.time.read_alike(TimeIndex(index if labels is None or given.dates is not None else labels))
        if wanted.is_comparable(given):
            if (rows := wanted.rows_in(given)).min() >= 0:
                return rows
            # Row numbers that svjax counted itself say nothing about a table that y was cut from.
            counted = labels is None and given.labels.dtype.kind == "i" and given.dates is None
            if not (counted and given.labels.is_monotonic_increasing and given.labels[0] > wanted.labels[-1]):
                raise InputError(
                    f"{argument} has no row for {wanted.name(int(rows.argmin()))}. Give it the dates of the new "
                    "observations or of the forecast, or pass an array to take its rows in order."
                )
        given.check(argument)
        return slice(None)

    def matching_regressors(
        self, x: Any, index: pd.Index, labels: pd.Index | None = None, argument: str = "x"
    ) -> pd.DataFrame | None:
        """The fit's regressors on other dates: by name and by date where x has them, and else in order.

        Args:
            labels: Those that the user gave to these dates, if they aren't `index`.
            argument: "x" for those of the mean, or "volatility_x".
        """
        fitted, equation = (self.x, "mean") if argument == "x" else (self.w, "log variance")
        if fitted is None:
            if x is not None:
                raise InputError(f"The fit has no regressors in its {equation}, so it takes no {argument}.")
            return None
        names = column_names(fitted)
        if x is None:
            raise InputError(
                f"The {equation} has the regressors {', '.join(names)}. Give {argument} (--x-file) with a row for each "
                f"of the {len(index)} dates."
            )
        if time := time_of(x := as_frame(x, names)):
            x = x.iloc[self._rows_for(index, labels, time, argument)]
        if isinstance(x, pd.Series) and x.name is not None:
            x = x.to_frame()
        if isinstance(x, pd.DataFrame):
            if absent := [name for name in names if name not in column_names(x)]:
                raise InputError(
                    f"{argument} lacks the regressor {absent[0]!r}. It has {', '.join(map(repr, column_names(x)))}."
                )
            x = x.set_axis(list(column_names(x)), axis=1)[list(names)].reset_index(drop=True)
        found = as_regressors(x.reset_index(drop=True) if isinstance(x, pd.Series) else x, index, argument=argument)
        assert found is not None
        if found.shape[1] != len(names):
            raise InputError(f"{argument} must have a column for each of {', '.join(names)}, but has {found.shape[1]}.")
        columns = {name: like_fitted(found.iloc[:, j], fitted[name], argument) for j, name in enumerate(names)}
        return pd.DataFrame(columns, index)

    def offered_dates(self, x: Any, w: Any) -> TimeIndex | None:
        """The labels of future regressors, if they have any."""
        return time_of(as_frame(x, column_names(self.x))) or time_of(as_frame(w, column_names(self.w)))

    def sequel_caveats(self, start: int) -> tuple[Caveat, ...]:
        """Caveats that the observations from this position on continue those before."""
        left_out = self.zeros.run_caveats(self.y.to_numpy(), self.time, since=start)
        return self.time.gap_caveats(start) + self.scale_caveats(start) + tuple(left_out)

    def annual_factor(self, annualise: float | bool | None) -> float:
        """What makes a volatility annual. Dates without trade add no variance, because the next return has theirs."""
        factor = self.time.annual_factor(annualise)
        return factor * math.sqrt(self.zeros.trading) if annualise else factor

    def first(self, count: int) -> "Observations":
        """The observations on the first so many dates."""
        added = max(0, self.added + count - len(self.y))
        y, x, w = self.between(0, count)
        return replace(self, y=y, x=x, w=w, added=added)

    def between(self, begin: int, end: int) -> tuple[pd.Series, pd.DataFrame | None, pd.DataFrame | None]:
        """y, x and w from one position to another."""
        x, w = (None if table is None else table.iloc[begin:end] for table in (self.x, self.w))
        return self.y.iloc[begin:end], x, w

    def scale_caveats(self, start: int) -> tuple[Caveat, ...]:
        """A warning if the observations from this position on are of quite another size than those before."""
        if self.model.observation is not None:
            return ()
        old, new = (part[part > 0] for part in np.split(np.abs(self.y.to_numpy()), [start]))
        ratio = new.mean() / old[-_RECENT_DATES:].mean() if len(old) and len(new) else 1
        if ratio < _SUSPECT_RATIO and (ratio > 1 / _SUSPECT_RATIO or len(new) < _FEWEST_TO_SEEM_SMALL):
            return ()
        message = f"The new observations are {ratio:.3g} times the size of the old. Check that they have their scale."
        return (Caveat(DataWarning, message),)

    def extended(
        self, y: Numbers, x: Numbers | None, w: Numbers | None = None, labelled: bool = False
    ) -> "Observations":
        """With new observations at the end. Unless they are dated or `labelled`, they continue the index."""
        new = as_series([y] if np.ndim(y) == 0 else y)  # type: ignore[list-item]
        if new.empty:
            raise InputError("There are no new observations.")
        labels = new.index if isinstance(y, pd.Series | pd.DataFrame) else None
        if not labelled:
            new = new.set_axis(self.time.continued_by(TimeIndex(new.index), has_labels=labels is not None))
            TimeIndex(self.y.index[-50:].append(new.index)).check()
        x, w = (
            self.matching_regressors(x, new.index, labels),
            self.matching_regressors(w, new.index, labels, "volatility_x"),
        )
        joined = pd.concat([self.y, new]).rename(self.y.name).rename_axis(self.y.index.names)
        x, w = (
            None if old is None else pd.concat([old, more]).set_axis(joined.index)
            for old, more in ((self.x, x), (self.w, w))
        )
        return replace(self, y=joined, x=x, w=w, added=self.added + len(new))
