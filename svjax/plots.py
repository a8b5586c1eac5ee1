"""Plots of results. Each draws on the axes `ax` if given, and returns its figure."""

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
    """Draw the median volatility and its band, over the absolute returns."""
    return result.plot("volatility", ax, level=level)


def overlay(results: Mapping[Any, Result], ax: Canvas = None) -> Figure:
    """Draw the median volatility of several fits, by name, over the first one's absolute returns."""
    if not isinstance(results, Mapping) or not results:
        raise InputError('overlay needs results by name, such as {"exact": a, "qmle": b}.')
    if not all(isinstance(result, Result) for result in results.values()):
        raise InputError("overlay needs fits of one series each. Of several series, use result.plot(series=name).")
    lines = {str(name): result.volatility()["median"] for name, result in results.items()}
    first = next(iter(results.values()))
    return drawing.overlay(lines, first.residuals("raw").rename(first.y.name), ax)


def traces(result: Result, ax: Canvas = None) -> Figure:
    """Draw the trace of each free parameter, chain by chain. It takes one axes for each parameter."""
    return result.plot("traces", ax)


def priors(result: Result, ax: Canvas = None) -> Figure:
    """Draw each free parameter's posterior against its prior. It takes one axes for each parameter."""
    return result.plot("priors", ax)


def fan(forecast: Forecast, ax: Canvas = None, *, kind: str = "volatility", history: int | None = None) -> Figure:
    """Draw the 50%, 80% and 95% bands of "volatility", "returns" or "cumulative" returns, after `history` dates."""
    return forecast.plot(ax, kind=kind, history=history)


def filtering(result: Result, ax: Canvas = None) -> Figure:
    """Draw the density of the log variance given the returns up to each date, at the point estimates."""
    if not isinstance(result, Result):
        raise InputError(f"This plot needs a Posterior or an Estimate, not a {type(result).__name__}.")
    return result.plot("filtering", ax)


def residuals(result: Result, ax: Canvas = None, *, lags: int = 30) -> Figure:
    """Draw the predictive residuals' QQ plot, and their and their squares' autocorrelations. It takes two axes."""
    return result.plot("residuals", ax, lags=lags)


def violations(backtest: Backtest, ax: Canvas = None, *, level: float | None = None) -> Figure:
    """Draw the returns against minus the value at risk, by default at the backtest's first level."""
    return backtest.plot(ax, level=level)
