"""Find new values that seem to be in other units than those before them."""

import numpy as np
import pandas as pd

from svjax.data.column_checks import data_warning
from svjax.data.time_index import TimeIndex
from svjax.errors import Caveat

_RECENT_DATES = 250
# New values that are this many times as large or as small as the recent ones are probably in other units.
_SUSPECT_RATIO = 25
_FEWEST_TO_SEEM_SMALL = 3
# A row is measured against the mean size of this many rows before it.
_USUAL_DATES = 40
# A row seems small if it is below the first share of the usual size, and the second share of the smallest recent row.
_SMALL_SHARE = 1 / 12
_SHARE_OF_SMALLEST = 0.4
# Series that never fall below this share of their usual size are levels.
_SMALLEST_LEVEL = 0.25


def scale_caveats(y: np.ndarray, start: int) -> list[Caveat]:
    """Return a warning if a series' values from this position on are of quite another size than those before."""
    old, new = (part[part > 0] for part in np.split(np.abs(y), [start]))
    ratio = new.mean() / old[-_RECENT_DATES:].mean() if len(old) and len(new) else 1
    seems_small = ratio <= 1 / _SUSPECT_RATIO and len(new) >= _FEWEST_TO_SEEM_SMALL
    if ratio < _SUSPECT_RATIO and not seems_small:
        return []
    return data_warning(
        f"The new observations are {ratio:.3g} times the size of the old. Check that they have their scale."
    )


def _odd_size(ratios: np.ndarray) -> float | None:
    """Return the size of the last row if it is suspect. `ratios` [rows, m] are the values over their usual sizes."""
    ratios = ratios[:, ~np.isnan(ratios[-1])]
    count = ratios.shape[1]
    if count < 2:
        return None
    # One series may crash, so most must be large.
    if (large := np.quantile(ratios[-1], 0.5, method="lower")) >= _SUSPECT_RATIO:
        return float(large)
    *earlier, size = np.nanmean(ratios[np.sum(~np.isnan(ratios), axis=1) > count / 2], axis=1)
    # Two returns are often both small by chance. Two levels never are.
    is_telling = len(earlier) >= _USUAL_DATES / 4 and (count > 2 or min(earlier) > _SMALLEST_LEVEL)
    return size if is_telling and size < min(_SMALL_SHARE, _SHARE_OF_SMALLEST * min(earlier)) else None


def row_caveats(y: np.ndarray, time: TimeIndex, start: int) -> list[Caveat]:
    """Warn about the first row of a table [T, m], from `start` on, whose series are far from their usual size."""
    begin = max(start - _RECENT_DATES, 0)
    sizes = pd.DataFrame(np.abs(y[begin:])).replace(0, np.nan)
    ratios = (sizes / sizes.rolling(_USUAL_DATES, _USUAL_DATES // 8).mean().shift()).to_numpy()
    for row in range(max(start - begin, 0), len(ratios)):
        if size := _odd_size(ratios[max(row - _RECENT_DATES, 0) : row + 1]):
            return data_warning(
                f"The values of {time.name(begin + row)} are {size:.2g} times the size of the old ones. Check that "
                "they have the same units."
            )
    return []
