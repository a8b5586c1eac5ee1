"""Pick a column and turn it into returns."""

import math
import os

import numpy as np
import pandas as pd

from svjax.errors import InputError, label
from svjax.io.tables import read_table


def pick_column(table: pd.DataFrame, column: str | None) -> pd.Series:
    """The named column, or the only one."""
    names = ", ".join(map(repr, table.columns))
    if column is None:
        if table.shape[1] > 1:
            raise InputError(f"There are several numeric columns: {names}. Choose one with column= (--column).")
        return table.iloc[:, 0]
    if column not in table:
        raise InputError(f"There is no numeric column {column!r}. Choose from {names}.")
    return table[column]


def to_returns(series: pd.Series, prices: bool = False, scale: float = 1.0, demean: bool = False) -> pd.Series:
    """Take log returns if the series holds `prices`, multiply by `scale`, and subtract the mean."""
    if not (math.isfinite(scale) and scale > 0):
        raise InputError(f"scale must be a positive number, not {scale!r}.")
    if prices:
        if (series <= 0).any():
            position = int(np.argmax(series <= 0))
            raise InputError(
                f"The price at {label(series.index, position)} is {series.iloc[position]:g}, and a log return "
                "needs positive prices. Correct it, or leave out prices= (--prices) if these are returns."
            )
        series = np.log(series.dropna()).diff().iloc[1:]
    series = series * scale
    return series - series.mean() if demean else series


def read_series(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    prices: bool = False,
    scale: float = 1.0,
    demean: bool = False,
) -> pd.Series:
    """Read one series of returns from a file.

    Args:
        column: The column's name. It is needed if there are several numeric columns.
        prices: The column holds prices: take log returns. A row with no price is dropped, and the
            return spans the gap.
        scale: Multiply by this; 100 gives percent.
        demean: Subtract the mean.
    """
    return to_returns(pick_column(read_table(path), column), prices, scale, demean)
