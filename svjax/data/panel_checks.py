"""Turn a user's table into a checked panel, by the checks of `svjax.data.column_checks`."""

from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from svjax.data.collinearity import overlap_correlations, redundant_column
from svjax.data.column_checks import (
    T_ERRORS,
    Columns,
    autoregression_residuals,
    data_warning,
    exact_fit,
    far_mean_caveats,
    indicator_caveats,
    is_fitted_exactly,
    outlier_caveats,
    redundant_term,
    require_fittable,
    require_memory_for_lags,
    return_caveats,
    shortage,
)
from svjax.data.containers import Numbers, listing
from svjax.data.panel import Panel
from svjax.data.regressors import as_regressors, time_of
from svjax.data.tables import Table, as_table
from svjax.data.time_index import TimeIndex
from svjax.data.zeros import CHOICES, ZeroRule, choose_rules
from svjax.errors import Caveat, InputError, require_choice
from svjax.messages import Message, Option, Wording
from svjax.volatility.base import JointModel
from svjax.volatility.layout import column_names

__all__ = ["as_panel", "as_returns", "overlap_correlations", "require_estimable"]


@runtime_checkable
class Autoregression(Protocol):
    """A model of a table that regresses each series on the lags, on the regressors x and perhaps on a constant."""

    lags: int
    constant: bool
    errors: str
    outliers: bool


def _columns(names: pd.Index, values: np.ndarray) -> Columns:
    """Return the columns of values [T, m] by their names."""
    return dict(zip(map(str, names), values.T, strict=True))


def require_estimable(panel: Panel) -> None:
    """Refuse a column that is empty, short, constant, of an unsafe size, or a combination of others."""
    require_fittable(_columns(panel.names, panel.values))
    if found := redundant_column(panel.values):
        column, others = found
        relation = "repeats" if len(others) == 1 else "is a combination of"
        raise InputError(
            f"The column {panel.names[column]} {relation} {listing(panel.names[others])}, so their covariance is "
            "singular. Drop one of these columns."
        )


def _exogenous_terms(panel: Panel, has_constant: bool) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the design [T, K] of any constant and the regressors, and the names of its columns."""
    design = np.empty((len(panel.y), 0)) if panel.x is None else panel.x.to_numpy(float)
    names = column_names(panel.x)
    if has_constant:
        return np.column_stack([np.ones(len(design)), design]), ("constant", *names)
    return design, names


def _autoregression_caveats(panel: Panel, model: Autoregression) -> list[Caveat]:
    """Warn about what a model of one series with the same mean would refuse or warn of.

    These are only warnings, because the coefficients' proper priors give a posterior in each case.
    """
    columns = _columns(panel.names, panel.values)
    try:
        require_fittable(columns)
    except InputError:
        return []  # Refusing it is the job of `require_estimable`, which a backtest calls on each window.
    require_memory_for_lags(len(panel.y), model.lags, "Use fewer lags")
    regressors = column_names(panel.x)
    caveats = indicator_caveats(columns)
    if message := shortage({name: y[model.lags :] for name, y in columns.items()}, len(regressors)):
        caveats += data_warning(message)
    exogenous, terms = _exogenous_terms(panel, model.constant)
    if repeated := [name for name in regressors if regressors.count(name) > 1]:
        caveats += data_warning(f"The regressor name {repeated[0]!r} is already in use. Rename that column.")
    fitted = exogenous[model.lags :]
    complete = fitted[~np.isnan(fitted).any(axis=1)]
    if complete.size and (message := redundant_term(complete, terms)):
        caveats += data_warning(message)

    # A series' own lags stand in for all of the table's, which may outnumber its dates.
    residuals = autoregression_residuals(columns, model.lags, exogenous)
    if message := exact_fit(columns, residuals):
        caveats += data_warning(message)
    residuals = {name: left for name, left in residuals.items() if not is_fitted_exactly(columns[name], left)}
    if not model.constant:
        caveats += far_mean_caveats(residuals, Wording("constant=True", "leave out --no-constant"))
    if model.errors != "t" and not model.outliers:
        caveats += outlier_caveats(columns, residuals, panel.time, Message(Option("outliers", True), " or ", T_ERRORS))
    return caveats


def as_panel(y: Table, model: JointModel, x: Numbers | None = None) -> tuple[Panel, list[Caveat]]:
    """Return the table with its values as they are, and the warnings about its dates.

    For an `Autoregression` there are also warnings about its regressors and its residuals.
    """
    table = as_table(y)
    if table.shape[1] < 2:
        raise InputError(
            f"A {type(model).__name__} needs a table with a column for each of several series, but y is one series. ",
            Wording(
                "Pass the table, as svjax.read_table gives it, or use svjax.sample(y, svjax.Model()).",
                "Give several columns, or fit the series alone.",
            ),
        )
    caveats = TimeIndex(table.index).check()
    has_index = isinstance(y, pd.DataFrame) or time_of(table) is not None
    panel = Panel(model, table, as_regressors(x, table.index, has_index), (ZeroRule(),) * table.shape[1])
    if isinstance(model, Autoregression):
        caveats += _autoregression_caveats(panel, model)
    return panel, caveats


def as_returns(panel: Panel, zeros: str, has_mean: bool, has_tails: bool) -> tuple[Panel, list[Caveat]]:
    """Return the panel with a rule for each series' zeros, and a warning for each way in which it isn't like returns.

    Args:
        has_mean, has_tails: Whether the model has a constant, and whether it has t errors.
    """
    require_choice("zeros", zeros, CHOICES)
    require_estimable(panel)
    given = _columns(panel.names, panel.y.to_numpy())
    rules, caveats = choose_rules(given, zeros, panel.time)
    panel = replace(panel, zeros=rules)
    if any(rule.kind == "missing" for rule in rules):
        require_estimable(panel)
    columns = _columns(panel.names, panel.values)
    residuals = {name: y - np.nanmean(y) for name, y in columns.items()} if has_mean else columns
    caveats += indicator_caveats(given)
    caveats += return_caveats(columns, residuals, Option("constant", True))
    if not has_tails:
        caveats += outlier_caveats(columns, residuals, panel.time)
    return panel, caveats
