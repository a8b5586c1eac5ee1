"""Tables whose labels have several levels, among them the series' names.

A name may itself be a tuple, which pandas would spread over several levels. Here it stays one label.
"""

from collections.abc import Mapping, Sequence

import pandas as pd


def by_series(tables: Sequence[pd.DataFrame], names: pd.Index) -> pd.DataFrame:
    """Put the series' tables, which have the same rows, one below another under the level "series"."""
    stacked = pd.concat(tables, keys=range(len(names)), names=["series"])
    return stacked.set_axis(stacked.index.set_levels([names.to_flat_index()], level=[0]))


def side_by_side(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Join tables with the same rows, each under its key. Their columns keep several levels only if all have them."""
    if len({table.columns.nlevels for table in tables.values()}) > 1:
        tables = {key: table.set_axis(table.columns.to_flat_index(), axis=1) for key, table in tables.items()}
    return pd.concat(tables, axis=1)
