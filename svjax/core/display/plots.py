"""Plots, from plain frames. Names from the data are never read as TeX."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Union

import numpy as np
import pandas as pd
from scipy.special import ndtri

from svjax.core.residual_tests import autocorrelations
from svjax.data.time_index import TimeIndex
from svjax.errors import InputError, require_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: What to draw on: a figure, as many axes as the plot needs, or None for a new figure.
Canvas = Union["Figure", "Axes", Sequence["Axes"], np.ndarray, None]

BLUE, RED, GREY = "#1f5fa8", "#c8402f", "#9aa0a6"
_MOST_COLUMNS = 1500


def blank_figure() -> "Figure":
    """A figure that needs no screen, and that pyplot doesn't keep."""
    from matplotlib.figure import Figure

    return Figure(layout="constrained")


def axes_of(
    ax: Any, rows: int = 1, columns: int = 1, height: float = 3.6, count: int = 0
) -> tuple["Figure", np.ndarray]:
    """The figure and a flat array of axes: the user's, or new ones."""
    count = count or rows * columns
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained")
    if hasattr(ax, "add_subplot"):
        ax.set_size_inches(9, rows * height)
        ax = [ax.add_subplot(rows, columns, place + 1) for place in range(count)]
        for axes in ax:
            axes.spines[["top", "right"]].set_visible(False)
    found = np.ravel(ax)
    if len(found) < count:
        raise InputError(f"This plot needs {count} axes, but got {len(found)}.")
    return found[0].get_figure(root=True), found[:count]


