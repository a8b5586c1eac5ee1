"""The verb `backtest`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from svjax.api.families import family_of
from svjax.core.backtests.results import Backtest
from svjax.core.fit import DEFAULT_REFIT
from svjax.core.laws import tail_probabilities
from svjax.core.settings import SAMPLERS
from svjax.data.checks import FEWEST_OBSERVATIONS, prepare
from svjax.data.containers import Numbers
from svjax.data.tables import Table, Weights
from svjax.errors import (
    Caveat,
    InputError,
    announce,
    require_choice,
    require_count,
)
from svjax.models.univariate.backtest import Windows, doubtful_fits, first_position, window_fault
from svjax.models.univariate.maximum_likelihood import METHODS
from svjax.runtime.backend import computing
from svjax.volatility import Model
from svjax.volatility.base import JointModel
from svjax.volatility.observation import require_draw

if TYPE_CHECKING:
    from svjax.models.factor.backtest_result import PortfolioBacktest
    from svjax.models.factor.model import FactorModel
    from svjax.models.var.backtest_result import VARBacktest
    from svjax.models.var.model import VAR


@overload
def backtest(y: Numbers, model: Model | None = None, **options: Any) -> Backtest: ...


@overload
def backtest(y: Table, model: "FactorModel", **options: Any) -> "PortfolioBacktest": ...


@overload
def backtest(y: Table, model: "VAR", **options: Any) -> "VARBacktest": ...


def backtest(
    y: Numbers | Table,
    model: Model | JointModel | None = None,
    *,
    first: object = None,
    window: int | None = None,
    refit: int = DEFAULT_REFIT,
    levels: float | Sequence[float] = (0.99, 0.95),
    method: str | None = None,
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
    seed: int = 0,
    zeros: str = "auto",
    progress: bool | None = None,
    weights: Weights | str | None = None,
    **options: Any,
) -> Any:
    """Forecast each date from the dates before it, and score the forecasts.

    Args:
        first: The first date to forecast, or its position; -250 is the last 250 dates. By default the one after the
            first window, or the middle one.
        window: The length of a moving window. By default the window expands.
        refit: The number of dates between fits: by default 20, or 4 for a `VAR`. In between, a filter takes in each
            return. One series' posterior is also sampled again whenever its particles thin out, as after a crash.
        levels: The levels of the value at risk, or of a VAR's central intervals.
        method: Any method of `sample` or `fit`. By default the fastest sampler, for one chain of 250 draws.
        x, volatility_x: Regressors of the mean and of the log variance. A date's row must be known before its return.
        weights: With a table and a `FactorModel`, the portfolio: as in `JointForecast.portfolio`, or "minimum-variance"
            for the weights that each date's forecast gives. By default they are equal, with a sum of one.
        options: Passed to each fit, such as `priors` and `draws`, or `fixed`. A VAR has 1,000 draws by default, and
            also takes `horizon`, the most steps ahead to score.
    """
    if isinstance(model, JointModel):
        family = family_of(model, volatility_x)
        schedule = {
            "first": first,
            "window": window,
            "refit": family.refit if refit is DEFAULT_REFIT else refit,
            "method": method,
            "seed": seed,
            "options": options,
        }
        return family.backtest(
            y, model, levels=levels, weights=weights, x=x, zeros=zeros, progress=progress, **schedule
        )
    if weights is not None:
        raise InputError(
            "weights= makes a portfolio of a table. Use svjax.backtest(table, svjax.FactorModel(factors), ...)."
        )
    require_choice("method", method, (None, *SAMPLERS, *METHODS))
    whole, _ = prepare(y, model, x, "exact", estimating=False, volatility_x=volatility_x)
    require_draw(whole.model.observation, "A backtest")
    window = None if window is None else require_count("window", window, FEWEST_OBSERVATIONS)
    tails = tail_probabilities(levels)
    index, first = whole.y.index, first_position(whole.time, first, window)
    origins, windows = range(first, len(index), require_count("refit", refit)), Windows(method, seed, options)
    if np.isnan(whole.data.y[first:]).all():
        raise InputError("There is nothing to score: give a first date with a return after it.")

    scores, fits, faults = [], [], []
    data_caveats: list[Caveat] = []
    with computing("Backtesting", progress, " fits") as count:
        count.total = len(origins)
        for origin in origins:
            past_y, past_x, past_w = whole.between(0 if window is None else origin - window, origin)
            try:
                past, caveats = prepare(past_y, model, past_x, zeros, volatility_x=past_w)
            except InputError as error:
                raise InputError(f"In the window before {whole.time.name(origin)}: {error}") from None
            announce([] if data_caveats else caveats)
            # Every window is padded to one length, so that all share their compiled programs.
            result = windows.fit(past := replace(past, room=window or len(index)))
            later = past.extended(*whole.between(origin, origin + refit), labelled=True)
            scores += (block := windows.score(result, later, tails, origin))
            fits.append(result.params)
            data_caveats = data_caveats or caveats
            found = [f"before {whole.time.name(origin)}: {fault}"] if (fault := window_fault(result)) else []
            found += [f"on {whole.time.name(date)}: {s.fault}" for date, s in enumerate(block, origin) if s.fault]
            faults += found[:1]
            count.done += 1
    announce(doubts := doubtful_fits(faults, len(fits)))
    rows = [[*score[:3], *score.value_at_risk] for score in scores]
    table = pd.DataFrame(rows, index[first:], ["volatility", "log_score", "pit", *1 - tails])
    return Backtest(
        method or result.method,
        whole.y.iloc[first:],
        table["volatility"],
        table["log_score"],
        table["pit"],
        value_at_risk=table.iloc[:, 3:].set_axis((1 - tails).round(12), axis=1),
        params=pd.DataFrame(fits).set_axis(index[first::refit]),
        converged=not faults,
        warnings=[caveat.message for caveat in data_caveats + doubts],
    )
