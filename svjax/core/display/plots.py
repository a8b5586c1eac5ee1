"""Plots of one series or of a few parameters, from plain frames. Each draws on a `Canvas` and returns its figure."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from svjax.core.display.canvas import BLUE, DARK, GREY, RED, Canvas, axes_of, finish, median_and_band, time_axis
from svjax.core.residual_tests import autocorrelations
from svjax.data.time_index import TimeIndex
from svjax.errors import require_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 1500  # The filtering density of more dates than this is thinned.
_VISIBLE_MASS = 0.02  # Grid points that never reach this share of the largest mass are cropped.
_FAN_OPACITIES = {0.95: 0.18, 0.8: 0.32, 0.5: 0.55}  # By the band's level.
_PRIORS_IN_A_ROW = 3


def _absolute_returns(axes: "Axes", residuals: pd.Series, top: float) -> dict[str, Any]:
    """Draw the absolute residuals as dots behind a volatility that reaches `top`, and return their legend."""
    size = residuals.abs().to_numpy()
    (dots,) = axes.plot(
        time_axis(axes, residuals.index), size, ".", color=GREY, markersize=2, rasterized=True, zorder=0
    )
    # One crash day shouldn't flatten the rest.
    axes.set_ylim(0, 1.15 * max(top, min(np.nanmax(size), 1.5 * top)))
    axes.margins(x=0)
    return {"absolute return": dots}


def volatility(table: pd.DataFrame, level: float, residuals: pd.Series, ax: Canvas) -> "Figure":
    """Plot the median and band of a table of volatility, over the absolute residuals."""
    figure, (axes,) = axes_of(ax)
    time = time_axis(axes, table.index)
    legend = _absolute_returns(axes, residuals, table["upper"].max())
    legend |= median_and_band(axes, time, table, level, "volatility")
    finish(axes, "volatility", residuals.name, legend)
    return figure


def latent(table: pd.DataFrame, level: float, name: object, ax: Canvas) -> "Figure":
    """Plot the median and band of a latent state that needn't be a log variance."""
    figure, (axes,) = axes_of(ax)
    legend = median_and_band(axes, time_axis(axes, table.index), table, level, "h")
    finish(axes, "latent state", name, legend)
    axes.margins(x=0)
    return figure


def overlay(lines: Mapping[str, pd.Series], residuals: pd.Series, ax: Canvas) -> "Figure":
    """Plot several volatilities by name, over the absolute residuals."""
    figure, (axes,) = axes_of(ax)
    legend = _absolute_returns(axes, residuals, max(line.max() for line in lines.values()))
    for name, line in lines.items():
        (legend[name],) = axes.plot(time_axis(axes, line.index), line.to_numpy(), linewidth=1.1)
    finish(axes, "volatility", residuals.name, legend)
    return figure


def traces(draws: Mapping[str, np.ndarray], ax: Canvas) -> "Figure":
    """Plot the trace of each parameter's draws [chains, draws], in a panel of its own."""
    figure, found = axes_of(ax, len(draws), height=1.5)
    for axes, name in zip(found, draws, strict=True):
        axes.plot(draws[name].T, linewidth=0.4, alpha=0.7, rasterized=True)
        axes.margins(x=0)
        finish(axes, name)
    found[-1].set_xlabel("draw")
    return figure


def priors(draws: Mapping[str, np.ndarray], density: Callable[[str, np.ndarray], np.ndarray], ax: Canvas) -> "Figure":
    """Plot a histogram of each parameter's draws against its prior.

    Args:
        density: A function from a parameter's name and values to their prior density, or NaN outside the support.
    """
    rows = math.ceil(len(draws) / _PRIORS_IN_A_ROW)
    figure, found = axes_of(ax, rows, min(_PRIORS_IN_A_ROW, len(draws)), height=2.6, count=len(draws))
    for axes, name in zip(found, draws, strict=True):
        low, high = np.quantile(draws[name], [0.002, 0.998])
        heights, edges = np.histogram(draws[name], bins=40, range=(low, high), density=True)
        points = np.linspace(low - (high - low) / 4, high + (high - low) / 4, 300)
        legend = {"posterior": axes.stairs(heights, edges, fill=True, color=BLUE, alpha=0.6)}
        (legend["prior"],) = axes.plot(points, density(name, points), color=RED)
        axes.set(ylim=(0, 1.35 * heights.max()), yticks=[])
        finish(axes, name, legend=legend if axes is found[0] else None)
    return figure


