"""Turn a user's table into a checked panel, by the checks of `svjax.data.column_checks`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from svjax.data.collinearity import redundant_column
from svjax.data.column_checks import (
    indicator_caveats,
    outlier_caveats,
    require_fittable,
    return_caveats,
)
from svjax.data.containers import Numbers, listing
from svjax.data.panel import Panel
from svjax.data.regressors import as_regressors, time_of
from svjax.data.tables import Table, as_table
from svjax.data.time_index import TimeIndex
from svjax.data.units import row_caveats
from svjax.data.zeros import CHOICES, ZeroRule, choose_rules
from svjax.errors import Caveat, InputError, require_choice
from svjax.messages import Option, Wording
from svjax.volatility.base import ModelSpec


def require_estimable(panel: Panel) -> None:
    """Refuse a column that is empty, short, constant, of an unsafe size, or a combination of others."""
    require_fittable(panel.columns)
    if found := redundant_column(panel.values):
        column, others = found
        relation = "repeats" if len(others) == 1 else "is a combination of"
        raise InputError(
            f"The column {panel.names[column]} {relation} {listing(panel.names[others])}, so their covariance is "
            "singular. Drop one of these columns."
        )


def as_panel(y: Table, model: ModelSpec, x: Numbers | None = None) -> tuple[Panel, list[Caveat]]:
    """Return the table with any skipped dates as missing rows, and the warnings about its dates and last row."""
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
    panel = panel.completed()
    caveats += panel.time.gap_caveats()
    return panel, caveats + row_caveats(panel.y.to_numpy(), panel.time, len(panel.y) - 1)


def as_returns(panel: Panel, zeros: str, has_mean: bool, has_tails: bool) -> tuple[Panel, list[Caveat]]:
    """Return the panel with a rule for each series' zeros, and a warning for each way in which it isn't like returns.

    Args:
        has_mean, has_tails: Whether the model has a constant, and whether it has t errors.
    """
    require_choice("zeros", zeros, CHOICES)
    require_estimable(panel)
    given = panel.given_columns
    rules, caveats = choose_rules(given, zeros, panel.time)
    panel = replace(panel, zeros=rules)
    if any(rule.kind == "missing" for rule in rules):
        require_estimable(panel)
    columns = panel.columns
    residuals = {name: y - np.nanmean(y) for name, y in columns.items()} if has_mean else columns
    caveats += indicator_caveats(given)
    caveats += return_caveats(columns, residuals, Option("constant", True))
    if not has_tails:
        caveats += outlier_caveats(columns, residuals, panel.time)
    return panel, caveats
