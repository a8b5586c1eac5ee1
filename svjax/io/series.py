"""Read one series of a file."""

from typing import Any

import pandas as pd

from svjax.io.returns import Reading, to_returns
from svjax.io.sources import Source
from svjax.io.tables import opened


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
