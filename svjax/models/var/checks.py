"""Check a table and its regressors for a vector autoregression."""

from dataclasses import replace

import numpy as np

from svjax.data.column_checks import (
    FEWEST_OBSERVATIONS,
    T_ERRORS,
    autoregression_residuals,
    data_warning,
    exact_fit,
    far_mean_caveats,
    indicator_caveats,
    outlier_caveats,
    redundant_term,
    require_memory_for_lags,
    shortage,
)
from svjax.data.containers import Numbers, listing
from svjax.data.panel import Panel
from svjax.data.panel_checks import as_panel, require_estimable
from svjax.data.standstills import standstills
from svjax.data.tables import Table
from svjax.data.zeros import ZeroRule
from svjax.errors import Caveat, InputError
from svjax.messages import Message, Option, Wording
from svjax.models.var.draws import exogenous_rows
from svjax.models.var.identities import require_own_shocks
from svjax.models.var.model import VAR
from svjax.volatility.layout import column_names


def _exogenous_terms(panel: Panel, has_constant: bool) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the design [T, K] of any constant and the regressors, and the names of its columns."""
    design = np.empty((len(panel.y), 0)) if panel.x is None else panel.x.to_numpy(float)
    names = column_names(panel.x)
    if has_constant:
        return np.column_stack([np.ones(len(design)), design]), ("constant", *names)
    return design, names


def _autoregression_caveats(panel: Panel, model: VAR) -> list[Caveat]:
    """Warn of the faults in the data that a one-series model with the same mean would refuse or warn of.

    These are only warnings, because the coefficients' proper priors give a posterior in each case.
    """
    columns = panel.columns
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
        raise InputError(message)
    if not model.constant:
        caveats += far_mean_caveats(residuals, Wording("constant=True", "leave out --no-constant"))
    if model.errors != "t" and not model.outliers:
        caveats += outlier_caveats(columns, residuals, panel.time, Message(Option("outliers", True), " or ", T_ERRORS))
    return caveats


def _require_varying_regressors(panel: Panel) -> None:
    """Refuse a regressor that is zero on all fitted dates, or constant on them if the model has a constant."""
    model = panel.model
    regressors = exogenous_rows(panel, model.lags, len(panel.y))[:, int(model.constant) :]
    for name, column in zip(column_names(panel.x), regressors.T, strict=True):
        if np.ptp(column) == 0 and (model.constant or not column.any()):
            raise InputError(f"The regressor {name!r} is constant on the dates that are fitted. Drop it.")


def _without_standstills(panel: Panel) -> tuple[Panel, list[Caveat]]:
    """Mark as missing the stretches on which a series stays flat, and return the panel with a warning about them."""
    rules, places = [], []
    for name, y in panel.columns.items():
        rows = np.flatnonzero(standstills(y))
        is_fittable = shortage({name: np.delete(y, rows)}) is None and not indicator_caveats({name: y})
        stands_still = rows.size and is_fittable
        rules.append(ZeroRule("auto" if stands_still else "exact"))
        if stands_still:
            places.append(
                f"{name} ({rows.size:,} dates from {panel.time.name(rows[0])} to {panel.time.name(rows[-1])})"
            )
    panel = replace(panel, zeros=tuple(rules))
    if not places:
        return panel, []
    return panel, data_warning(
        f"y stays flat in {listing(places)}. A shock all but vanishes on such dates, which would make forecasts far "
        "too wide, so those values are treated as missing. Forecasts expect the usual moves. To hold a series still, "
        "give its future values in a scenario. To fit every value, use ",
        Option("zeros", "exact"),
        ".",
    )


def prepare(
    y: Table, model: VAR, *, zeros: str, estimating: bool, x: Numbers | None = None
) -> tuple[Panel, list[Caveat]]:
    """Check a table and its regressors, and return them with the warnings about them."""
    if zeros not in ("auto", "exact"):
        raise InputError(
            Option("zeros", ...),
            f"{zeros!r} is for returns, and a VAR takes a zero as it is. Mark missing ones as NaN.",
        )
    panel, caveats = as_panel(y, model, x)
    if estimating:
        require_estimable(panel)
        needed = model.lags + FEWEST_OBSERVATIONS
        if len(panel.y) < needed:
            raise InputError(f"{model.lags:,} lags need {needed:,} rows, and y has {len(panel.y):,}. Use fewer lags.")
        _require_varying_regressors(panel)
        require_memory_for_lags(len(panel.y), model.lags, "Use fewer lags")
        require_own_shocks(panel)
        caveats += _autoregression_caveats(panel, model)
        if zeros == "auto":
            panel, about_standstills = _without_standstills(panel)
            caveats += about_standstills
    return panel, caveats
