"""Turn a column into returns."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from svjax.errors import InputError, label, note
from svjax.io.notes import some
from svjax.io.plain_steps import PlainStep
from svjax.io.spans import within
from svjax.messages import Option, quoted

# A return that spans at least this many rows without a price gets a note.
_LONG_HOLE = 10


def layout_flags(layout: dict[str, Any]) -> list[str]:
    """Return the command-line arguments that stand for these options of the reader."""
    words = []
    for name, value in layout.items():
        if name == "dayfirst":
            words.append("--dayfirst" if value else "--monthfirst")
            continue
        if name == "where":
            value = [f"{column}={one}" for column, values in value.items() for one in values]
        if value is None:
            continue
        for one in value if isinstance(value, list | tuple) else [value]:
            words += [f"--{name.replace('_', '-')}", str(one)]
    return words


class Reading(NamedTuple):
    """How the command turned a file's column into returns, so that `svjax update` can treat later data alike.

    Attributes:
        mean: The mean that the command subtracted.
        layout: The options of `read_table` that the command was given.
        since, until: The dates of --from and --to.
    """

    column: str | None = None
    prices: bool = False
    scale: float = 1.0
    mean: float = 0.0
    layout: dict[str, Any] | None = None
    since: str | None = None
    until: str | None = None

    def returns(self, values: pd.Series) -> pd.Series:
        """Return the returns that this reading makes of a column's values."""
        return to_returns(within(values, self.since, self.until, self.prices), self.prices, self.scale) - self.mean

    def flags(self) -> list[str]:
        """Return the command-line arguments that repeat this reading, apart from subtracting the mean."""
        words = layout_flags({"column": self.column})
        if self.prices:
            words.append("--prices")
        if self.scale != 1:
            words += ["--scale", f"{self.scale:g}"]
        return words + layout_flags({"from": self.since, "to": self.until} | (self.layout or {}))

    def describe(self) -> str:
        """Describe this reading by the command's flags and the mean that it subtracts."""
        words = " ".join(map(quoted, self.flags()))
        return words if self.mean == 0 else f"{words} less {self.mean:.4g}".strip()


def require_scale(scale: float) -> None:
    """Refuse a scale that isn't a positive number."""
    if not (isinstance(scale, Real) and 0 < scale < math.inf):
        raise InputError(Option("scale"), f" must be a positive number, not {scale!r}.")


def looks_like_prices(values: np.ndarray) -> bool:
    """Say whether values drift slowly. Demeaned prices aren't positive, so they must drift all the more slowly."""
    return bool(np.var(np.diff(values)) < (0.5 if values.min() > 0 else 0.1) * values.var())


def has_far_mean(values: np.ndarray | pd.Series) -> bool:
    """Say whether a model without a mean would mistake the mean of these observed values for volatility."""
    return bool(abs(values.mean()) >= values.std() * max(0.25, 5 / math.sqrt(len(values))))


def _log_returns(prices: pd.Series) -> pd.Series:
    """Return the changes of log prices. In weekly or less frequent data, a change over several steps is missing."""
    returns = np.log(prices).diff().iloc[1:]
    step = PlainStep.of(prices.index) if isinstance(prices.index, pd.DatetimeIndex) else None
    if step is None or step.multiples.max() == 1:
        return returns
    spans = step.multiples > 1
    ends = some([label(returns.index, row) for row in np.flatnonzero(spans).tolist()])
    note(f"{prices.name!r} lacks the price just before {ends}. A return would span several steps, so it is missing.")
    return returns.mask(spans)


def to_returns(series: pd.Series, prices: bool = False, scale: float = 1.0, demean: bool = False) -> pd.Series:
    """Take log returns if the series holds `prices`, multiply by `scale`, and subtract the mean."""
    require_scale(scale)
    if prices:
        if (series <= 0).any():
            position = int(np.argmax(series <= 0))
            raise InputError(
                f"The price at {label(series.index, position)} is {series.iloc[position]:g} in {series.name!r}, and a "
                "log return needs positive prices. Correct it, or leave out ",
                Option("prices", ...),
                " if these are returns.",
            )
        priced = np.flatnonzero(series.notna())
        holes = np.diff(priced) - 1
        if holes.max(initial=0) >= _LONG_HOLE:
            end = label(series.index, priced[holes.argmax() + 1])
            note(f"{series.name!r} has no price in the {holes.max():,} rows before {end}. One return spans them.")
        series = _log_returns(series.dropna())
    series = series * scale
    return series - series.mean() if demean else series
