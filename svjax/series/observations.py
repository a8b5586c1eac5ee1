"""A checked series with its regressors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from svjax.errors import Caveat, DataWarning, InputError
from svjax.io.returns import Reading
from svjax.model import Model, Params
from svjax.model.data import Data, design_matrix, padded, with_design
from svjax.series.containers import Numbers, as_frame, as_numbers, as_regressors, as_series, time_of
from svjax.series.time_index import TimeIndex
from svjax.series.zeros import ZeroRule

_RECENT_DATES, _SUSPECT_RATIO, _FEWEST_TO_SEEM_SMALL = 250, 25, 3


@dataclass(frozen=True, eq=False)
class Observations:
    """A checked series: `y` as given, and the `values` that are fitted once zeros are dealt with.

    Attributes:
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

    @cached_property
    def time(self) -> TimeIndex:
        return TimeIndex(self.y.index)

    @cached_property
    def values(self) -> np.ndarray:
        return self.zeros.apply(self.y.to_numpy())

    @cached_property
    def data(self) -> Data:
        return with_design(self.model, self.values, self.x)

    def before_updates(self) -> "Observations":
        """The observations that were fitted."""
        return self.first(len(self.y) - self.added)

    @cached_property
    def design(self) -> np.ndarray:
        """The mean's terms [T, K], NaN where one is missing. Without a mean K is zero."""
        return design_matrix(self.model, self.values, self.x) if self.coefficient_names else np.zeros((len(self.y), 0))

    @cached_property
    def padded(self) -> Data:
        return padded(self.data, self.room)

    @property
    def regressors(self) -> tuple[str, ...]:
        return () if self.x is None else tuple(self.x.columns)

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return self.model.mean_terms + self.regressors

    @property
    def count(self) -> int:
        return int(np.sum(~np.isnan(self.data.y)))

    def gather(self, values: Mapping[str, ArrayLike]) -> Params:
        """Named values, or arrays of them, as the kernels take them."""
        terms = self.coefficient_names
        coefficients = np.stack([values[name] for name in terms], axis=-1) if terms else None
        return Params(**{name: values[name] for name in self.model.parameters}, coefficients=coefficients)

    def _rows_for(self, index: pd.Index, labels: pd.Index | None, given: TimeIndex) -> np.ndarray | slice:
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
                    f"x has no row for {wanted.name(int(rows.argmin()))}. Give it the dates of the new observations "
                    "or of the forecast, or pass an array to take its rows in order."
                )
        given.check("x")
        return slice(None)

    def matching_regressors(self, x: Any, index: pd.Index, labels: pd.Index | None = None) -> pd.DataFrame | None:
        """The fit's regressors on other dates: by name and by date where x has them, and else in order.

        Args:
            labels: Those that the user gave to these dates, if they aren't `index`.
        """
        names, x = self.regressors, None if x is None else as_frame(x, self.regressors)
        if (x is None) != (not names):
            raise InputError(
                f"The mean has the regressors {', '.join(names)}. Give x (--x-file) with a row for each of the "
                f"{len(index)} dates."
                if names
                else "The fit has no regressors, so it takes no x."
            )
        if time := time_of(x):
            x = x.iloc[self._rows_for(index, labels, time)]
        if isinstance(x, pd.Series) and x.name is not None:
            x = x.to_frame()
        if isinstance(x, pd.DataFrame):
            given = {str(name): x[name] for name in x}
            if absent := [name for name in names if name not in given]:
                raise InputError(f"x lacks the regressor {absent[0]!r}. It has {', '.join(map(repr, given))}.")
            x = np.transpose([as_numbers("x", given[name]) for name in names])
        found = None if x is None else as_regressors(as_numbers("x", x), Model(), index)
        if found is not None and found.shape[1] != len(names):
            raise InputError(f"x must have a column for each of {', '.join(names)}, but has {found.shape[1]}.")
        return None if found is None else found.set_axis(list(names), axis=1)

    def sequel_caveats(self, start: int) -> tuple[Caveat, ...]:
        """Caveats that the observations from this position on continue those before."""
        left_out = self.zeros.run_caveats(self.y.to_numpy(), self.time, since=start)
        return self.time.gap_caveats(start) + self._scale_caveats(start) + tuple(left_out)

    def annual_factor(self, annualise: float | bool | None) -> float:
        """What makes a volatility annual. Dates without trade add no variance, because the next return has theirs."""
        factor = self.time.annual_factor(annualise)
        return factor * math.sqrt(self.zeros.trading) if annualise else factor

    def first(self, count: int) -> "Observations":
        """The observations on the first so many dates."""
        added = max(0, self.added + count - len(self.y))
        return replace(self, y=self.y.iloc[:count], x=None if self.x is None else self.x.iloc[:count], added=added)

    def _scale_caveats(self, start: int) -> tuple[Caveat, ...]:
        old, new = (part[part > 0] for part in np.split(np.abs(self.y.to_numpy()), [start]))
        ratio = new.mean() / old[-_RECENT_DATES:].mean() if len(old) and len(new) else 1
        if ratio < _SUSPECT_RATIO and (ratio > 1 / _SUSPECT_RATIO or len(new) < _FEWEST_TO_SEEM_SMALL):
            return ()
        message = f"The new observations are {ratio:.3g} times the size of the old. Check that they have their scale."
        return (Caveat(DataWarning, message),)

    def extended(self, y: Numbers, x: Numbers | None, labelled: bool = False) -> "Observations":
        """With new observations at the end. Unless they are dated or `labelled`, they continue the index."""
        new = as_series([y] if np.ndim(y) == 0 else y)  # type: ignore[list-item]
        if new.empty:
            raise InputError("There are no new observations.")
        labels = new.index if isinstance(y, pd.Series | pd.DataFrame) else None
        if not labelled:
            new = new.set_axis(self.time.continued_by(TimeIndex(new.index), has_labels=labels is not None))
            TimeIndex(self.y.index[-50:].append(new.index)).check()
        regressors = self.matching_regressors(x, new.index, labels)
        joined = pd.concat([self.y, new]).rename(self.y.name).rename_axis(self.y.index.names)
        regressors = None if regressors is None else pd.concat([self.x, regressors]).set_axis(joined.index)
        return replace(self, y=joined, x=regressors, added=self.added + len(new))
