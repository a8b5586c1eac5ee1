"""The levels of bands and of risk measures, as users give them."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from svjax.errors import InputError
from svjax.messages import Option


def require_level(level: float) -> float:
    """Return a probability as a float, and refuse one that isn't strictly between 0 and 1."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(Option("level"), f" must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def tail_probability(level: float) -> float:
    """Return the probability beyond a value at risk, whose level may be given as 0.99 or as 0.01."""
    return round(min(require_level(level), 1 - level), 14)


def tail_probabilities(levels: float | Sequence[float]) -> np.ndarray:
    """Return the distinct tail probabilities of a backtest's levels."""
    if not np.size(levels):
        raise InputError("There is nothing to score: give a level, such as ", Option("levels", 0.99), ".")
    return np.array(list(dict.fromkeys(tail_probability(level) for level in np.ravel(levels))))


def band(level: float) -> dict[str, float]:
    """Return the probabilities of the median and of a central interval's ends."""
    tail = (1 - require_level(level)) / 2
    return {"median": 0.5, "lower": tail, "upper": 1 - tail}
