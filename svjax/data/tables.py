"""Turn any container of several series into a frame, and match rows and weights to its columns by name."""

from collections.abc import ItemsView, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from svjax.data.containers import Numbers, as_numbers, listing, refuse_infinities
from svjax.data.regressors import as_frame, time_of
from svjax.data.time_index import TimeIndex
from svjax.errors import InputError, label, note
from svjax.io.positions import means_percent
from svjax.limits import require_length
from svjax.messages import Message, Option

#: A frame of pandas, polars or Arrow, a mapping from names to series, or an array [dates, series].
Table: TypeAlias = Any
#: A weight for each series: by name, or in the columns' order. A frame has a row for each date.
Weights: TypeAlias = Mapping[Any, float] | Numbers


def _as_text(name: object) -> str:
    """Write a name as text. pandas gives a number inside a tuple sometimes as NumPy's, which prints differently."""
    if isinstance(name, tuple):
        name = tuple(part.item() if isinstance(part, np.number | np.str_ | np.bool_) else part for part in name)
    return str(name)


def position_of(series: object, names: Iterable[object], owner: str = "There is no series") -> int:
    """Return the position of a series among the names.

    Names are compared as text, because a file can't tell 7203 from "7203". The error for an unknown name begins with
    `owner`, which may be a `Message`.
    """
    texts = list(map(_as_text, names))
    if _as_text(series) not in texts:
        raise InputError(owner, f" {series!r}. The fit has {listing(texts)}.")
    return texts.index(_as_text(series))


def _refuse_repeats(names: Iterable[object], argument: str) -> None:
    """Refuse names of which two are the same as text."""
    texts = pd.Index(list(map(str, names)))
    if texts.has_duplicates:
        raise InputError(Option(argument), f" has the name {texts[texts.duplicated()][0]!r} twice. Rename or drop one.")


def as_table(y: Table, argument: str = "y") -> pd.DataFrame:
    """Return a frame of floats, on its own index if it has one. Columns without names are numbered from zero."""
    if isinstance(y, Mapping) and y and all(isinstance(column, pd.Series) for column in y.values()):
        for name, column in y.items():
            TimeIndex(column.index).check(f"the series {name!r}")
        y = pd.DataFrame(y)  # Joins them on all their dates.
    if isinstance(y, str):
        raise InputError(
            Option(argument), " must be a table of numbers, not text. To read a file, use svjax.read_table."
        )
    try:
        frame = as_frame(y)
    except InputError:
        raise InputError("The columns of ", Option(argument), " must have one value for each date.") from None
    if not isinstance(frame, pd.DataFrame | pd.Series):
        frame = as_numbers(argument, frame)
        if frame.ndim not in (1, 2):
            raise InputError(Option(argument), " must have a row for each date and a column for each series.")
    frame = pd.DataFrame(frame)
    require_length(len(frame))
    _refuse_repeats(frame.columns, argument)
    values = np.empty(frame.shape)
    for place, (name, column) in enumerate(frame.items()):
        subject = Message(f"The column {name!r} of ", Option(argument))
        values[:, place] = as_numbers(subject, column)
        refuse_infinities(subject, values[:, place], frame.index)
    return pd.DataFrame(values, frame.index, frame.columns)


def _places(given: Iterable[object], names: pd.Index, argument: str) -> list[int]:
    """Return the position of each given name among the fit's `names`."""
    return [position_of(name, names, Message(Option(argument), " has the unknown series")) for name in given]


def _with_names(given: Table) -> Table:
    """Convert named tuples, xarray's arrays and lists of named rows so that they keep their names. Leave the rest."""
    if hasattr(given, "_asdict"):  # A named tuple
        return given._asdict()
    if hasattr(given, "coords") and given.coords and np.ndim(given) in (1, 2):  # An array of xarray
        return given.to_pandas()
    if isinstance(given, list | tuple):
        rows = list(map(_with_names, given))
        is_named = [isinstance(row, Mapping | pd.Series) for row in rows]
        if any(is_named):
            if not all(is_named):
                raise InputError("Some of the rows name their series, and some don't. Name them in all, or in none.")
            return pd.DataFrame([pd.Series(row) for row in rows])
    return given


