"""Plots of several series, from plain frames. Each draws on the user's axes or figure, or on a new figure."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from svjax.core.display.canvas import BLUE, GREY, Canvas, axes_of, finish, median_and_band, panels, time_axis

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_MOST_TICKS = 50
_MOST_LARGE_TICKS = 25  # More labels than this get a smaller font.
_MOST_NUMBERED = 12  # A heat map of more series than this has no room for its numbers.


def _name_ticks(axis: "Axis", names: pd.Index, rotation: int = 0) -> None:
    """Put the series' names on an axis: all of them, or an even selection if they are many."""
    places = np.arange(0, len(names), math.ceil(len(names) / _MOST_TICKS))
    size = 10 if len(places) <= _MOST_LARGE_TICKS else 7
    axis.set_ticks(places, list(map(str, names[places])), parse_math=False, fontsize=size, rotation=rotation)


def bands(tables: Mapping[str, pd.DataFrame], level: float, ax: Canvas, floor: float | None = None) -> "Figure":
    """Plot each table's median and band through time, in a panel under its title. `floor` is the axes' lower end."""
    figure, found = panels(ax, len(tables))
    for axes, (title, table) in zip(found, tables.items(), strict=True):
        legend = median_and_band(axes, time_axis(axes, table.index), table, level, "median")
        axes.margins(x=0)
        axes.set_ylim(bottom=floor)
        finish(axes, title, legend=legend if axes is found[0] else None)
    return figure


def heat_map(correlation: pd.DataFrame, title: str, ax: Canvas) -> "Figure":
    """Plot a square table of numbers between -1 and 1 as colours."""
    figure, (axes,) = axes_of(ax, height=7)
    image = axes.imshow(correlation.to_numpy(), cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    _name_ticks(axes.xaxis, correlation.columns, rotation=90)
    _name_ticks(axes.yaxis, correlation.index)
    if len(correlation) <= _MOST_NUMBERED:
        for (row, column), value in np.ndenumerate(correlation.to_numpy()):
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour)
    axes.spines[:].set_visible(False)
    figure.colorbar(image, ax=axes, shrink=0.8)
    finish(axes, title)
    return figure


def intervals(tables: Mapping[str, pd.DataFrame], ax: Canvas) -> "Figure":
    """Plot each series' median and interval, in a panel for each table. All tables have a row for each series."""
    rows = len(next(iter(tables.values())))
    figure, found = axes_of(ax, 1, len(tables), height=min(1.5 + 0.25 * rows, 9))
    for axes, (title, table) in zip(found, tables.items(), strict=True):
        axes.axvline(0, color=GREY, linewidth=1)
        axes.hlines(np.arange(rows), table["lower"], table["upper"], color=BLUE, alpha=0.5, lw=min(4, 200 / rows))
        axes.plot(table["median"].to_numpy(), np.arange(rows), "o", color=BLUE, markersize=min(4, 300 / rows))
        axes.set(ylim=(rows - 0.5, -0.5), yticks=[])
        finish(axes, title)
    _name_ticks(found[0].yaxis, table.index)
    return figure
