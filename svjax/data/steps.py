"""Match the rows of a scenario, which is the argument `given` of a forecast, to the forecast's dates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from svjax.data.regressors import as_frame, time_of
from svjax.data.tables import Table, as_rows, rows_on
from svjax.data.time_index import TimeIndex
from svjax.errors import InputError, note
from svjax.messages import Option

_GIVEN = Option("given")
# A label just beyond the horizon is a mistaken step. One beyond this many horizons is taken for a mere row number.
_FAR_HORIZONS = 10


def _with_labels(given: Table, names: pd.Index) -> Table:
    """Return a scenario in a container that keeps the labels of its rows."""
    texts = set(map(str, names))
    if isinstance(given, pd.Series) and str(given.name) in texts and not texts & set(map(str, given.index)):
        return given.to_frame()
    if isinstance(given, Mapping):
        given = {name: pd.Series(path) if isinstance(path, Mapping) else path for name, path in given.items()}
        if len({time_of(path) is None for path in given.values()}) > 1:
            raise InputError(_GIVEN, " has dates or steps for only some of its series. Give them for all, or for none.")
        if all(np.ndim(value) == 0 for value in given.values()):
            return given
        if all(isinstance(path, pd.Series) for path in given.values()):
            return given
    frame = given if isinstance(given, pd.Series) else as_frame(given)
    if isinstance(frame, pd.DataFrame) and "step" in frame.columns and "step" not in texts:
        return frame.set_index("step")
    return given


def _whole_numbers(labels: pd.Index) -> pd.Index | None:
    """Return labels as integers, or None unless all are whole numbers."""
    texts = pd.Index([str(label).strip() for label in labels])
    return texts.astype(float).astype(int) if texts.str.fullmatch(r"-?\d{1,15}(?:\.0)?").all() else None


def _are_titles(labels: pd.Index, steps: pd.Index | None, horizon: int) -> bool:
    """Say whether labels name no step: words without digits, or the row numbers of a slice from a longer table."""
    if steps is None:
        return not any(character.isdigit() for label in labels for character in str(label))
    is_consecutive = bool((np.diff(steps) == 1).all())
    return labels.name != "step" and is_consecutive and steps[0] > _FAR_HORIZONS * horizon


def _undated(own: TimeIndex, dates: pd.Index) -> pd.Index:
    """Relabel dated rows for a forecast without dates: by year if its labels are years, or else as its first steps."""
    assert own.dates is not None
    if own.dates.year.is_unique and own.dates.year.isin(dates).all():
        return own.dates.year.astype(int)
    own.check("given")
    steps = np.diff(own.dates.asi8)
    is_daily = own.dates.equals(pd.bdate_range(own.dates[0], own.dates[-1]))
    if len(own.dates) > len(dates) or (steps.size and steps.max() > 1.5 * steps.min() and not is_daily):
        raise InputError(
            _GIVEN, f" has dates, but the forecast has none. Label its rows with the steps, from 1 to {len(dates):,}."
        )
    note("The forecast has no dates, so the rows of ", _GIVEN, f" from {own.name(0)} on are its first steps.")
    return dates[: len(own.dates)]


def scenario_on(given: Table, names: pd.Index, dates: pd.Index) -> np.ndarray:
    """Return a scenario's values [dates, series], with NaN where one is free.

    A row's label is one of the forecast's `dates`, or else a step, counted from 1. Rows without labels fill the first
    steps in order.
    """
    rows, has_labels = as_rows(_with_labels(given, names), names, "given", np.nan)
    own = TimeIndex(rows.index)
    if not has_labels and rows.index.name != "step":
        return rows_on(rows, names, dates, "given")
    if own.dates is not None:
        is_dated = TimeIndex(dates).dates is not None
        return rows_on(rows if is_dated else rows.set_axis(_undated(own, dates)), names, dates, "given")
    steps = _whole_numbers(rows.index)
    if rows.index.name != "step" and set(rows.index) <= set(dates):
        return rows_on(rows, names, dates, "given")
    if _are_titles(rows.index, steps, len(dates)):
        if len(rows) > 1:
            note("The labels of ", _GIVEN, " are neither dates nor steps, so its rows are the first steps, in order.")
        return rows_on(rows.reset_index(drop=True), names, dates, "given")
    if steps is None:
        raise InputError(_GIVEN, f" has a row labelled {rows.index[0]!r}. Label the rows with dates, or with steps.")
    if steps.has_duplicates:
        raise InputError(_GIVEN, f" repeats the step {steps[steps.duplicated()][0]}. Keep one row.")
    if (outside := steps[(steps < 1) | (steps > len(dates))]).size:
        raise InputError(
            _GIVEN,
            f" has a row labelled {outside[0]}, but the forecast's steps are 1 to {len(dates):,}. Label the rows with "
            "steps or dates, or raise ",
            Option("horizon"),
            ".",
        )
    values = np.full((len(dates), len(names)), np.nan)
    values[steps - 1] = rows
    return values
