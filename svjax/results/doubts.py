"""Reasons to distrust a result."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

from svjax.errors import SvjaxWarning


class Doubt(NamedTuple):
    """A warning's class and text."""

    kind: type[SvjaxWarning]
    message: str


def announce(doubts: Iterable[Doubt], stacklevel: int = 3) -> None:
    """Raise each doubt as a warning, from the line that called the verb."""
    for kind, message in doubts:
        warnings.warn(message, kind, stacklevel=stacklevel)
