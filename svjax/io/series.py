"""Read one series of a file."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from svjax.errors import Caveat
from svjax.io.columns import TextColumn
from svjax.io.returns import Reading, to_returns
from svjax.io.sources import Source
from svjax.io.tables import FileTable, opened


class ReadSeries(NamedTuple):
    """A series of returns from a file, with how it was read, the reader's warnings and its regressors.

    The regressors `x` belong to the mean, and `w` to the log variance.
    """

    y: pd.Series
    reading: Reading
    caveats: Sequence[Caveat] = ()
    x: pd.DataFrame | None = None
    w: pd.DataFrame | None = None

    def beside(self, regressors: "Regressors") -> "ReadSeries":
        """Return the series with the regressors' rows on the dates of y."""
        x, w = (None if table is None else table.reindex(self.y.index) for table in (regressors.x, regressors.w))
        return self._replace(x=x, w=w)

    def demeaned(self) -> "ReadSeries":
        """Return the series less its mean, which the reading then records."""
        mean = float(self.y.mean())
        return self._replace(y=self.y - mean, reading=self.reading._replace(mean=mean))


class Regressors(NamedTuple):
    """The regressors of the mean and of the log variance, with the columns that they come from."""

    x: pd.DataFrame | None
    w: pd.DataFrame | None
    columns: list[TextColumn]


def find_regressors(table: FileTable, x: Sequence[str], w: Sequence[str]) -> Regressors:
    """Return the regressors in the columns of these names. A regressor `w` of the log variance may hold words."""
    of_mean = [table.find(name) for name in x]
    of_variance = [table.find(name) for name in w]
    return Regressors(
        pd.concat(map(table.values, of_mean), axis=1) if x else None,
        pd.concat(map(table.regressor, of_variance), axis=1) if w else None,
        of_mean + of_variance,
    )


def read_with_regressors(path: Source, reading: Reading, x: Sequence[str] = (), w: Sequence[str] = ()) -> ReadSeries:
    """Read the returns of one column, and the other named columns on the same dates."""
    with opened(path, reading.layout or {}, [] if reading.column is None else [reading.column]) as table:
        regressors = find_regressors(table, x, w)
        column = table.find(table.wanted[0]) if table.wanted else table.only(regressors.columns)
        y = reading.returns(table.values(column))
    return ReadSeries(y, reading, table.caveats()).beside(regressors)


def read_series(
    path: Source,
    column: str | None = None,
    *,
    prices: bool = False,
    scale: float = 1.0,
    demean: bool = False,
    **layout: Any,
) -> pd.Series:
    r"""Read one series of returns from a file.

    It takes the same kinds of file as `read_table`, and works out their layout in the same way.

    Args:
        path: The file's path, an open file, or "-" for standard input.
        column: The column's name, in any letter case. It is needed only if there are several numeric columns.
        prices: Whether the column holds prices, which are then turned into log returns. A row with no price is dropped,
            and the next return spans the gap. In weekly or less frequent data that return is missing instead. By
            default the values are taken as they are.
        scale: A factor to multiply the returns by, by default 1. A scale of 100 gives percent.
        demean: Whether to subtract the returns' mean. By default it is kept.
        **layout: The layout options of `read_table`, such as `where` for one series of a long table.

    Returns:
        A Series [T] of floats with NaN for missing values. Its index has the file's dates, oldest first, or row numbers
        if there are no dates.

    Examples:
        >>> import io
        >>> file = io.StringIO("Date,Close\n2024-01-02,100\n2024-01-03,102\n2024-01-04,101")
        >>> read_series(file, "Close", prices=True, scale=100).round(2).tolist()
        [1.98, -0.99]
    """
    return to_returns(read_with_regressors(path, Reading(column, prices, scale, layout=layout)).y, demean=demean)
