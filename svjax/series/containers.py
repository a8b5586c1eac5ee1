"""Any container of numbers as a checked series, or as a frame of regressors."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.errors import InputError, label
from svjax.limits import require_length
from svjax.model import Model
from svjax.model.data import regressor_names
from svjax.series.time_index import TimeIndex

#: A list, an array, a Series or a frame.
Numbers: TypeAlias = ArrayLike | pd.Series | pd.DataFrame


def as_numbers(name: str, values: Any) -> np.ndarray:
    """A copy as floats, with every kind of missing value as NaN."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = np.where(pd.isna(array), np.nan, array).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only ({error}).") from None
    if array.dtype.kind not in ("iufb" if name == "x" else "iuf"):
        hint = " To read a file, use svjax.read_series." if isinstance(values, str) else ""
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}.{hint}")
    return array.astype(float)


def _refuse_infinities(name: str, values: np.ndarray, index: pd.Index) -> None:
    if np.isinf(values).any():
        where = label(index, int(np.argwhere(np.isinf(values))[0, 0]))
        raise InputError(f"{name} is infinite at {where}. Correct that value, or mark it as missing with NaN.")


def as_series(y: Numbers) -> pd.Series:
    """One series of floats, on its own index if it has one."""
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    values = as_numbers("y", y)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        kind = "a single value" if values.ndim == 0 else f"a matrix of shape {values.shape}"
        raise InputError(f"y must be one series, but it is {kind}. Pass one column.")
    require_length(len(values))
    series = pd.Series(values, y.index, name=y.name) if isinstance(y, pd.Series) else pd.Series(values)
    _refuse_infinities("y", values, series.index)
    return series


def _column(values: Any) -> Any:
    """A column of pandas, polars or Arrow. NumPy would drop the time zone of the last two."""
    if isinstance(values, pd.Series):
        return values
    zone = getattr(getattr(values, "dtype", None), "time_zone", None) or getattr(
        getattr(values, "type", None), "tz", None
    )
    return pd.DatetimeIndex(np.asarray(values), tz="UTC").tz_convert(zone) if zone else np.atleast_1d(values)


def as_frame(x: Any, regressors: tuple[str, ...] | None = None) -> Any:
    """Named columns of any library as a pandas frame, with a column of dates as its index. The rest is left alone.

    Args:
        regressors: If these are known, another column of numbers such as 20240131 holds dates too.
    """
    if isinstance(x, pd.Series) or time_of(x):
        return x
    names = list(x) if isinstance(x, Mapping) else getattr(x, "column_names", getattr(x, "columns", None))
    if (names := getattr(getattr(x, "dtype", None), "names", None) if names is None else names) is None:
        return pd.Series(np.asarray(x), name=x.name) if getattr(x, "name", None) else x
    try:
        frame = x if isinstance(x, pd.DataFrame) else pd.DataFrame({name: _column(x[name]) for name in names})
    except ValueError:
        raise InputError("The columns of x must have one value for each date.") from None
    for name, column in frame.items():
        spare = not pd.api.types.is_numeric_dtype(column) if regressors is None else str(name) not in regressors
        if spare and TimeIndex(pd.Index(column)).dates is not None:
            return frame.set_index(name)
    return frame


def time_of(x: object) -> TimeIndex | None:
    """The index of regressors that have labels of their own."""
    time = TimeIndex(x.index) if isinstance(x, pd.Series | pd.DataFrame) else None
    return None if time is None or time.is_positional else time


def as_regressors(x: Numbers | None, model: Model, index: pd.Index, aligned: bool = False) -> pd.DataFrame | None:
    """The regressors as a frame on `index`. If that is y's own (`aligned`), labels of x must be the same."""
    if x is None:
        return None
    values = as_numbers("x", frame := as_frame(x))
    if values.ndim not in (1, 2) or len(values) != len(index) or not values.size:
        raise InputError(f"x must have one row for each of the {len(index)} dates, but has shape {values.shape}.")
    if aligned and (time_of(frame) or isinstance(x, pd.Series | pd.DataFrame)):
        TimeIndex(index).require_aligned(TimeIndex(frame.index))
    elif time := time_of(frame):
        time.check("x")
    _refuse_infinities("x", values, index)
    return pd.DataFrame(values.reshape(len(index), -1), index, list(regressor_names(model, frame)))
