"""Turn any container of regressors into a frame on the dates of y."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from svjax.data.containers import Numbers, as_numbers, refuse_infinities
from svjax.data.time_index import TimeIndex
from svjax.errors import InputError
from svjax.messages import Message, Option
from svjax.volatility.layout import column_names

_MOST_CATEGORIES = 1000


def _column(values: Any) -> Any:
    """Convert a column of pandas, polars or Arrow for pandas, keeping a time zone that NumPy would drop."""
    if isinstance(values, pd.Series | pd.Categorical | pd.CategoricalIndex):
        return values
    polars_zone = getattr(getattr(values, "dtype", None), "time_zone", None)
    arrow_zone = getattr(getattr(values, "type", None), "tz", None)
    zone = polars_zone or arrow_zone
    return pd.DatetimeIndex(np.asarray(values), tz="UTC").tz_convert(zone) if zone else np.atleast_1d(values)


def as_frame(x: Any, regressors: tuple[str, ...] | None = None) -> Any:
    """Return named columns of any library as a pandas frame, with a column of dates as its index.

    Anything without named columns is left alone.

    Args:
        regressors: The regressors' names, if they are known. Then any other column may hold the dates, even as
            numbers such as 20240131.
    """
    if isinstance(x, pd.Series | pd.CategoricalIndex) or time_of(x):
        return x
    names = list(x) if isinstance(x, Mapping) else getattr(x, "column_names", getattr(x, "columns", None))
    if names is None:
        names = getattr(getattr(x, "dtype", None), "names", None)  # A NumPy array of records has them there.
    if names is None:
        return pd.Series(np.asarray(x), name=x.name) if getattr(x, "name", None) else x
    try:
        frame = x if isinstance(x, pd.DataFrame) else pd.DataFrame({name: _column(x[name]) for name in names})
    except ValueError:
        raise InputError("The regressors' columns must have one value for each date.") from None
    for name, column in frame.items():
        spare = not pd.api.types.is_numeric_dtype(column) if regressors is None else str(name) not in regressors
        repeats = isinstance(column.dtype, pd.CategoricalDtype) and not column.is_unique
        if spare and not repeats and TimeIndex(pd.Index(column)).dates is not None:
            return frame.set_index(name)
    return frame


def time_of(x: object) -> TimeIndex | None:
    """Return the time index of a Series or a frame that has labels of its own, or else None."""
    time = TimeIndex(x.index) if isinstance(x, pd.Series | pd.DataFrame) else None
    return None if time is None or time.is_positional else time


def _label(value: object) -> str:
    """Write a category as text, and a whole number without its decimals."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _numbers_or_categories(column: pd.Series) -> np.ndarray | pd.Categorical:
    """Return a column as floats if it holds numbers, and else as categories.

    Categories keep their order, or are sorted. Their labels become text, and unused ones are dropped.
    """
    if not isinstance(column.dtype, pd.CategoricalDtype):
        with suppress(InputError):
            return as_numbers("volatility_x", column)
    found = pd.Categorical(column).remove_unused_categories()
    if len(found.categories) > _MOST_CATEGORIES:
        raise InputError(
            Option("volatility_x"),
            f" has a column with {len(found.categories):,} different labels, such as "
            f"{found.categories[0]!r}, and each would get a dummy. Make it numbers, or use fewer categories.",
        )
    return found.rename_categories(_label)


def as_regressors(
    x: Numbers | None, index: pd.Index, aligned: bool = False, argument: str = "x"
) -> pd.DataFrame | None:
    """Return the regressors as a frame [T, K] on `index`.

    If `index` is y's own (`aligned`), any labels of x must be the same. The argument "volatility_x" may be categorical.
    """
    if x is None:
        return None
    subject = Message(Option(argument))
    frame = as_frame(x)
    values = as_numbers(subject, frame) if argument == "x" or isinstance(x, np.ma.MaskedArray) else frame
    try:
        shape = np.shape(values)
    except ValueError:
        raise InputError("The rows of ", subject, " must be equally long.") from None
    if len(shape) not in (1, 2) or shape[0] != len(index) or 0 in shape:
        raise InputError(subject, f" must have one row for each of the {len(index)} dates, but has shape {shape}.")
    if aligned and (time_of(frame) or isinstance(x, pd.Series | pd.DataFrame)):
        TimeIndex(index).require_aligned(TimeIndex(frame.index), argument)
    elif time := time_of(frame):
        time.check(argument)
    table = pd.DataFrame(np.asarray(values) if isinstance(values, Array) else values)
    columns = {place: _numbers_or_categories(column) for place, (_, column) in enumerate(table.items())}
    table = pd.DataFrame(columns, index).set_axis(list(column_names(frame)), axis=1)
    refuse_infinities(subject, table.select_dtypes(float).to_numpy(), index)
    return table


def with_dummies(table: pd.DataFrame) -> pd.DataFrame:
    """Replace each categorical column by a dummy for every category but its first, named `column_category`."""
    parts = []
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            labels = column.cat.categories
            if len(labels) < 2:
                raise InputError(f"The volatility regressor {name!r} has fewer than two categories. Drop it.")
            codes = column.cat.codes.to_numpy()[:, None]
            dummies = np.where(codes < 0, np.nan, codes == np.arange(1, len(labels)))
            parts.append(pd.DataFrame(dummies, columns=[f"{name}_{label}" for label in labels[1:]]))
        else:
            parts.append(pd.DataFrame({name: column.to_numpy()}))
    return pd.concat(parts, axis=1).set_axis(table.index)


def like_fitted(column: pd.Series, fitted: pd.Series, argument: str) -> np.ndarray | pd.Categorical:
    """Return new values of a regressor, as numbers or in the categories that were fitted."""
    if not isinstance(fitted.dtype, pd.CategoricalDtype):
        return as_numbers(argument, column)
    labels = [None if pd.isna(value) else _label(value) for value in column.tolist()]
    if unknown := set(labels) - {None, *fitted.cat.categories}:
        known = ", ".join(fitted.cat.categories)
        raise InputError(
            Option(argument), f" has {min(map(str, unknown))!r} in {fitted.name!r}, but the fit knows only {known}."
        )
    return pd.Categorical(labels, dtype=fitted.dtype)
