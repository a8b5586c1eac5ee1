"""What the reader has to tell the user, beside the numbers."""

from collections.abc import Iterable

import pandas as pd

from svjax.messages import Message, Option

_MOST_LISTED = 20


class Notes(list[str]):
    """What was decided about a file, each as a phrase.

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
    """Say where a cell is in the file.

    The index counts lines, or if it is named after one line, that line's cells.
    """
    index = cells.index
    return f"Line {index[position]}" if index.name is None else f"Line {index.name}, cell {index[position]}"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, in the plural if need be."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def some(texts: Iterable[str], most: int = _MOST_LISTED) -> str:
    """Join the first few of these texts with commas."""
    texts = list(texts)
    return ", ".join(texts if len(texts) <= most else [*texts[:most], "..."])
