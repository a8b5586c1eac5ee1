"""What the reader has to tell the user, beside the numbers."""

from collections.abc import Iterable

import pandas as pd

_MOST_LISTED = 20


class Notes(list[str]):
    """What was decided about a file, each as a phrase.

    Attributes:
        doubts: Sentences for the end of any error, about guesses that may have caused it.
        warnings: Sentences about values that were read, but may not be what they seem.
        margins: The lines of text above and below the table.
    """

    def __init__(self) -> None:
        self.doubts: list[str] = []
        self.warnings: list[str] = []
        self.margins: list[str] = []


def place(cells: pd.Series, position: int) -> str:
    """Where a cell is in the file. The index counts lines, or if it is named after one line, that line's cells."""
    index = cells.index
    return f"Line {index[position]}" if index.name is None else f"Line {index.name}, cell {index[position]}"


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the plural if need be."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def some(texts: Iterable[str], most: int = _MOST_LISTED) -> str:
    """The first few of a list."""
    texts = list(texts)
    return ", ".join(texts[:most]) + ", ..." * (len(texts) > most)
