"""What to do with returns of exactly zero.

The density of a zero grows without bound as the volatility falls. A few zeros are harmless, but many
drag sigma towards infinity, because they come from rounding or from days without trade.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svjax.data.column_checks import ALONE, Columns, data_warning, observed
from svjax.data.containers import listing
from svjax.data.standstills import is_rounding, runs_of
from svjax.data.time_index import TimeIndex
from svjax.errors import Caveat, InputError, require_choice, require_offset
from svjax.messages import Message, Option

CHOICES = ("auto", "exact", "missing", "rounded")
# Zeros are many if they exceed both this share of the returns and this count.
_MANY_SHARE = 0.02
_MANY_COUNT = 5
#: The share of dates with a trade is estimated from this many recent dates.
RECENT_DATES = 500
_SHORTEST_FLAT_RUN = 10


def require_finite_logs(y: np.ndarray, offset: float | None) -> None:
    """Refuse an offset under which log(y^2 + offset) is infinite."""
    if require_offset(offset) == 0 and (y == 0).any():
        raise InputError("y has zeros, whose log is infinite. Give a positive ", Option("offset"), ", or leave it out.")


def _unchanged_value(values: np.ndarray) -> float:
    """Return the value that stands for an unchanged price: zero, or minus the mean in a demeaned series."""
    distinct, counts = np.unique(values, return_counts=True)
    commonest = distinct[np.argmax(counts)]
    shifted = counts.max() > _MANY_COUNT and abs(commonest) < 0.25 * values.std()
    return float(commonest) if shifted and 0 not in distinct else 0.0


class ZeroRule(NamedTuple):
    """A rule for fitting the returns that equal `unchanged`.

    Attributes:
        kind: "exact", "missing", or "rounded" to plus or minus `size`. A series that needn't be returns may be
            "auto": its zeros are exact, but a table leaves its `standstills` out of the fit.
        unchanged: The return of an unchanged price, which is zero unless the series was demeaned.
        size: The absolute value that a "rounded" zero is fitted at.
        trading: The share of future dates that have a trade, if svjax took the zeros for dates without one.
    """

    kind: str = "exact"
    unchanged: float = 0.0
    size: float = 0.0
    trading: float = 1.0

    def apply(self, y: np.ndarray) -> np.ndarray:
        """Return the values [T] that are fitted in place of y [T]."""
        is_zero = (y == self.unchanged) & (self.kind in ("missing", "rounded"))
        # The signs alternate, so that they cancel.
        return np.where(is_zero, np.nan if self.kind == "missing" else self.size * (-1.0) ** np.cumsum(is_zero), y)

    def trades(self, y: np.ndarray) -> np.ndarray:
        """Return 1 for each date [T] with a trade and 0 for an idle one. A missing value or a flat run gives NaN."""
        is_zero = y == self.unchanged
        trades = np.where(np.isnan(y), np.nan, ~is_zero)
        for run in _flat_runs(is_zero):
            trades[run] = np.nan
        return trades

    def is_idle(self, y: float) -> bool:
        """Say whether a return stands for a date without trade."""
        return self.trading < 1 and y == self.unchanged

    def run_caveats(self, y: np.ndarray, time: TimeIndex, since: int = 0, name: str | None = ALONE) -> list[Caveat]:
        """Warn about the last flat run of y [T] that is left out, if it ends after the first `since` dates.

        Args:
            name: The series' name, if it is a column of a table.
        """
        runs = _flat_runs(y == self.unchanged) if self.kind == "missing" else []
        if not runs or runs[-1].stop <= since:
            return []
        run = runs[-1]
        subject = "y" if name is ALONE else f"The series {name!r}"
        dates = f"{run.stop - run.start:,} dates, from {time.name(run.start)} to {time.name(run.stop - 1)}"
        effect = "That run is left out as missing"
        if run.stop == len(y):
            dates = f"its last {dates}"
            effect += ", so forecasts ignore the present calm"
        return data_warning(
            f"{subject} is unchanged on {dates}. {effect}. If the value really stood still, use ",
            Option("zeros", "rounded"),
            ".",
        )


def _flat_runs(is_zero: np.ndarray) -> list[slice]:
    """Find the flat runs: unbroken runs of zeros that are too long to be days without trade that met by chance."""
    edges = runs_of(is_zero)
    lengths = np.diff(edges)[:, 0]
    # The chance that a zero follows a zero, estimated from all runs but the longest.
    persistence = 1 - max(len(lengths) - 1, 1) / max(lengths.sum() - lengths.max(initial=0), 1)
    expected = len(lengths) * persistence ** (lengths - 1.0)
    return [slice(*run) for run in edges[(lengths >= _SHORTEST_FLAT_RUN) & (expected < 0.001)].tolist()]


def _advice(zeros: str, treatment: str) -> Message:
    """Return the end of the warning about many zeros: how they were treated, and how to choose another treatment."""
    if zeros == "exact":
        return Message(
            "which can drag sigma far too high. Use ",
            Option("zeros", "missing"),
            " or ",
            Option("zeros", "rounded"),
            ".",
        )
    return Message(
        f"too many to take at face value, so they were treated as {treatment}. To choose, set ",
        Option("zeros", ...),
        ' to "missing" for days without trade, "rounded" for coarse prices, or "exact".',
    )


def choose_rule(y: np.ndarray, zeros: str) -> tuple[ZeroRule, list[Caveat]]:
    """Return the rule for the zeros of y [T], and a warning if they are many and no choice was made about them."""
    require_choice("zeros", zeros, CHOICES)
    values = y[~np.isnan(y)]
    unchanged = _unchanged_value(values)
    is_zero = y == unchanged
    moves = np.abs(values[values != unchanged] - unchanged)
    count = int(is_zero.sum())
    if not count or not moves.size:
        return ZeroRule("missing" if zeros == "missing" and moves.size else "exact"), []
    tick = moves.min()
    size = math.hypot(tick / math.sqrt(12), unchanged)  # The root mean square of a move below half a tick.
    are_many = count > max(_MANY_COUNT, _MANY_SHARE * values.size)
    if not are_many or zeros in ("missing", "rounded"):
        return ZeroRule("exact" if zeros == "auto" else zeros, unchanged, size), []
    if zeros == "exact":
        rule = ZeroRule("exact", unchanged, size)
    elif is_rounding(values - unchanged):
        rule = ZeroRule("rounded", unchanged, size)
    else:
        rule = ZeroRule("missing", unchanged, size)
        recent = observed(rule.trades(y))[-RECENT_DATES:]
        rule = rule._replace(trading=max(float(recent.mean()), 1 / len(recent)))
    zero = "zero before demeaning" if unchanged else "zero"
    message = f"{count:,} of the {values.size:,} returns are {zero}, " + _advice(zeros, rule.kind)
    if rule.trading < 1:
        message += f" Forecasts expect a trade on {rule.trading:.0%} of the dates."
    return rule, data_warning(message)


def flat_run_caveats(columns: Columns, rules: Sequence[ZeroRule], time: TimeIndex, since: int = 0) -> list[Caveat]:
    """Warn once about the flat runs that are left out of any columns, if they end after the first `since` dates."""
    found = {
        name: caveats[0]
        for (name, y), rule in zip(columns.items(), rules, strict=True)
        if (caveats := rule.run_caveats(y, time, since, name))
    }
    if len(found) < 2:
        return list(found.values())
    first, *others = found
    return data_warning(found[first].message, f" Such a run is also left out of {listing(others)}.")


def choose_rules(columns: Columns, zeros: str, time: TimeIndex) -> tuple[tuple[ZeroRule, ...], list[Caveat]]:
    """Return the rule for each column's zeros, and the warnings about many zeros and about flat runs."""
    chosen = {name: choose_rule(y, zeros) for name, y in columns.items()}
    rules = tuple(rule for rule, _ in chosen.values())
    many = [name if zeros == "exact" else f"{name} ({rule.kind})" for name, (rule, doubt) in chosen.items() if doubt]
    caveats = []
    if ALONE in chosen:
        caveats += chosen[ALONE][1]
    elif many:
        idle = [f"{rule.trading:.0%} in {name}" for name, (rule, _) in chosen.items() if rule.trading < 1]
        trades = f" Forecasts expect a trade on only a share of the dates: {listing(idle)}." if idle else ""
        caveats += data_warning(f"Many returns are zero in {listing(many)}, ", _advice(zeros, "shown"), trades)
    if zeros == "auto":
        caveats += flat_run_caveats(columns, rules, time)
    return rules, caveats
