"""What every plot is made of: the figure, its axes, colours, titles and bands.

Matplotlib is imported only when something is drawn. Names from the data are never read as TeX.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Union

import numpy as np
import pandas as pd

from svjax.data.time_index import TimeIndex
from svjax.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

#: What to draw on: a figure, as many axes as the plot needs, or None for a new figure.
Canvas = Union["Figure", "Axes", Sequence["Axes"], np.ndarray, None]

BLUE = "#1f5fa8"
RED = "#c8402f"
GREY = "#9aa0a6"
DARK = "#444444"
# In inches.
_WIDTH = 9
_HEIGHT = 3.6
_PANEL_HEIGHT = 2.4
_MOST_IN_ONE_COLUMN = 3


def blank_figure() -> "Figure":
    """Return a figure that needs no screen, and that pyplot doesn't keep."""
    from matplotlib.figure import Figure

    return Figure(layout="constrained")


def axes_of(
    ax: Any, rows: int = 1, columns: int = 1, height: float = _HEIGHT, count: int = 0
) -> tuple["Figure", np.ndarray]:
    """Return the figure and a flat array of axes: the user's own, or else new ones in a grid.

    Args:
        ax: A `Canvas`.
        height: The height of a row of new axes, in inches.
        count: The number of axes, if they don't fill the grid.
    """
    count = count or rows * columns
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained")
    if hasattr(ax, "add_subplot"):
        ax.set_size_inches(_WIDTH, rows * height)
        ax = [ax.add_subplot(rows, columns, place + 1) for place in range(count)]
        for axes in ax:
            axes.spines[["top", "right"]].set_visible(False)
    found = np.ravel(ax)
    if len(found) < count:
        raise InputError(f"This plot needs {count} axes, but got {len(found)}.")
    return found[0].get_figure(root=True), found[:count]


def panels(ax: Canvas, count: int) -> tuple["Figure", np.ndarray]:
    """Return the figure and the axes for `count` plots of one kind: a few in one column, and more in two."""
    if count < 1:
        raise InputError("There is nothing to plot. Name at least one series.")
    columns = 1 if count <= _MOST_IN_ONE_COLUMN else 2
    height = _HEIGHT if count == 1 else _PANEL_HEIGHT
    return axes_of(ax, math.ceil(count / columns), columns, height, count)


def time_axis(axes: "Axes", index: pd.Index) -> np.ndarray:
    """Return the horizontal position of each entry of an index, and give the axes ticks that suit any dates."""
    from matplotlib import dates as date_ticks

    dates = TimeIndex(index).dates
    if dates is None:
        return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
    locator = date_ticks.AutoDateLocator()
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(date_ticks.ConciseDateFormatter(locator))
    return dates.tz_localize(None).to_numpy()


def keep_literal(legend: "Legend") -> None:
    """Stop a legend from reading its entries as TeX."""
    for text in legend.get_texts():
        text.set_parse_math(False)


def finish(axes: "Axes", title: str, name: object = None, legend: Mapping[str, Any] | None = None) -> None:
    """Add the title, after the series' `name` if there is one, and a legend from labels to matplotlib artists."""
    axes.set_title(title if name is None else f"{name}: {title}", loc="left", parse_math=False)
    if legend:
        keep_literal(axes.legend(legend.values(), legend.keys(), frameon=False, ncols=3, loc="best"))


def median_and_band(axes: "Axes", time: np.ndarray, table: pd.DataFrame, level: float, name: str) -> dict[str, Any]:
    """Draw a table's `median` as a line called `name`, with its band from `lower` to `upper`. Return the legend."""
    return {
        name: axes.plot(time, table["median"].to_numpy(), color=BLUE, linewidth=1)[0],
        f"{100 * level:g}% band": axes.fill_between(time, table["lower"], table["upper"], color=BLUE, alpha=0.3, lw=0),
    }
