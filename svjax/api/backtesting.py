"""`svjax.backtest`, which scores a model's forecasts of past dates."""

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
    """Forecast each past date from the dates before it, and score the forecasts against what happened.

    The model is fitted every `refit` dates. Between two fits, a filter takes in each new date.

    Args:
        y: The returns [T] as a list, array or Series, or a table [T, m] for a model of several series. NaN is a missing
            value.
        model: A `Model`, or any other of svjax's models. By default it is the basic model of one series.
        first: The first date to forecast, or its position, so that -250 forecasts the last 250 dates. By default it is
            the date after the first `window`, or without a window the middle date.
        window: The number of dates in a moving window. By default the window expands.
        refit: The number of dates between fits. By default it is 20, or 4 for a vector autoregression.
        levels: The levels of the value at risk, by default 0.99 and 0.95. For a vector autoregression they are the
            probabilities of the central intervals.
        method: Any method of `sample` or `fit`. By default the fastest sampler runs one short chain.
        x: Regressors [T, K] of the mean. Each date's row must be known before that date's return.
        volatility_x: Regressors [T, J] of a `Model`'s log variance, which must be known in advance too.
        seed: The seed of the random numbers, by default 0.
        zeros: How each fit treats returns of exactly zero, as in `sample`.
        progress: Whether to show a progress bar. By default it shows in a terminal or a notebook.
        weights: The portfolio to score under a factor model. Give weights as in `JointForecast.portfolio`, or
            "minimum-variance" for the weights that each date's forecast gives. By default the weights are equal, with a
            sum of one.
        horizon: The largest number of steps ahead to score under a vector autoregression, by default 1.
        **options: Arguments for each fit, such as `priors` and `draws` for a sampler, or `fixed` for an estimator.

    Returns:
        A `Backtest` with each date's value at risk and scores. A factor model gives a subclass of it for the portfolio.
        A vector autoregression gives its own kind of backtest, with the forecast errors and scores of each series and
        horizon.

    Examples:
        >>> import svjax
        >>> y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
        >>> result = svjax.backtest(y, first=-40, levels=0.95, method="exact")
        >>> result.value_at_risk.shape, len(result.params)
        ((40, 1), 2)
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
