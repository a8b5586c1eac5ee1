"""Match the regressors that a user gives for new dates with those that a model was fitted to."""

from typing import Any

import numpy as np
import pandas as pd

from svjax.data.regressors import as_frame, as_regressors, like_fitted, time_of
from svjax.data.time_index import TimeIndex
from svjax.errors import InputError
from svjax.messages import Option, Wording
from svjax.volatility.layout import column_names


def _rows_for(
    time: TimeIndex, dates: pd.Index, labels: pd.Index | None, given: TimeIndex, argument: str
) -> np.ndarray | slice:
    """Return the rows of the user's regressors, labelled `given`, for the new `dates` after the fit's `time`."""
    given = time.read_alike(given)
    wanted = time.read_alike(TimeIndex(dates if labels is None or given.dates is not None else labels))
    if wanted.is_comparable(given):
        rows = wanted.rows_in(given)
        if rows.min() >= 0:
            return rows
        # If svjax numbered the new rows itself, later row numbers in the regressors are no mismatch. They may
        # come from a longer table that y was cut from.
        counted = labels is None and given.labels.dtype.kind == "i" and given.dates is None
        if not (counted and given.labels.is_monotonic_increasing and given.labels[0] > wanted.labels[-1]):
            raise InputError(
                f"{argument} has no row for {wanted.name(int(rows.argmin()))}. Give it the dates of the new "
                "observations or of the forecast, or pass an array to take its rows in order."
            )
    given.check(argument)
    return slice(None)


def _columns_named(table: pd.DataFrame, names: tuple[str, ...], argument: str) -> pd.DataFrame:
    """Return the named columns in this order, with numbered rows."""
    present = column_names(table)
    if absent := [name for name in names if name not in present]:
        raise InputError(f"{argument} lacks the regressor {absent[0]!r}. It has {', '.join(map(repr, present))}.")
    return table.set_axis(list(present), axis=1)[list(names)].reset_index(drop=True)


def matching_regressors(
    fitted: pd.DataFrame | None, time: TimeIndex, given: Any, dates: pd.Index, labels: pd.Index | None, argument: str
) -> pd.DataFrame | None:
    """Return the user's regressors for new dates, in the form of the fitted ones.

    Columns are matched by name and rows by date, where the user's regressors have those. Otherwise their order counts.

    Args:
        fitted: The regressors that the model was fitted to, on the dates `time`.
        given: The user's regressors for the `dates`.
        labels: The labels that the user gave to these dates, if they aren't `dates` themselves.
        argument: "x" for the regressors of the mean, or "volatility_x" for those of the log variance.
    """
    equation = "mean" if argument == "x" else "log variance"
    if fitted is None:
        if given is not None:
            raise InputError(f"The fit has no regressors in its {equation}, so it takes no ", Option(argument), ".")
        return None
    names = column_names(fitted)
    if given is None:
        raise InputError(
            f"The {equation} has the regressors {', '.join(names)}. Give ",
            Wording(argument, "--x-file"),
            f" with a row for each of the {len(dates)} dates.",
        )
    given = as_frame(given, names)
    if given_time := time_of(given):
        given = given.iloc[_rows_for(time, dates, labels, given_time, argument)]
    if isinstance(given, pd.Series):
        given = given.reset_index(drop=True) if given.name is None else given.to_frame()
    if isinstance(given, pd.DataFrame):
        given = _columns_named(given, names, argument)
    found = as_regressors(given, dates, argument=argument)
    assert found is not None
    if found.shape[1] != len(names):
        raise InputError(
            Option(argument), f" must have a column for each of {', '.join(names)}, but has {found.shape[1]}."
        )
    columns = {name: like_fitted(found.iloc[:, j], fitted[name], argument) for j, name in enumerate(names)}
    return pd.DataFrame(columns, dates)
