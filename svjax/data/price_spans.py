"""Make the returns of a file of prices comparable with saved returns.

A return spans any dates without a price. So if only one of two files has some date's price, the two files split the
same move into different returns.
"""

import numpy as np
import pandas as pd

from svjax.data.time_index import TimeIndex
from svjax.errors import InputError


def on_saved_spans(y: pd.Series, priced: pd.Index, old: pd.Series, source: str) -> pd.Series:
    """Adjust a file's log returns y, so that merging them with the saved returns counts each price move once.

    Args:
        priced: The dates of the file's prices, of which y has all but the first.
        old: The saved log returns. Like y, they have no mean subtracted.
    """
    known = old.dropna()
    saved, prices = TimeIndex(known.index), TimeIndex(priced)
    is_later = TimeIndex(old.index).is_later(prices) if len(y) else None
    if is_later is None:
        return y
    if is_later.any() and TimeIndex(known.index[-1:]).rows_in(prices)[0] < 0:
        raise InputError(f"{source} lacks the price of {saved.name(-1)}, which the next return starts from.")
    if not known.index.is_unique or y.isna().any():  # In monthly or similar data, no return spans a gap.
        return y
    rows = prices.rows_in(saved)
    is_shared = rows >= 0
    # The saved returns before and after each price, among those whose own prices the file has too.
    before = np.maximum.accumulate(rows)
    after = np.minimum.accumulate(np.where(is_shared, rows, len(known))[::-1])[::-1]
    # A new price can split a saved return only if the file has the prices at both of its ends.
    is_kept = is_shared | (after == before + 1)
    if is_kept.all() and np.all(np.diff(before) <= 1):
        return y
    moves = np.diff(np.append(0, y.reindex(priced[1:]).cumsum())[is_kept])
    # A return over prices that only the fit has seen must leave out the saved returns up to them.
    level, ends = np.append(0, known.cumsum()), before[is_kept]
    skipped = np.where(np.diff(ends) > 1, level[ends[1:]] - level[ends[:-1] + 1], 0)
    return pd.Series(moves - skipped, priced[is_kept][1:], name=y.name)
