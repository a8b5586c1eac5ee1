"""What to do with returns of exactly zero.

The density of a zero grows without bound as the volatility falls. A few zeros are harmless, but many
drag sigma towards infinity, because they come from rounding or from days without trade.
"""

import math
from typing import NamedTuple

import numpy as np

from svjax.data.time_index import TimeIndex
from svjax.errors import Caveat, DataWarning, InputError, require_choice, require_offset

CHOICES = ("auto", "exact", "missing", "rounded")
_MANY_SHARE, _MANY_COUNT = 0.02, 5
_RECENT_DATES, _SHORTEST_FLAT_RUN = 500, 10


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


class ZeroRule(NamedTuple):
    """How returns equal to `unchanged` are fitted: "exact", "missing", or "rounded" to plus or minus `size`.

    Attributes:
        trading: The share of future dates that have a trade, if svjax took the zeros for dates without one.
    """

    kind: str = "exact"
    unchanged: float = 0.0
    size: float = 0.0
    trading: float = 1.0

    def apply(self, y: np.ndarray) -> np.ndarray:
        is_zero = (y == self.unchanged) & (self.kind != "exact")
        # The signs alternate, so that they cancel.
        return np.where(is_zero, np.nan if self.kind == "missing" else self.size * (-1.0) ** np.cumsum(is_zero), y)

    def run_caveats(self, y: np.ndarray, time: TimeIndex, since: int = 0) -> list[Caveat]:
        """A warning about the last flat run that is left out, if it ends after the first `since` dates."""
        runs = _flat_runs(y == self.unchanged) if self.kind == "missing" else []
        if not runs or (run := runs[-1]).stop <= since:
            return []
        count, ends = run.stop - run.start, run.stop == len(y)
        message = (
            f"y is unchanged on {'its last ' * ends}{count:,} dates, from {time.name(run.start)} to "
            f"{time.name(run.stop - 1)}. That run is left out as missing"
            f"{', so forecasts ignore the present calm' * ends}. If the value really stood still, use "
            'zeros="rounded" (--zeros rounded).'
        )
        return [Caveat(DataWarning, message)]


def _flat_runs(is_zero: np.ndarray) -> list[slice]:
    """The runs of zeros that are too long to be chance days without trade."""
    edges = np.flatnonzero(np.diff(is_zero, prepend=False, append=False)).reshape(-1, 2)
    lengths = np.diff(edges)[:, 0]
    # The chance that a zero follows a zero, from the runs but the longest.
    persistence = 1 - max(len(lengths) - 1, 1) / max(lengths.sum() - lengths.max(initial=0), 1)
    expected = len(lengths) * persistence ** (lengths - 1.0)
    return [slice(*run) for run in edges[(lengths >= _SHORTEST_FLAT_RUN) & (expected < 0.001)].tolist()]


def _trading_share(y: np.ndarray, is_zero: np.ndarray) -> float:
    counted = ~np.isnan(y)
    for run in _flat_runs(is_zero):
        counted[run] = False
    recent = is_zero[counted][-_RECENT_DATES:]
    return max(1 - float(recent.mean()), 1 / len(recent))


def choose_rule(y: np.ndarray, zeros: str) -> tuple[ZeroRule, list[Caveat]]:
    """The rule, and a warning if there are many zeros and no choice was made about them."""
    require_choice("zeros", zeros, CHOICES)
    values = y[~np.isnan(y)]
    unchanged = _unchanged_value(values)
    is_zero, moves = y == unchanged, np.abs(values[values != unchanged] - unchanged)
    count = int(is_zero.sum())
    if not count or not moves.size:
        return ZeroRule("missing" if zeros == "missing" and moves.size else "exact"), []
    tick = moves.min()
    many = count > max(_MANY_COUNT, _MANY_SHARE * values.size)
    found = f"{count:,} of the {values.size:,} returns are zero{' before demeaning' if unchanged else ''}"
    message, trading = None, 1.0
    if zeros == "exact" and many:
        message = f'{found}, which can drag sigma far too high. Use zeros="missing" or zeros="rounded".'
    elif zeros == "auto":
        # Under rounding, moves of one tick up or down are about as common as no move.
        rounded = np.sum(moves < 1.5 * tick) > count / 3
        zeros = ("rounded" if rounded else "missing") if many else "exact"
        if zeros == "missing":
            trading = _trading_share(y, is_zero)
        if many:
            message = (
                f"{found}, too many to take at face value, so they were treated as {zeros}. To choose, set "
                'zeros= (--zeros) to "missing" for days without trade, "rounded" for coarse prices, or "exact".'
            ) + f" Forecasts expect a trade on {trading:.0%} of the dates." * (trading < 1)
    size = math.hypot(tick / math.sqrt(12), unchanged)  # The root mean square of a move below half a tick.
    return ZeroRule(zeros, unchanged, size, trading), [] if message is None else [Caveat(DataWarning, message)]
