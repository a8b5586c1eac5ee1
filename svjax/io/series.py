"""Pick a column and turn it into returns."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from svjax.errors import InputError, label, note
from svjax.io.sources import Source
from svjax.io.tables import opened

_LONG_HOLE = 10


class Reading(NamedTuple):
    """How a command made its returns, so that later ones can be made alike. `mean` is what it subtracted."""

    column: str | None = None
    prices: bool = False
    scale: float = 1.0
    mean: float = 0.0

    def returns(self, values: pd.Series) -> pd.Series:
        return to_returns(values, self.prices, self.scale) - self.mean

    def describe(self) -> str:
        flags = [f"--column {self.column}"] * (self.column is not None) + ["--prices"] * self.prices
        flags += [f"--scale {self.scale:g}"] * (self.scale != 1) + [f"less {self.mean:.4g}"] * (self.mean != 0)
        return " ".join(flags)


def require_scale(scale: float) -> None:
    """Refuse a scale that isn't a positive number."""
    if not (isinstance(scale, Real) and 0 < scale < math.inf):
        raise InputError(f"scale must be a positive number, not {scale!r}.")


def to_returns(series: pd.Series, prices: bool = False, scale: float = 1.0, demean: bool = False) -> pd.Series:
    """Take log returns if the series holds `prices`, multiply by `scale`, and subtract the mean."""
    require_scale(scale)
    if prices:
        if (series <= 0).any():
            position = int(np.argmax(series <= 0))
            raise InputError(
                f"The price at {label(series.index, position)} is {series.iloc[position]:g}, and a log return "
                "needs positive prices. Correct it, or leave out prices= (--prices) if these are returns."
            )
        priced = np.flatnonzero(series.notna())
        if (holes := np.diff(priced) - 1).max(initial=0) >= _LONG_HOLE:
            end = label(series.index, priced[holes.argmax() + 1])
            note(f"{series.name!r} has no price in the {holes.max():,} rows before {end}. One return spans them.")
        series = np.log(series.dropna()).diff().iloc[1:]
    series = series * scale
    return series - series.mean() if demean else series


def read_with_regressors(
    path: Source, regressors: tuple[str, ...], reading: Reading, layout: dict[str, Any]
) -> tuple[pd.Series, pd.DataFrame | None]:
    """The returns of one column, and the other named columns on the same dates."""
    with opened(path, layout) as table:
        others = [table.find(name) for name in regressors]
        column = table.only(others) if reading.column is None else table.find(reading.column)
        y = reading.returns(table.values(column))
        return y, pd.concat([table.values(other).reindex(y.index) for other in others], axis=1) if others else None


def read_series(
    path: Source,
    column: str | None = None,
    *,
    prices: bool = False,
    scale: float = 1.0,
    demean: bool = False,
    **layout: Any,
) -> pd.Series:
    """Read one series of returns from a file.

    Args:
        column: The column's name, in any letter case. It is needed if there are several numeric columns.
        prices: The column holds prices: take log returns. A row with no price is dropped, and the
            return spans the gap.
        scale: Multiply by this; 100 gives percent.
        demean: Subtract the mean.
        layout: The options of `read_table`.
    """
    return to_returns(read_with_regressors(path, (), Reading(column, prices, scale), layout)[0], demean=demean)
