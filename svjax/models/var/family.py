"""The VAR's `Family`, through which `sample`, `backtest` and `simulate` reach it."""

from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from svjax.core.display.stacking import side_by_side
from svjax.core.family import Family
from svjax.core.simulating import regressors_for, require_finite_values
from svjax.data.containers import Numbers
from svjax.data.panel import Panel
from svjax.limits import require_memory
from svjax.messages import Message, Option
from svjax.models.var.backtest import VARScorer
from svjax.models.var.checks import prepare
from svjax.models.var.equations import exogenous, stacked
from svjax.models.var.model import VAR, VARParams
from svjax.models.var.parameters import as_var_params
from svjax.models.var.responses import explosive_share
from svjax.models.var.run import VARRun
from svjax.models.var.simulation import VARDraw, draw_table
from svjax.runtime.backend import computing
from svjax.runtime.programs import program
from svjax.runtime.seeds import as_key, seed_words
from svjax.volatility.layout import column_names


@program()
def _simulate(words: Array, params: VARParams, others: Array, recent: Array) -> VARDraw:
    return draw_table(as_key(words), params, others, recent)


def _first_lags(model: VAR, params: VARParams) -> np.ndarray:
    """Return the rows [lags, n] before the first date: a stable VAR's mean without x, and otherwise zero."""
    size = len(params.impact)
    recent = np.zeros((model.lags, size))
    if model.constant and not explosive_share(stacked(params)[None], model.lags):
        recent += np.linalg.lstsq(np.eye(size) - params.lags.sum(axis=0), params.constant)[0]
    return recent


def simulate(n: int, params: Any, model: VAR, *, seed: int, x: Numbers | None = None) -> pd.DataFrame:
    """Return n dates of the table `y` and of its shocks' log variances `h`, with any `outlier` multipliers."""
    index, regressors, _ = regressors_for(n, x)
    values, series = as_var_params(params, model, column_names(regressors))
    require_memory(80 * n * len(series) + 300 * n * model.outliers, "This simulation", "Lower n")
    with computing("Simulating"):
        others = exogenous(model, n, None if regressors is None else regressors.to_numpy())
        y, h, outliers = map(np.asarray, _simulate(seed_words(seed), values, others, _first_lags(model, values)))
    require_finite_values(y, "the lags, sigma and mu")
    parts = {"y": pd.DataFrame(y, index, series), "h": pd.DataFrame(h, index, series)}
    if model.outliers:
        parts["outlier"] = pd.DataFrame({"": outliers}, index)
    return side_by_side(parts)


FAMILY = Family(
    model_type=VAR,
    dataset_type=Panel,
    prepare=prepare,
    run=VARRun,
    scorer=VARScorer,
    simulate=simulate,
    arguments=("x", "horizon"),
    refusals={
        "weights": Message(
            Option("weights", ...),
            " makes a portfolio of a FactorModel's returns. A VAR's backtest scores each series.",
        )
    },
)
