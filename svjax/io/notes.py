"""The notes, doubts and warnings that reading a file collects for the user."""

from collections.abc import Iterable

import pandas as pd

from svjax.messages import Message, Option

_MOST_LISTED = 20


class Notes(list[str]):
    """The decisions that the reader made about a file, each as a phrase.

    A phrase or a sentence that mentions an option is a `Message`, so join them with `Message(sep).join`.

    Attributes:
        doubts: Sentences for the end of any error, about guesses that may have caused it.
        warnings: Sentences about values that were read, but may not be what they seem.
        margins: The lines of text above and below the table.
    """

    def __init__(self) -> None:
        self.doubts: list[str] = []
        self.warnings: list[str] = []
        self.margins: list[str] = []


def decision(text: str, option: str) -> Message:
    """Return a note on what was decided, with the option that overrides it in brackets."""
    return Message(text, " (", Option(option, ...), ")")


def place(cells: pd.Series, position: int) -> str:
    """Say where a cell is in the file, as "Line 7" or "Line 7, cell 3".

    The index of `cells` holds line numbers. For values that run along one line, it holds cell numbers, and its name is
    the line's number.
    """
    index = cells.index
    return f"Line {index[position]}" if index.name is None else f"Line {index.name}, cell {index[position]}"


def some(texts: Iterable[str], most: int = _MOST_LISTED) -> str:
    """Join the first few of these texts with commas."""
    texts = list(texts)
    return ", ".join(texts if len(texts) <= most else [*texts[:most], "..."])
