"""The factor model's `Family`, through which `sample`, `backtest` and `simulate` reach it."""

from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from svjax.core.display.stacking import side_by_side
from svjax.core.family import Family
from svjax.core.simulating import require_finite_values
from svjax.data.panel import Panel
from svjax.data.panel_checks import as_panel, as_returns
from svjax.data.tables import Table
from svjax.errors import Caveat
from svjax.limits import require_memory
from svjax.messages import Message, Option
from svjax.models.factor.backtest import PortfolioScorer
from svjax.models.factor.model import FactorModel, FactorParams
from svjax.models.factor.parameters import as_factor_params
from svjax.models.factor.run import FactorRun
from svjax.models.factor.simulation import FactorDraw, draw_table
from svjax.runtime.backend import computing
from svjax.runtime.programs import program
from svjax.runtime.seeds import as_key, seed_words


def prepare(y: Table, model: FactorModel, *, zeros: str, estimating: bool) -> tuple[Panel, list[Caveat]]:
    """Check a table of returns, and return it with the warnings about it."""
    panel, about_dates = as_panel(y, model)
    if not estimating:
        return panel, about_dates
    panel, about_values = as_returns(panel, zeros, model.constant, model.errors == "t")
    return panel, about_dates + about_values


@program(static=1)
def _simulate(length: int, words: Array, params: FactorParams) -> FactorDraw:
    return draw_table(as_key(words), params, length)


def simulate(n: int, params: Any, model: FactorModel, *, seed: int) -> pd.DataFrame:
    """Simulate n dates of the returns `y`, idiosyncratic log variances `h`, factors `f` and their log variances `g`."""
    values, series, factors = as_factor_params(params, model)
    require_memory(80 * n * (len(series) + len(factors)), "This simulation", "Lower n")
    with computing("Simulating"):
        y, h, g, f = map(np.asarray, _simulate(n, seed_words(seed), values))
    require_finite_values(y, "sigma, factor_sigma and mu")
    parts = {"y": (y, series), "h": (h.T, series), "g": (g.T, factors), "f": (f.T, factors)}
    return side_by_side({name: pd.DataFrame(part, columns=labels) for name, (part, labels) in parts.items()})


FAMILY = Family(
    model_type=FactorModel,
    dataset_type=Panel,
    prepare=prepare,
    run=FactorRun,
    scorer=PortfolioScorer,
    simulate=simulate,
    arguments=("weights",),
    refusals={
        "x": Message(
            *("A FactorModel takes no regressors ", Option("x"), ". Fit the residuals of a regression, or use "),
            *(Option("constant", True), "."),
        )
    },
)
