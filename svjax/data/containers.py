"""Turn any container of numbers into a checked series."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svjax.errors import InputError, label
from svjax.limits import require_length

#: A list, an array, a Series or a frame.
Numbers: TypeAlias = ArrayLike | pd.Series | pd.DataFrame

_MOST_LISTED = 8
_SEVERAL_COLUMNS = (
    " To fit the columns together, use svjax.sample(table, svjax.FactorModel(factors)); to fit each alone, use "
    "svjax.sample_many(table) or svjax.fit_many(table)."
)


def listing(names: Iterable[object]) -> str:
    """Join names for a message. Of a long list it shows the first few, and counts the rest."""
    texts = list(map(str, names))
    shown = ", ".join(texts[:_MOST_LISTED])
    return shown if len(texts) <= _MOST_LISTED else f"{shown} and {len(texts) - _MOST_LISTED:,} more"


def as_numbers(name: str, values: Any) -> np.ndarray:
    """Return a copy of the values as floats, with every kind of missing value as NaN.

    An error begins with `name`, which may be a `Message`.
    """
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = np.where(pd.isna(array), np.nan, array).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(name, f" must hold numbers only ({error}).") from None
    if array.dtype.kind not in ("iuf" if name == "y" else "iufb"):
        hint = " To read a file, use svjax.read_series." if isinstance(values, str) else ""
        raise InputError(name, f" must hold real numbers, not values of type {array.dtype}.{hint}")
    return array.astype(float)


def refuse_infinities(name: str, values: np.ndarray, index: pd.Index) -> None:
    """Refuse infinite values [T] or [T, K], and name the first date that has one."""
    if np.isinf(values).any():
        where = label(index, int(np.argwhere(np.isinf(values))[0, 0]))
        raise InputError(name, f" is infinite at {where}. Correct that value, or mark it as missing with NaN.")


def as_series(y: Numbers) -> pd.Series:
    """Return one series of floats, on its own index if it has one."""
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    values = as_numbers("y", y)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim == 0:
        raise InputError("y must be one series, but it is a single value. Pass one column.")
    if values.ndim > 1:
        raise InputError(
            f"y must be one series, but it is a matrix of shape {values.shape}. Pass one column.",
            _SEVERAL_COLUMNS if values.ndim == 2 else "",
        )
    require_length(len(values))
    series = pd.Series(values, y.index, name=y.name) if isinstance(y, pd.Series) else pd.Series(values)
    refuse_infinities("y", values, series.index)
    return series
