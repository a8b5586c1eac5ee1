"""A checked series with its regressors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from svjax.errors import DataWarning, InputError, label
from svjax.io.series import Reading
from svjax.model import Model, Params
from svjax.model.data import Data, design_matrix, padded, with_design
from svjax.results.dates import following
from svjax.results.doubts import Doubt
from svjax.results.series import DATED, as_numbers, as_regressors, as_series
from svjax.results.zeros import ZeroRule

_RECENT_DATES, _SUSPECT_RATIO, _FEWEST_TO_SEEM_SMALL, _SUSPECT_GAP = 250, 25, 3, 3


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
    def values(self) -> np.ndarray:
        return self.zeros.apply(self.y.to_numpy())

    @cached_property
    def data(self) -> Data:
        return with_design(self.model, self.values, self.x)

    def before_updates(self) -> "Observations":
        """The observations that were fitted."""
        end = len(self.y) - self.added
        return replace(self, y=self.y.iloc[:end], x=None if self.x is None else self.x.iloc[:end], added=0)

    def design_row(self, date: int) -> np.ndarray | None:
        """The mean's terms on a date, NaN where one is missing, or None if there is no mean."""
        return self.design[date] if self.coefficient_names else None

    @cached_property
    def design(self) -> np.ndarray:
        return design_matrix(self.model, self.values, self.x)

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

    def gather(self, values: Any) -> Params:
        """Named values, or arrays of them, as the kernels take them."""
        terms = self.coefficient_names
        coefficients = np.stack([values[name] for name in terms], axis=-1) if terms else None
        return Params(**{name: values[name] for name in self.model.parameters}, coefficients=coefficients)

    def matching_regressors(self, x: Any, index: pd.Index) -> pd.DataFrame | None:
        """The fit's regressors on other dates: by name if x has names, and else in order."""
        names = self.regressors
        if (x is None) != (not names):
            raise InputError(
                f"The mean has the regressors {', '.join(names)}. Give x (--x-file) with a row for each of the "
                f"{len(index)} dates."
                if names
                else "The fit has no regressors, so it takes no x."
            )
        if isinstance(x, pd.Series) and x.name is not None:
            x = x.to_frame()
        if isinstance(x, Mapping | pd.DataFrame):
            given = {str(name): x[name] for name in x}
            if absent := [name for name in names if name not in given]:
                raise InputError(f"x lacks the regressor {absent[0]!r}. It has {', '.join(map(repr, given))}.")
            x = np.transpose([as_numbers("x", given[name]) for name in names])
        found = None if x is None else as_regressors(as_numbers("x", x), Model(), index)
        if found is not None and found.shape[1] != len(names):
            raise InputError(f"x must have a column for each of {', '.join(names)}, but has {found.shape[1]}.")
        return None if found is None else found.set_axis(list(names), axis=1)

    def sequel_doubts(self, start: int) -> tuple[Doubt, ...]:
        """Doubts that the observations from this position on continue those before."""
        return self._gap_doubts(start) + self._scale_doubts(start)

    def _gap_doubts(self, start: int) -> tuple[Doubt, ...]:
        index = self.y.index
        steps = np.diff(index.asi8[: start + 1]) if isinstance(index, DATED) else np.zeros(0)
        if len(steps) < 2 or steps[-1] <= _SUSPECT_GAP * steps[:-1].max():
            return ()
        message = f"y jumps from {label(index, start - 1)} to {label(index, start)}, which counts as one step."
        return (Doubt(DataWarning, f"{message} Mark the dates between as missing with NaN."),)

    def _scale_doubts(self, start: int) -> tuple[Doubt, ...]:
        old, new = (part[part > 0] for part in np.split(np.abs(self.y.to_numpy()), [start]))
        ratio = new.mean() / old[-_RECENT_DATES:].mean() if len(old) and len(new) else 1
        if ratio < _SUSPECT_RATIO and (ratio > 1 / _SUSPECT_RATIO or len(new) < _FEWEST_TO_SEEM_SMALL):
            return ()
        message = f"The new observations are {ratio:.3g} times the size of the old. Check that they have their scale."
        return (Doubt(DataWarning, message),)

    def extended(self, y: Any, x: Any, labelled: bool = False) -> "Observations":
        """With new observations at the end. Unless they are dated or `labelled`, they continue the index."""
        new, old = as_series([y] if np.ndim(y) == 0 else y), self.y.index
        if new.empty:
            raise InputError("There are no new observations.")
        if isinstance(new.index, DATED) and not labelled:
            if type(new.index) is not type(old) or (getattr(new.index, "tz", None) is None) != (
                getattr(old, "tz", None) is None
            ):
                raise InputError("The new dates are of another kind than those of y. Pass the values alone.")
            if new.index[0] <= old[-1]:
                raise InputError(
                    f"The new observations start at {label(new.index, 0)}, but y ends at {label(old, -1)}."
                )
            new = new if getattr(old, "tz", None) is None else new.tz_convert(old.tz)
        elif not labelled:
            index = following(old, len(new))
            if index is None and (isinstance(old, DATED) or not isinstance(y, pd.Series)):
                raise InputError("The index of y has no rule to continue. Pass a Series with the new dates.")
            new = new if index is None else new.set_axis(index)
        regressors = self.matching_regressors(x, new.index)
        joined = pd.concat([self.y, new]).rename(self.y.name).rename_axis(old.names)
        regressors = None if regressors is None else pd.concat([self.x, regressors]).set_axis(joined.index)
        return replace(self, y=joined, x=regressors, added=self.added + len(new))
