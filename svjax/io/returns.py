"""Turn a column into returns."""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.errors import InputError, label, note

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
