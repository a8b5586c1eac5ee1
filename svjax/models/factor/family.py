"""The verbs' parts for a `FactorModel`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from svjax.api.families import Family
from svjax.core.backtests.windows import JointWindows
from svjax.core.laws import tail_probabilities
from svjax.data.containers import Numbers
from svjax.data.panel import Panel
from svjax.data.panel_checks import as_panel, as_returns
from svjax.data.tables import Table, Weights, as_weights, weighted_sum
from svjax.errors import Caveat, InputError, require_count
from svjax.limits import require_memory
from svjax.models.factor.backtest_result import PortfolioBacktest
from svjax.models.factor.draws import FactorDraws
from svjax.models.factor.model import FactorModel, FactorParams
from svjax.models.factor.parameters import as_factor_params
from svjax.models.factor.run import FactorRun
from svjax.models.factor.scoring import RowScore, score_rows
from svjax.models.factor.simulation import FactorDraw, draw_table
from svjax.runtime.backend import computing
from svjax.runtime.programs import program
from svjax.runtime.seeds import as_key, seed_words


def _refuse_regressors(x: Numbers | None) -> None:
    if x is not None:
        raise InputError(
            "A FactorModel takes no regressors x. Fit the residuals of a regression, or use constant=True."
        )


def prepare(y: Table, model: FactorModel, x: Numbers | None, zeros: str) -> tuple[Panel, list[Caveat]]:
    """Check a table of returns."""
    _refuse_regressors(x)
    panel, about_dates = as_panel(y, model)
    panel, about_values = as_returns(panel, zeros, model.constant, model.errors == "t")
    return panel, about_dates + about_values


def _held(weights: Weights | str | None, names: pd.Index, dates: pd.Index) -> np.ndarray | None:
    """The weights [dates, m], or None for those of the least forecast variance."""
    if isinstance(weights, str):
        if weights != "minimum-variance":
            raise InputError(f'weights={weights!r} is not known. Give a number for each series, or "minimum-variance".')
        return None
    return as_weights(np.full(len(names), 1 / len(names)) if weights is None else weights, names, dates)


def backtest(
    y: Table,
    model: FactorModel,
    *,
    levels: float | Sequence[float],
    weights: Weights | str | None,
    x: Numbers | None,
    zeros: str,
    progress: bool | None,
    **schedule: Any,
) -> PortfolioBacktest:
    """`svjax.backtest` of a portfolio."""
    _refuse_regressors(x)
    whole, tails = as_panel(y, model)[0], tail_probabilities(levels)
    windows = JointWindows(whole, lambda past, x: prepare(past, model, x, zeros), FactorRun, **schedule)
    first, dates = windows.origins[0], whole.y.index[windows.origins[0] :]
    held = _held(weights, whole.names, dates)
    if np.isnan(weighted_sum(whole.values[first:], np.ones(1) if held is None else held)).all():
        raise InputError("There is nothing to score: no date from the first on has a return for every series held.")

    scores: list[RowScore] = []
    fits = []
    with computing("Backtesting", progress, " fits") as count:
        for origin, posterior, later, seed in windows.fits(count):
            fitted = posterior.internals
            assert isinstance(fitted, FactorDraws)
            own = None if held is None else held[origin - first :]
            for date, score in enumerate(score_rows(fitted.particles(), later, own, tails, seed), origin):
                scores.append(score)
                if score.portfolio.fault:
                    windows.faults.setdefault(origin, f"on {whole.time.name(date)}: {score.portfolio.fault}")
            fits.append(posterior.params)
    used = pd.DataFrame([score.weights for score in scores], dates, whole.names)
    table = pd.DataFrame([score.portfolio[:3] for score in scores], dates, ["volatility", "log_score", "pit"])
    return PortfolioBacktest(
        posterior.method,
        pd.Series(weighted_sum(whole.values[first:], used.to_numpy()), dates, name="portfolio"),
        table["volatility"],
        pd.Series([score.log_score for score in scores], dates, name="log_score"),
        table["pit"],
        pd.DataFrame([score.portfolio.value_at_risk for score in scores], dates, (1 - tails).round(12)),
        pd.DataFrame(fits).set_axis(dates[:: windows.refit]),
        *windows.verdict(),
        portfolio_log_scores=table["log_score"],
        weights=used,
    )


@program(static=1)
def _simulate(length: int, words: Array, params: FactorParams) -> FactorDraw:
    return draw_table(as_key(words), params, length)


def simulate(n: int, params: Any, model: FactorModel, *, x: Numbers | None, seed: int) -> pd.DataFrame:
    """`svjax.simulate` of a table."""
    _refuse_regressors(x)
    n, (values, series, factors) = require_count("n", n), as_factor_params(params, model)
    require_memory(80 * n * (len(series) + len(factors)), "This simulation", "Lower n")
    with computing("Simulating"):
        y, h, g, f = map(np.asarray, _simulate(n, seed_words(seed), values))
    if not np.isfinite(y).all():
        raise InputError("These parameters make y overflow. Check sigma, factor_sigma and mu.")
    parts = {"y": (y, series), "h": (h.T, series), "g": (g.T, factors), "f": (f.T, factors)}
    return pd.concat({name: pd.DataFrame(part, columns=labels) for name, (part, labels) in parts.items()}, axis=1)


FAMILY = Family(FactorModel, prepare, FactorRun, backtest, simulate)
