"""Plots of a vector autoregression, from plain frames."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import pandas as pd

from svjax.core.display.canvas import (
    BLUE,
    DARK,
    GREY,
    Canvas,
    axes_of,
    finish,
    keep_literal,
    median_and_band,
    panels,
    time_axis,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 10  # More shocks than this get no legend.


def responses(
    table: pd.DataFrame, shocks: Sequence[object], series: Sequence[object], level: float, ax: Canvas
) -> "Figure":
    """Plot the impulse responses, in a panel for each pair of a series and a shock. Several shocks get a column each.

    Args:
        table: The responses' median and band, with the rows (shock, series, step).
        level: The probability that the band holds.
    """
    if len(shocks) == 1:
        figure, found = panels(ax, len(series))
    else:
        figure, found = axes_of(ax, len(series), len(shocks), height=min(2.4, 9 / len(shocks)))
    for axes, (name, shock) in zip(found, product(series, shocks), strict=True):
        own = table.xs(shock, level="shock").xs(name, level="series")
        axes.axhline(0, color=GREY, linewidth=1)
        legend = median_and_band(axes, own.index.to_numpy(), own, level, "median")
        axes.margins(x=0)
        axes.locator_params(axis="x", integer=True)
        if len(shocks) == 1:
            finish(axes, f"response to the {shock} shock", name, legend if axes is found[0] else None)
        else:
            axes.set_title(f"{shock} → {name}", loc="left", parse_math=False, fontsize=9)
            axes.tick_params(labelsize=8)
    return figure


def shares(tables: Mapping[object, pd.DataFrame], ax: Canvas) -> "Figure":
    """Plot each series' variance decomposition, with the shares [step, shock] stacked on top of each other."""
    figure, found = panels(ax, len(tables))
    for axes, (name, table) in zip(found, tables.items(), strict=True):
        layers = axes.stackplot(table.index.to_numpy(), table.to_numpy().T, alpha=0.85)
        axes.margins(0)
        axes.locator_params(axis="x", integer=True)
        finish(axes, "shares of the forecasts' variance", name)
    if len(layers) <= _MOST_NAMED:
        place: Any = "outside lower center" if figure.get_layout_engine() else "lower center"
        keep_literal(figure.legend(layers, list(map(str, table)), loc=place, ncols=5, frameon=False))
    return figure


def outliers(probabilities: pd.Series, ax: Canvas) -> "Figure":
    """Plot each date's probability of being an outlier as a bar."""
    figure, (axes,) = axes_of(ax, height=2.8)
    axes.vlines(time_axis(axes, probabilities.index), 0, probabilities.to_numpy(), color=BLUE)
    axes.set_ylim(0, 1.02)
    finish(axes, "probability of an outlier")
    return figure


def hindsight(y: pd.DataFrame, forecasts: pd.DataFrame, title: str, ax: Canvas) -> "Figure":
    """Plot each series with the forecasts that were made of it, which have the rows and columns of y."""
    figure, found = panels(ax, y.shape[1])
    for axes, name in zip(found, y, strict=True):
        time = time_axis(axes, y.index)
        legend = {
            "outcome": axes.plot(time, y[name].to_numpy(), ".", color=DARK, markersize=3)[0],
            "forecast": axes.plot(time, forecasts[name].to_numpy(), color=BLUE, linewidth=1)[0],
        }
        finish(axes, title, name, legend if axes is found[0] else None)
    return figure