def panels(ax: Canvas, count: int) -> tuple["Figure", np.ndarray]:
    """The figure and the axes of so many like plots: one below the other, or of many in two columns."""
    if count < 1:
        raise InputError("There is nothing to plot. Name at least one series.")
    columns = 1 + (count > 3)
    return axes_of(ax, -(-count // columns), columns, 3.6 if count == 1 else 2.4, count)


def time_axis(axes: "Axes", index: pd.Index) -> np.ndarray:
    """The horizontal positions of an index, with ticks to suit."""
    from matplotlib import dates as date_ticks

    if (dates := TimeIndex(index).dates) is None:
        return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
    axes.xaxis.set_major_locator(locator := date_ticks.AutoDateLocator())
    axes.xaxis.set_major_formatter(date_ticks.ConciseDateFormatter(locator))
    return dates.tz_localize(None).to_numpy()


def finish(axes: "Axes", title: str, name: object = None, legend: Mapping[str, Any] | None = None) -> None:
    """Add the title and the legend."""
    axes.set_title(title if name is None else f"{name}: {title}", loc="left", parse_math=False)
    if legend:
        for text in axes.legend(legend.values(), legend.keys(), frameon=False, ncols=3, loc="best").get_texts():
            text.set_parse_math(False)


def _absolute_returns(axes: "Axes", residuals: pd.Series, top: float) -> dict[str, Any]:
    size = residuals.abs().to_numpy()
    (dots,) = axes.plot(
        time_axis(axes, residuals.index), size, ".", color=GREY, markersize=2, rasterized=True, zorder=0
    )
    # One crash day shouldn't flatten the rest.
    axes.set_ylim(0, 1.15 * max(top, min(np.nanmax(size), 1.5 * top)))
    axes.margins(x=0)
    return {"absolute return": dots}


def median_and_band(axes: "Axes", time: np.ndarray, table: pd.DataFrame, level: float, name: str) -> dict[str, Any]:
    """Draw them, and return their entries of the legend."""
    return {
        name: axes.plot(time, table["median"].to_numpy(), color=BLUE, linewidth=1)[0],
        f"{100 * level:g}% band": axes.fill_between(time, table["lower"], table["upper"], color=BLUE, alpha=0.3, lw=0),
    }


def volatility(table: pd.DataFrame, level: float, residuals: pd.Series, ax: Canvas) -> "Figure":
    """The table's median and band, over the absolute residuals."""
    figure, (axes,) = axes_of(ax)
    time, legend = time_axis(axes, table.index), _absolute_returns(axes, residuals, table["upper"].max())
    finish(axes, "volatility", residuals.name, legend | median_and_band(axes, time, table, level, "volatility"))
    return figure


def latent(table: pd.DataFrame, level: float, name: object, ax: Canvas) -> "Figure":
    """The table's median and band, for a state that needn't be a log variance."""
    figure, (axes,) = axes_of(ax)
    finish(axes, "latent state", name, median_and_band(axes, time_axis(axes, table.index), table, level, "h"))
    axes.margins(x=0)
    return figure


def overlay(lines: Mapping[str, pd.Series], residuals: pd.Series, ax: Canvas) -> "Figure":
    """Several volatilities by name, over the absolute residuals."""
    figure, (axes,) = axes_of(ax)
    legend = _absolute_returns(axes, residuals, max(line.max() for line in lines.values()))
    for name, line in lines.items():
        (legend[name],) = axes.plot(time_axis(axes, line.index), line.to_numpy(), linewidth=1.1)
    finish(axes, "volatility", residuals.name, legend)
    return figure


def traces(draws: Mapping[str, np.ndarray], ax: Canvas) -> "Figure":
    """Each name's draws [chains, draws]."""
    figure, found = axes_of(ax, len(draws), height=1.5)
    for axes, name in zip(found, draws, strict=True):
        axes.plot(draws[name].T, linewidth=0.4, alpha=0.7, rasterized=True)
        axes.margins(x=0)
        finish(axes, name)
    found[-1].set_xlabel("draw")
    return figure


def priors(draws: Mapping[str, np.ndarray], density: Callable[[str, np.ndarray], np.ndarray], ax: Canvas) -> "Figure":
    """Each name's draws against its prior `density`, which is NaN outside its support."""
    figure, found = axes_of(ax, -(-len(draws) // 3), min(3, len(draws)), height=2.6, count=len(draws))
    for axes, name in zip(found, draws, strict=True):
        low, high = np.quantile(draws[name], [0.002, 0.998])
        heights, edges = np.histogram(draws[name], bins=40, range=(low, high), density=True)
        points = np.linspace(low - (high - low) / 4, high + (high - low) / 4, 300)
        legend = {"posterior": axes.stairs(heights, edges, fill=True, color=BLUE, alpha=0.6)}
        (legend["prior"],) = axes.plot(points, density(name, points), color=RED)
        axes.set(ylim=(0, 1.35 * heights.max()), yticks=[])
        finish(axes, name, legend=legend if axes is found[0] else None)
    return figure


def fan(past: pd.Series, bands: Callable[[float], pd.DataFrame], title: str, ax: Canvas) -> "Figure":
    """A series, and after it the median and the band that `bands` gives for each of three levels."""
    figure, (axes,) = axes_of(ax)
    legend = {}
    for level, alpha in ((0.95, 0.18), (0.8, 0.32), (0.5, 0.55)):
        future = (table := bands(level)).index
        before, after = TimeIndex(past.index).dates, TimeIndex(future).dates
        if before is not None and after is not None:
            joined = before.tz_localize(None).append(after.tz_localize(None))
        else:
            counted = future.name != "step" and past.index.dtype.kind == future.dtype.kind == "i"
            joined = past.index.append(future) if counted else pd.RangeIndex(1 - len(past), len(future) + 1)
        time, last = time_axis(axes, joined), len(past) - 1
        # Each band starts from the last date, so that one step ahead has a width too.
        lower, upper, median = (np.append(past.iloc[-1], table[name]) for name in ("lower", "upper", "median"))
        legend[f"{level:.0%}"] = axes.fill_between(time[last:], lower, upper, color=BLUE, alpha=alpha, lw=0)
    axes.plot(time[: len(past)], past.to_numpy(), color="#444444", linewidth=1)
    axes.plot(time[last:], median, color=BLUE)
    axes.margins(x=0)
    finish(axes, title, past.name, legend)
    return figure


def filtering(grid: np.ndarray, masses: np.ndarray, y: pd.Series, ax: Canvas) -> "Figure":
    """The masses [T, G] of the log variance on the dates of y."""
    figure, (axes,) = axes_of(ax)
    seen, stride = np.flatnonzero(masses.max(axis=0) > 0.02 * masses.max()), -(-len(y) // _MOST_COLUMNS)
    rows, time = slice(seen[0], seen[-1] + 1), time_axis(axes, y.index)[::stride]
    density = masses[::stride, rows].T / (grid[1] - grid[0])
    mesh = axes.pcolormesh(time, grid[rows], density, cmap="Blues", shading="nearest", rasterized=True)
    figure.colorbar(mesh, ax=axes, label="density", pad=0.01)
    axes.set_ylabel("log variance h")
    finish(axes, "filtering density", y.name)
    return figure


def residuals(predictive: pd.Series, lags: int, ax: Canvas) -> "Figure":
    """The predictive residuals' normal QQ plot, and their and their squares' autocorrelations."""
    figure, (left, right) = axes_of(ax, 1, 2)
    scores = predictive.dropna().to_numpy()
    quantiles = ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    left.plot(quantiles, np.sort(scores), ".", color=BLUE, ms=3, rasterized=True)
    left.axline((0, 0), slope=1, color=GREY, linewidth=1)
    left.set(xlabel="normal quantile", ylabel="predictive residual")
    finish(left, "normal QQ", predictive.name)
    steps, legend = np.arange(1, min(require_count("lags", lags), len(scores) - 1) + 1), {}
    for name, values, shift, colour in (("residuals", scores, -0.2, BLUE), ("squares", scores**2, 0.2, RED)):
        legend[name] = right.bar(steps + shift, autocorrelations(values, len(steps)), 0.4, color=colour)
    right.axhspan(*np.array([-1.96, 1.96]) / np.sqrt(len(scores)), color=GREY, alpha=0.25, lw=0, zorder=0)
    right.set_xlabel("lag")
    right.margins(y=0.25)
    finish(right, "autocorrelation", legend=legend)
    return figure


def violations(returns: pd.Series, value_at_risk: pd.Series, level: float, ax: Canvas) -> "Figure":
    """The returns against minus their value at risk."""
    figure, (axes,) = axes_of(ax)
    y, limit, time = returns.to_numpy(), -value_at_risk.to_numpy(), time_axis(axes, returns.index)
    hits, expected = y < limit, (1 - level) * np.sum(~np.isnan(y + limit))
    legend = {
        "return": axes.plot(time, y, ".", color=GREY, markersize=3, rasterized=True)[0],
        f"{100 * level:g}% value at risk": axes.plot(time, limit, color=BLUE, lw=1)[0],
        "violation": axes.plot(time[hits], y[hits], "o", color=RED, markersize=4)[0],
    }
    axes.margins(x=0, y=0.15)
    finish(axes, f"{hits.sum()} violations, {expected:.1f} expected", returns.name, legend)
    return figure
