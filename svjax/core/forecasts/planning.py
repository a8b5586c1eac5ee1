"""Set up the forecast of any model: its dates, its future regressors, and how many paths the memory allows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.data.containers import Numbers
from svjax.data.dataset import Dataset
from svjax.data.regressors import as_frame, time_of, with_dummies
from svjax.errors import DefaultCount, InputError, require_count
from svjax.limits import require_memory
from svjax.messages import Message, Option

DEFAULT_HORIZON = DefaultCount(10)
_FEWEST_PATHS = 10_000


class PathBudget(NamedTuple):
    """The memory that a model's simulated paths need, and how many of them it simulates by default.

    Attributes:
        steps: The default number of paths times the horizon.
        bytes_per_step: The memory for each step of each path.
        bytes_per_path: The further memory for each path, whatever its length.
        most: The largest default number of paths.
    """

    steps: int
    bytes_per_step: int
    bytes_per_path: int
    most: int = 100_000


class ForecastPlan(NamedTuple):
    """The future dates, the number of paths, and the regressors x [horizon, K] and w [horizon, J] on those dates."""

    labels: pd.Index
    paths: int
    x: np.ndarray
    w: np.ndarray


def _path_count(simulations: int | None, horizon: int, budget: PathBudget) -> int:
    """Return the number of paths to simulate, and refuse one that would exceed the memory limit."""
    if simulations is None:
        count = min(max(budget.steps // horizon, _FEWEST_PATHS), budget.most)
    else:
        count = require_count("simulations", simulations)
    remedy = Message("Lower ", Option("horizon"), " or ", Option("simulations"))
    require_memory(count * (budget.bytes_per_step * horizon + budget.bytes_per_path), "This forecast", remedy)
    return count


def _future_terms(table: pd.DataFrame | None, horizon: int) -> np.ndarray:
    """Return future regressors as numbers [horizon, K], with dummies for their categories."""
    if table is None:
        return np.zeros((horizon, 0))
    if table.isna().any(axis=None):
        raise InputError(f"The future regressor {table.columns[table.isna().any()][0]!r} has missing values.")
    return with_dummies(table).to_numpy()


def plan_forecast(
    dataset: Dataset,
    budget: PathBudget,
    horizon: int,
    simulations: int | None,
    index: object,
    x: Numbers | None = None,
    w: Numbers | None = None,
) -> ForecastPlan:
    """Check the arguments of a result's `forecast`, and return what to simulate.

    The future dates come from the user's calendar `index`. Without one they come from dated regressors, and failing
    that they continue the data's index. With a calendar and the default horizon, the whole calendar is forecast.
    """
    calendar = None if index is None else dataset.time.calendar(index)
    if calendar is not None and horizon is DEFAULT_HORIZON:
        horizon = len(calendar)
    horizon = require_count("horizon", horizon)
    paths = _path_count(simulations, horizon, budget)
    if calendar is None:
        x_names, w_names = dataset.regressor_names
        labels = dataset.time.horizon(horizon, time_of(as_frame(x, x_names)) or time_of(as_frame(w, w_names)))
    elif len(calendar) < horizon:
        raise InputError(f"index has only {len(calendar):,} future dates, but the horizon is {horizon:,}.")
    else:
        labels = calendar[:horizon]
    x_terms, w_terms = (_future_terms(table, horizon) for table in dataset.regressors_on(labels, x, w))
    return ForecastPlan(labels, paths, x_terms, w_terms)
