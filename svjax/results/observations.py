"""A checked series with its regressors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from svjax.errors import DataWarning, InputError, label
from svjax.io.series import Reading
from svjax.limits import require_length
from svjax.model import Model, Params
from svjax.model.data import Data, design_matrix, padded, regressor_names, with_design
from svjax.results.dates import following
from svjax.results.doubts import Doubt
from svjax.results.zeros import ZeroRule

_DATED = pd.DatetimeIndex | pd.PeriodIndex
_RECENT_DATES, _SUSPECT_RATIO, _FEWEST_TO_SEEM_SMALL = 250, 25, 4


def _numbers(name: str, values: Any) -> np.ndarray:
    """A copy as floats, with every kind of missing value as NaN."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = np.where(pd.isna(array), np.nan, array).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only ({error}).") from None
    if array.dtype.kind not in "iuf":
        hint = " To read a file, use svjax.read_series." if isinstance(values, str) else ""
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}.{hint}")
    return array.astype(float)


def _refuse_infinities(name: str, values: np.ndarray, index: pd.Index) -> None:
    if np.isinf(values).any():
        where = label(index, int(np.argwhere(np.isinf(values))[0, 0]))
        raise InputError(f"{name} is infinite at {where}. Correct that value, or mark it as missing with NaN.")


def as_series(y: Any) -> pd.Series:
    """One series of floats, on its own index if it has one."""
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    values = _numbers("y", y)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        kind = "a single value" if values.ndim == 0 else f"a matrix of shape {values.shape}"
        raise InputError(f"y must be one series, but it is {kind}. Pass one column.")
    require_length(len(values))
    series = pd.Series(values, y.index, name=y.name) if isinstance(y, pd.Series) else pd.Series(values)
    _refuse_infinities("y", values, series.index)
    if isinstance(series.index, _DATED) and not series.index.is_monotonic_increasing:
        raise InputError("The dates of y are not in rising order. Sort it first, with y.sort_index().")
    return series


def as_regressors(x: Any, model: Model, index: pd.Index, aligned: bool = False) -> pd.DataFrame | None:
    """The regressors as a frame on `index`. If `aligned`, a pandas x must have that index already."""
    if x is None:
        return None
    values = _numbers("x", x)
    if values.ndim not in (1, 2) or len(values) != len(index) or not values.size:
        raise InputError(f"x must have one row for each of the {len(index)} dates, but has shape {values.shape}.")
    if aligned and isinstance(x, pd.Series | pd.DataFrame) and not x.index.equals(index):
        raise InputError("x and y have different indexes. Align them with x.reindex(y.index), or pass arrays.")
    _refuse_infinities("x", values, index)
    return pd.DataFrame(values.reshape(len(index), -1), index, list(regressor_names(model, x)))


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

    @property
    def as_fitted(self) -> Data:
        """The data before any update, which set the scale of the default priors."""
        return Data(*(None if part is None else part[: len(self.y) - self.added] for part in self.data))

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
            x = np.transpose([_numbers("x", given[name]) for name in names])
        found = None if x is None else as_regressors(_numbers("x", x), Model(), index)
        if found is not None and found.shape[1] != len(names):
            raise InputError(f"x must have a column for each of {', '.join(names)}, but has {found.shape[1]}.")
        return None if found is None else found.set_axis(list(names), axis=1)

    def scale_doubts(self, start: int) -> tuple[Doubt, ...]:
        """A doubt if the observations from this position on seem to be in other units than those before."""
        old, new = (part[part > 0] for part in np.split(np.abs(self.y.to_numpy()), [start]))
        ratio = np.median(new) / np.median(old[-_RECENT_DATES:]) if len(old) and len(new) else 1
        if ratio < _SUSPECT_RATIO and (ratio > 1 / _SUSPECT_RATIO or len(new) < _FEWEST_TO_SEEM_SMALL):
            return ()
        message = f"The new observations are {ratio:.3g} times the size of the old. Check that they have their scale."
        return (Doubt(DataWarning, message),)

    def extended(self, y: Any, x: Any, labelled: bool = False) -> "Observations":
        """With new observations at the end. Unless they are dated or `labelled`, they continue the index."""
        new, old = as_series([y] if np.ndim(y) == 0 else y), self.y.index
        if new.empty:
            raise InputError("There are no new observations.")
        if isinstance(new.index, _DATED) and not labelled:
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
            if index is None and (isinstance(old, _DATED) or not isinstance(y, pd.Series)):
                raise InputError("The index of y has no rule to continue. Pass a Series with the new dates.")
            new = new if index is None else new.set_axis(index)
        regressors = self.matching_regressors(x, new.index)
        joined = pd.concat([self.y, new]).rename(self.y.name).rename_axis(old.names)
        regressors = None if regressors is None else pd.concat([self.x, regressors]).set_axis(joined.index)
        return replace(self, y=joined, x=regressors, added=self.added + len(new))
