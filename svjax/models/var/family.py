"""The verbs' parts for a `VAR`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from svjax.api.families import Family
from svjax.core.backtests.windows import JointWindows
from svjax.core.joint.future import FEWEST_SCORING_DRAWS
from svjax.core.laws import tail_probabilities
from svjax.data.checks import FEWEST_OBSERVATIONS
from svjax.data.containers import Numbers
from svjax.data.panel import Panel
from svjax.data.panel_checks import as_panel, require_estimable
from svjax.data.regressors import as_regressors
from svjax.data.tables import Table
from svjax.errors import Caveat, InputError, require_count
from svjax.limits import require_memory
from svjax.models.var.backtest_result import VARBacktest
from svjax.models.var.draws import VARDraws, other_columns, particle_count
from svjax.models.var.equations import exogenous, stacked
from svjax.models.var.model import VAR, VARParams
from svjax.models.var.parameters import as_var_params
from svjax.models.var.particles import observe_row
from svjax.models.var.responses import explosive_share
from svjax.models.var.run import VARRun
from svjax.models.var.scoring import Scores, score_rows
from svjax.models.var.simulation import VARDraw, draw_table
from svjax.runtime.backend import computing
from svjax.runtime.programs import program
from svjax.runtime.seeds import as_key, seed_words
from svjax.volatility.layout import column_names

# New rows soon tell a VAR's many coefficients apart, so its backtest refits often and from more draws.
_REFIT, _BACKTEST_DRAWS = 4, 1000


def prepare(y: Table, model: VAR, x: Numbers | None, zeros: str) -> tuple[Panel, list[Caveat]]:
    """Check a table and its regressors."""
    if zeros not in ("auto", "exact"):
        raise InputError(
            f"zeros={zeros!r} is for returns, and a VAR takes every value as it is. Mark missing ones as NaN."
        )
    panel, caveats = as_panel(y, model, x)
    require_estimable(panel)
    if len(panel.y) < model.lags + FEWEST_OBSERVATIONS:
        raise InputError(
            f"{model.lags:,} lags need {model.lags + FEWEST_OBSERVATIONS:,} rows, and y has {len(panel.y):,}. "
            "Use fewer lags."
        )
    regressors = other_columns(panel, model.lags, len(panel.y))[:, int(model.constant) :]
    for name, column in zip(column_names(panel.x), regressors.T, strict=True):
        if np.ptp(column) == 0 and (model.constant or not column.any()):
            raise InputError(f"The regressor {name!r} is constant on the dates that are fitted. Drop it.")
    return panel, caveats


def _tables(scores: list[Scores], y: pd.DataFrame, horizon: int) -> list[pd.DataFrame]:
    """The joint log scores, the means, the series' log scores and the PIT, each on the date that was forecast."""
    joint, figures = np.full((len(y), horizon), np.nan), np.full((3, *y.shape, horizon), np.nan)
    for origin, score in enumerate(scores):
        for step in range(len(score.joint)):
            joint[origin + step, step] = score.joint[step]
            figures[:, origin + step, :, step] = score.mean[step], score.log_score[step], score.pit[step]
    steps = pd.RangeIndex(1, horizon + 1, name="step")
    columns = pd.MultiIndex.from_product([y.columns, steps], names=["series", "step"])
    return [
        pd.DataFrame(joint, y.index, steps),
        *(pd.DataFrame(part.reshape(len(y), -1), y.index, columns) for part in figures),
    ]


def backtest(
    y: Table,
    model: VAR,
    *,
    levels: float | Sequence[float],
    weights: object,
    x: Numbers | None,
    zeros: str,
    progress: bool | None,
    options: dict[str, Any],
    **schedule: Any,
) -> VARBacktest:
    """`svjax.backtest` of every series, over `horizon` steps."""
    if weights is not None:
        raise InputError("weights= makes a portfolio of a FactorModel's returns. A VAR's backtest scores each series.")
    options, whole, tails = {"draws": _BACKTEST_DRAWS} | options, as_panel(y, model, x)[0], tail_probabilities(levels)
    horizon = require_count("horizon", options.pop("horizon", 1))
    windows = JointWindows(whole, lambda past, x: prepare(past, model, x, zeros), VARRun, options=options, **schedule)
    first, count = windows.origins[0], particle_count(len(whole.names))
    rows, others = whole.values[first:], other_columns(whole, first, len(whole.y))
    if horizon > len(rows) or np.isnan(rows).all():
        raise InputError(f"There is nothing to score {horizon:,} steps ahead. Give an earlier first date.")

    scores, fits = [], []
    with computing("Backtesting", progress, " fits") as done:
        for origin, posterior, later, seed in windows.fits(done):
            assert isinstance(posterior.internals, VARDraws)
            generator = np.random.default_rng(seed)
            particles = posterior.internals.particles().resized(count, generator)
            for date in range(origin - first, origin - first + later.added):
                if date > origin - first:
                    particles = observe_row(particles, rows[date - 1], others[date - 1], generator)[0]
                ahead = slice(date, date + horizon)
                scores.append(score_rows(particles, rows[ahead], others[ahead], count, seed_words(seed, date)))
                if not min(scores[-1].effective.min(), particles.effective_families()) >= FEWEST_SCORING_DRAWS:
                    fault = (
                        "A few draws decide the scores, as they do around extreme dates. Lower refit, or raise draws."
                    )
                    windows.faults.setdefault(origin, f"from {whole.time.name(first + date)}: {fault}")
            fits.append(posterior.params)
    table = whole.y.iloc[first:]
    params = pd.DataFrame(fits).set_axis(table.index[:: windows.refit])
    shown = tuple((1 - tails).round(12).tolist())
    joint, means, own, pit = _tables(scores, table, horizon)
    return VARBacktest(posterior.method, table, joint, means, own, pit, shown, params, *windows.verdict())


@program()
def _simulate(words: Array, params: VARParams, others: Array, recent: Array) -> VARDraw:
    return draw_table(as_key(words), params, others, recent)


def simulate(n: int, params: Any, model: VAR, *, x: Numbers | None, seed: int) -> pd.DataFrame:
    """`svjax.simulate` of a table. A stable VAR starts from its mean without x, and any other from zero."""
    n = require_count("n", n)
    require_memory(8 * n, "This simulation", "Lower n")
    index = x.index if isinstance(x, pd.Series | pd.DataFrame) and len(x) == n else pd.RangeIndex(n)
    if (regressors := as_regressors(x, index)) is not None and regressors.isna().any(axis=None):
        raise InputError("x has missing values, so y can't be simulated on those dates. Fill or drop them.")
    values, series = as_var_params(params, model, column_names(regressors))
    require_memory(80 * n * len(series) + 300 * n * model.outliers, "This simulation", "Lower n")
    recent = np.zeros((model.lags, len(series)))
    if model.constant and not explosive_share(stacked(values)[None], model.lags):
        recent += np.linalg.lstsq(np.eye(len(series)) - values.lags.sum(axis=0), values.constant)[0]
    with computing("Simulating"):
        others = exogenous(model, n, None if regressors is None else regressors.to_numpy())
        y, h, outliers = map(np.asarray, _simulate(seed_words(seed), values, others, recent))
    if not np.isfinite(y).all():
        raise InputError("These parameters make y overflow. Check the lags, sigma and mu.")
    parts = {"y": pd.DataFrame(y, index, series), "h": pd.DataFrame(h, index, series)}
    return pd.concat(parts | ({"outlier": pd.DataFrame({"": outliers}, index)} if model.outliers else {}), axis=1)


FAMILY = Family(VAR, prepare, VARRun, backtest, simulate, _REFIT)
