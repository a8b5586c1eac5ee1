"""The verb `backtest`."""

from collections.abc import Sequence
from typing import Any

from svjax.api.families import resolve
from svjax.core.backtests.scorer import DEFAULT_REFIT
from svjax.core.backtests.windows import Backtester, WindowFitter, first_position
from svjax.core.levels import tail_probabilities
from svjax.data.column_checks import FEWEST_OBSERVATIONS
from svjax.data.containers import Numbers
from svjax.data.tables import Table, Weights
from svjax.errors import require_count
from svjax.runtime.backend import computing
from svjax.volatility.base import ModelSpec


def backtest(
    y: Numbers | Table,
    model: ModelSpec | None = None,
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
    horizon: int | None = None,
    **options: Any,
) -> Any:
    """Forecast each date from the dates before it, and return the model's own kind of result with the scores.

    Args:
        y, model: The data and the model, as in `sample`.
        first: The first date to forecast, or its position; -250 is the last 250 dates. By default it is the one after
            the first window, or the middle one.
        window: The length of a moving window. By default the window expands.
        refit: The number of dates between fits, which is 20 unless the model's page says otherwise. In between, a
            filter takes in each date.
        levels: The levels of the value at risk, or of the central intervals where the series needn't be returns.
        method: Any method of `sample` or `fit`. By default it is the fastest sampler, for one short chain.
        x, volatility_x: Regressors of the mean and of the log variance. A date's row must be known before its return.
        weights: For a model of several returns, the portfolio: as in a forecast's `portfolio`, or "minimum-variance"
            for the weights that each date's forecast gives. By default they are equal, with a sum of one.
        horizon: For a model that is scored several steps ahead, the most steps to score. By default it is 1.
        options: Passed to each fit, such as `priors` and `draws`, or `fixed`.
    """
    family, model = resolve(model)
    own_options = family.accepted(weights=weights, horizon=horizon)
    fitter = WindowFitter(family, model, method, seed, options)
    whole, _ = family.checked_data(y, model, x, volatility_x, "exact", estimating=False)
    window = None if window is None else require_count("window", window, FEWEST_OBSERVATIONS)
    refit = require_count("refit", family.scorer.refit if refit is DEFAULT_REFIT else refit)
    origins = range(first_position(whole.time, first, window), len(whole.y), refit)
    scorer = family.scorer(whole, origins, tail_probabilities(levels), **own_options)
    with computing("Backtesting", progress, " fits") as count:
        return Backtester(family, scorer, fitter, window, zeros).run(count)