def as_rows(given: Table, names: pd.Index, argument: str, absent: float | None = None) -> tuple[pd.DataFrame, bool]:
    """Return rows with the columns `names`, and whether they have labels of their own.

    One row may come as a vector.

    Args:
        absent: The value for a series that the named rows leave out. By default leaving one out is an error.
    """
    given = _with_names(given)
    if isinstance(given, Mapping) and all(np.ndim(value) == 0 for value in given.values()):
        given = pd.Series(given, dtype=object)
    has_names = isinstance(given, pd.Series) or isinstance(as_frame(given), pd.DataFrame)
    if isinstance(given, pd.Series):  # As table.loc[date] gives it.
        is_dated = given.name is not None and TimeIndex(pd.Index([given.name])).dates is not None
        given = given.to_frame(given.name if is_dated else 0).T
    elif not has_names:
        given = np.atleast_2d(as_numbers(argument, given))
    rows = as_table(given, argument)
    if rows.empty:
        raise InputError(Option(argument), " is empty.")
    is_numbered = rows.columns.equals(pd.RangeIndex(rows.shape[1])) and not set(rows.columns) <= set(names)
    if is_numbered or not has_names:
        if rows.shape[1] != len(names):
            raise InputError(
                Option(argument), f" has values for {rows.shape[1]:,} series, but the fit has {len(names):,}."
            )
        return rows.set_axis(names, axis=1), time_of(rows) is not None
    places = _places(rows.columns, names, argument)
    values = np.full((len(rows), len(names)), absent, float)
    if absent is None and len(places) < len(names):
        raise InputError(
            Option(argument), f" lacks {listing(names.delete(places))}. Give every series, with NaN if missing."
        )
    values[:, places] = rows
    return pd.DataFrame(values, rows.index, names), time_of(rows) is not None


def rows_on(given: Table, names: pd.Index, dates: pd.Index, argument: str) -> np.ndarray:
    """Return values [dates, series] by name and date, with NaN where none is given.

    Rows without dates fill the first dates in order.
    """
    rows, has_labels = as_rows(given, names, argument, np.nan)
    values = np.full((len(dates), len(names)), np.nan)
    time = TimeIndex(dates)
    places = np.arange(len(rows))
    own = time.read_alike(TimeIndex(rows.index))
    if has_labels and time.is_comparable(own):
        if not rows.index.is_unique:
            raise InputError(
                Option(argument), f" repeats {own.name(int(rows.index.duplicated().argmax()))}. Keep one row."
            )
        places = own.rows_in(time)
        if places.min() < 0:
            raise InputError(
                Option(argument),
                f" has a row for {own.name(int(places.argmin()))}, which isn't among the forecast's dates, "
                f"{time.name(0)} to {time.name(-1)}. Forecast with ",
                Option("index", ...),
                " set to these rows' dates, or pass an array.",
            )
    elif len(rows) > len(dates):
        raise InputError(Option(argument), f" has {len(rows):,} rows, but the horizon is {len(dates):,}.")
    values[places] = rows
    return values


def _weights_by_name(weights: Weights, names: pd.Index) -> Weights:
    """Return weights that come as (name, weight) pairs, or as a table with one column of numbers, as a Series."""
    weights = _with_names(weights)
    if isinstance(weights, ItemsView) or (isinstance(weights, list | tuple) and _are_pairs(weights)):
        return pd.Series([weight for _, weight in weights], [name for name, _ in weights], dtype=object)
    if isinstance(weights, pd.Series) or (isinstance(weights, Mapping) and not any(map(np.ndim, weights.values()))):
        return weights
    table = as_frame(weights)
    if not isinstance(table, pd.DataFrame):
        return weights
    texts = set(map(str, names))
    naming = [name for name, column in table.items() if any(isinstance(cell, str) and cell in texts for cell in column)]
    if naming:
        numbers = table.drop(columns=naming[0]).select_dtypes("number")
        if numbers.shape[1] != 1:
            raise InputError(
                Option("weights"),
                f" has its names in the column {naming[0]!r}, and {numbers.shape[1]} columns of numbers. Pass one, as "
                f"table.set_index({naming[0]!r})[column].",
            )
        return numbers.iloc[:, 0].set_axis(list(table[naming[0]]))
    if table.shape[1] == 1 and str(table.columns[0]) not in texts:
        if time_of(table) is None:
            note(Option("weights"), f" has no names, so its rows stand for {listing(names)}, in this order.")
        return table.iloc[:, 0]
    return weights


