"""Reasons to distrust a result."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

from svjax.errors import SvjaxWarning

#: Beyond this, volatility would typically change twelvefold from one date to the next.
ABSURD_SIGMA = 5.0


class Doubt(NamedTuple):
    """A warning's class and text."""

    kind: type[SvjaxWarning]
    message: str


def announce(doubts: Iterable[Doubt], stacklevel: int = 3) -> None:
    """Raise each doubt as a warning, from the line that called the verb."""
    for kind, message in doubts:
        warnings.warn(message, kind, stacklevel=stacklevel)
