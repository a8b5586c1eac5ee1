"""What to do with returns of exactly zero.

The density of a zero grows without bound as the volatility falls. A few zeros are harmless, but many
drag sigma towards infinity, because they come from rounding or from days without trade.
"""

import math

import numpy as np

from svjax.errors import DataWarning, InputError, require_choice, require_offset
from svjax.results.base import Doubt

CHOICES = ("auto", "exact", "missing", "rounded")
_MANY_SHARE, _MANY_COUNT = 0.02, 5


def require_finite_logs(y: np.ndarray, offset: float | None) -> None:
    """Refuse an offset under which log(y^2 + offset) is infinite."""
    if require_offset(offset) == 0 and (y == 0).any():
        raise InputError("y has zeros, whose log is infinite. Give a positive offset, or leave it out.")


def _unchanged_value(values: np.ndarray) -> float:
    """The return of an unchanged price: zero, or in a demeaned series the value that it became."""
    distinct, counts = np.unique(values, return_counts=True)
    commonest = distinct[np.argmax(counts)]
    shifted = counts.max() > _MANY_COUNT and abs(commonest) < 0.25 * values.std()
    return float(commonest) if shifted and 0 not in distinct else 0.0


def treat_zeros(y: np.ndarray, zeros: str) -> tuple[np.ndarray, list[Doubt]]:
    """The values to fit, and a warning if there are many zeros and no choice was made about them."""
    require_choice("zeros", zeros, CHOICES)
    values = y[~np.isnan(y)]
    unchanged = _unchanged_value(values)
    is_zero, moves = y == unchanged, np.abs(values[values != unchanged] - unchanged)
    count = int(is_zero.sum())
    if not count or not moves.size:
        return y, []
    tick = moves.min()
    many = count > max(_MANY_COUNT, _MANY_SHARE * values.size)
    found = f"{count:,} of the {values.size:,} returns are zero{' before demeaning' if unchanged else ''}"
    message = None
    if zeros == "exact" and many:
        message = f'{found}, which can drag sigma far too high. Use zeros="missing" or zeros="rounded".'
    elif zeros == "auto":
        # Under rounding, moves of one tick up or down are about as common as no move.
        rounded = np.sum(moves < 1.5 * tick) > count / 3
        zeros = ("rounded" if rounded else "missing") if many else "exact"
        if many:
            message = (
                f"{found}, too many to take at face value, so they were treated as {zeros}. To choose, set "
                'zeros= (--zeros) to "missing" for days without trade, "rounded" for coarse prices, or "exact".'
            )
    if zeros == "missing":
        y = np.where(is_zero, np.nan, y)
    elif zeros == "rounded":
        # The root mean square of a move below half a tick, with signs that cancel.
        size = math.hypot(tick / math.sqrt(12), unchanged)
        y = np.where(is_zero, size * (-1.0) ** np.cumsum(is_zero), y)
    return y, [] if message is None else [Doubt(DataWarning, message)]