def _joined(past: pd.Index, future: pd.Index) -> pd.Index:
    """Return one index for the past and the future. If their labels don't join, it counts steps from the last date."""
    before, after = TimeIndex(past).dates, TimeIndex(future).dates
    if before is not None and after is not None:
        return before.tz_localize(None).append(after.tz_localize(None))
    if future.name != "step" and past.dtype.kind == future.dtype.kind == "i":
        return past.append(future)
    return pd.RangeIndex(1 - len(past), len(future) + 1)


def fan(past: pd.Series, bands: Callable[[float], pd.DataFrame], title: str, ax: Canvas) -> "Figure":
    """Plot a series, followed by its forecast's median and three bands.

    Args:
        bands: A function that takes a level, and returns the forecast's `median`, `lower` and `upper` by date.
    """
    figure, (axes,) = axes_of(ax)
    last = len(past) - 1
    legend = {}
    for level, opacity in _FAN_OPACITIES.items():
        table = bands(level)
        time = time_axis(axes, _joined(past.index, table.index))
        # Each band starts from the last date, so that one step ahead has a width too.
        lower, upper, median = (np.append(past.iloc[-1], table[name]) for name in ("lower", "upper", "median"))
        legend[f"{level:.0%}"] = axes.fill_between(time[last:], lower, upper, color=BLUE, alpha=opacity, lw=0)
    axes.plot(time[: len(past)], past.to_numpy(), color=DARK, linewidth=1)
    axes.plot(time[last:], median, color=BLUE)
    axes.margins(x=0)
    finish(axes, title, past.name, legend)
    return figure


def filtering(grid: np.ndarray, masses: np.ndarray, y: pd.Series, ax: Canvas) -> "Figure":
    """Plot the filtered masses [T, G] of the log variance on a grid [G], as a density over the dates of y."""
    figure, (axes,) = axes_of(ax)
    visible = np.flatnonzero(masses.max(axis=0) > _VISIBLE_MASS * masses.max())
    rows = slice(visible[0], visible[-1] + 1)
    stride = math.ceil(len(y) / _MOST_COLUMNS)
    time = time_axis(axes, y.index)[::stride]
    density = masses[::stride, rows].T / (grid[1] - grid[0])
    mesh = axes.pcolormesh(time, grid[rows], density, cmap="Blues", shading="nearest", rasterized=True)
    figure.colorbar(mesh, ax=axes, label="density", pad=0.01)
    axes.set_ylabel("log variance h")
    finish(axes, "filtering density", y.name)
    return figure


def residuals(predictive: pd.Series, lags: int, ax: Canvas) -> "Figure":
    """Plot the predictive residuals against normal quantiles, and the autocorrelations of them and of their squares."""
    figure, (left, right) = axes_of(ax, 1, 2)
    scores = predictive.dropna().to_numpy()
    quantiles = ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    left.plot(quantiles, np.sort(scores), ".", color=BLUE, ms=3, rasterized=True)
    left.axline((0, 0), slope=1, color=GREY, linewidth=1)
    left.set(xlabel="normal quantile", ylabel="predictive residual")
    finish(left, "normal QQ", predictive.name)
    steps = np.arange(1, min(require_count("lags", lags), len(scores) - 1) + 1)
    legend = {}
    for name, values, shift, colour in (("residuals", scores, -0.2, BLUE), ("squares", scores**2, 0.2, RED)):
        legend[name] = right.bar(steps + shift, autocorrelations(values, len(steps)), 0.4, color=colour)
    chance = 1.96 / np.sqrt(len(scores))  # Independent residuals stay within it at 95% of the lags.
    right.axhspan(-chance, chance, color=GREY, alpha=0.25, lw=0, zorder=0)
    right.set_xlabel("lag")
    right.margins(y=0.25)
    finish(right, "autocorrelation", legend=legend)
    return figure


def violations(returns: pd.Series, value_at_risk: pd.Series, level: float, ax: Canvas) -> "Figure":
    """Plot the returns against minus their value at risk, and mark those that fall below it."""
    figure, (axes,) = axes_of(ax)
    time = time_axis(axes, returns.index)
    y = returns.to_numpy()
    limit = -value_at_risk.to_numpy()
    hits = y < limit
    expected = (1 - level) * np.sum(~np.isnan(y + limit))
    legend = {
        "return": axes.plot(time, y, ".", color=GREY, markersize=3, rasterized=True)[0],
        f"{100 * level:g}% value at risk": axes.plot(time, limit, color=BLUE, lw=1)[0],
        "violation": axes.plot(time[hits], y[hits], "o", color=RED, markersize=4)[0],
    }
    axes.margins(x=0, y=0.15)
    finish(axes, f"{hits.sum()} violations, {expected:.1f} expected", returns.name, legend)
    return figure
