"""Read one series of a file."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from svjax.errors import Caveat
from svjax.io.returns import Reading, to_returns
from svjax.io.sources import Source
from svjax.io.tables import opened


class ReadSeries(NamedTuple):
    """Returns and their regressors, with how they were read and what the reader warned of."""

    y: pd.Series
    x: pd.DataFrame | None
    reading: Reading
    caveats: Sequence[Caveat] = ()

    def demeaned(self) -> "ReadSeries":
        mean = float(self.y.mean())
        return self._replace(y=self.y - mean, reading=self.reading._replace(mean=mean))


def read_with_regressors(path: Source, regressors: Sequence[str], reading: Reading) -> ReadSeries:
    """The returns of one column, and the other named columns on the same dates."""
    with opened(path, reading.layout or {}, [] if reading.column is None else [reading.column]) as table:
        others = [table.find(name) for name in regressors]
        y = reading.returns(table.values(table.find(table.wanted[0]) if table.wanted else table.only(others)))
        x = pd.concat([table.values(other).reindex(y.index) for other in others], axis=1) if others else None
    return ReadSeries(y, x, reading, table.caveats())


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
        layout: The options of `read_table`, such as `where` for one series of a long table.
    """
    return to_returns(read_with_regressors(path, (), Reading(column, prices, scale, layout=layout)).y, demean=demean)