def _are_pairs(items: Iterable[Any]) -> bool:
    """Say whether the items are (name, weight) pairs whose names are text or tuples. An empty list is not."""
    return {
        isinstance(item, list | tuple) and len(item) == 2 and isinstance(item[0], str | tuple) for item in items
    } == {True}


def _in_order_of_steps(rows: pd.DataFrame) -> np.ndarray:
    """Return rows of weights whose labels aren't the forecast's, in the order of their dates or numbers."""
    own = TimeIndex(rows.index)
    own.check("weights")
    if len(rows) > 1 and own.dates is None and rows.index.dtype.kind not in "iu":
        raise InputError(
            Option("weights"),
            f" has the rows {listing(rows.index)}, which are no dates. Give one portfolio, or a row for each date, "
            "with a column for each series.",
        )
    if rows.index.name == "step" and sorted(rows.index) != list(range(1, len(rows) + 1)):
        raise InputError(Option("weights"), f" has the steps {listing(rows.index)}. Give every step, from 1.")
    is_counted = rows.index.dtype.kind in "iu" and rows.index.is_unique and np.ptp(rows.index) == len(rows) - 1
    return (rows.sort_index() if is_counted else rows).to_numpy()


def as_weights(weights: Weights, names: pd.Index, dates: pd.Index) -> np.ndarray:
    """Return a portfolio's weights [dates, series]. A series that named weights leave out gets zero."""
    if isinstance(weights, str) or weights is None or isinstance(weights, int | float):
        raise InputError(
            Option("weights"), f" must give a number for each series, such as {{{names[0]!r}: 1.0}}, not {weights!r}."
        )
    weights = _weights_by_name(weights, names)
    rows, has_labels = as_rows(weights, names, "weights", 0.0)
    title = weights.name if isinstance(weights, pd.Series) else None
    if isinstance(title, str) and means_percent(title, rows.sum(axis=1)):
        note(Option("weights"), f" is headed {title!r}, so its percentages are taken as fractions.")
        rows = rows / 100
    time = TimeIndex(dates)
    own = time.read_alike(TimeIndex(rows.index))
    is_by_step = rows.index.name == "step" and dates.name != "step"
    if has_labels and not isinstance(weights, pd.Series) and time.is_comparable(own) and not is_by_step:
        own.check("weights")
        places = time.rows_in(own)
        if places.min() < 0:
            raise InputError(
                Option("weights"), f" has no row for {time.name(int(places.argmin()))}. Give one for every date."
            )
        values = rows.to_numpy()[places]
    else:
        values = _in_order_of_steps(rows)
    if len(values) not in (1, len(dates)):
        raise InputError(
            Option("weights"), f" has {len(values):,} rows. Give one, or one for each of the {len(dates):,} dates."
        )
    if np.isnan(values).any():
        raise InputError(f"The weight of {names[np.isnan(values).any(axis=0)][0]!r} is missing. Give a number, or 0.")
    held = values.any(axis=1)
    if not held.all():
        when = f" on {label(dates, int(held.argmin()))}" if len(values) > 1 else ""
        raise InputError(f"Every weight is zero{when}, so there is no portfolio.")
    return np.broadcast_to(values, (len(dates), len(names)))


def weighted_sum(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the portfolio's return on each date. It is missing if a series with a weight is missing."""
    return np.where(weights != 0, rows * weights, 0).sum(axis=-1)
