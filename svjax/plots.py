"""Plots of fits, forecasts and backtests.

Each function draws on `ax` if that is given, and returns the matplotlib figure. All but `overlay` are also available
through the result's own `plot` method.
"""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from svjax.core.backtests.results import Backtest
from svjax.core.display import plots as drawing
from svjax.core.display.canvas import Canvas
from svjax.core.forecasts.forecast import Forecast
from svjax.errors import InputError
from svjax.models.univariate.result import Result

__all__ = ["fan", "filtering", "overlay", "priors", "residuals", "traces", "violations", "volatility"]


def volatility(result: Result, ax: Canvas = None, *, level: float = 0.95) -> Figure:
    """Draw the median volatility and its central band, over the absolute returns.

    Args:
        result: A `Posterior` or an `Estimate`.
        ax: The matplotlib axes, or an empty figure, to draw on. By default a new figure is made.
        level: The probability of the central band, by default 0.95.

    Returns:
        The matplotlib figure.
    """
    return result.plot("volatility", ax, level=level)


def overlay(results: Mapping[Any, Result], ax: Canvas = None) -> Figure:
    """Draw the median volatility of several fits in one plot, over the absolute returns of the first fit.

    Args:
        results: A `Posterior` or an `Estimate` for each name in the legend.
        ax: The matplotlib axes, or an empty figure, to draw on. By default a new figure is made.

    Returns:
        The matplotlib figure.
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError('overlay needs results by name, such as {"exact": a, "qmle": b}.')
    if not all(isinstance(result, Result) for result in results.values()):
        raise InputError("overlay needs fits of one series each. Of several series, use result.plot(series=name).")
    lines = {str(name): result.volatility()["median"] for name, result in results.items()}
    first = next(iter(results.values()))
    return drawing.overlay(lines, first.residuals("raw").rename(first.y.name), ax)


def traces(result: Result, ax: Canvas = None) -> Figure:
    """Draw the trace of each free parameter, with a line for each chain.

    Args:
        result: A `Posterior`.
        ax: A list with one matplotlib axes for each free parameter, or an empty figure. By default a new figure is
            made.

    Returns:
        The matplotlib figure.
    """
    return result.plot("traces", ax)


def priors(result: Result, ax: Canvas = None) -> Figure:
    """Draw a histogram of each free parameter's posterior draws against its prior density.

    Args:
        result: A `Posterior`.
        ax: A list with one matplotlib axes for each free parameter, or an empty figure. By default a new figure is
            made.

    Returns:
        The matplotlib figure.
    """
    return result.plot("priors", ax)


def fan(forecast: Forecast, ax: Canvas = None, *, kind: str = "volatility", history: int | None = None) -> Figure:
    """Draw a fan chart: the recent past, followed by the forecast's median and its 50%, 80% and 95% bands.

    Args:
        forecast: A `Forecast`.
        ax: The matplotlib axes, or an empty figure, to draw on. By default a new figure is made.
        kind: What to draw: "volatility" (the default), "returns", or their "cumulative" sum.
        history: The number of past dates to show. By default it is three times the horizon, and at least 20.

    Returns:
        The matplotlib figure.
    """
    return forecast.plot(ax, kind=kind, history=history)


def filtering(result: Result, ax: Canvas = None) -> Figure:
    """Draw a heat map of the log variance's density given the returns up to each date, at the point estimates.

    Args:
        result: A `Posterior` or an `Estimate`.
        ax: The matplotlib axes, or an empty figure, to draw on. By default a new figure is made.

    Returns:
        The matplotlib figure.
    """
    if not isinstance(result, Result):
        raise InputError(f"This plot needs a Posterior or an Estimate, not a {type(result).__name__}.")
    return result.plot("filtering", ax)


def residuals(result: Result, ax: Canvas = None, *, lags: int = 30) -> Figure:
    """Draw a normal QQ plot of the predictive residuals, and the autocorrelations of them and of their squares.

    Args:
        result: A `Posterior` or an `Estimate`.
        ax: A list of two matplotlib axes, or an empty figure. By default a new figure is made.
        lags: The number of autocorrelations to show, by default 30.

    Returns:
        The matplotlib figure.
    """
    return result.plot("residuals", ax, lags=lags)


def violations(backtest: Backtest, ax: Canvas = None, *, level: float | None = None) -> Figure:
    """Draw a backtest's returns against minus the value at risk, and mark the returns that fall below it.

    Args:
        backtest: A `Backtest` or a `PortfolioBacktest`.
        ax: The matplotlib axes, or an empty figure, to draw on. By default a new figure is made.
        level: The level of the value at risk, which must be one of the backtest's. By default it is the first.

    Returns:
        The matplotlib figure.
    """
    return backtest.plot(ax, level=level)
