"""Reword the library's messages for the command, whose users know flags and not Python's arguments."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from svjax.messages import Message, Option, Part, Wording, quoted

# After `name=`, text that starts with one of these characters continues the sentence. Any other text is the value.
_SENTENCE_GOES_ON = " .,;:)"


class Spelling(NamedTuple):
    """The flag for an argument of the library, and any flag that sets the argument to False."""

    flag: str
    opposite: str | None = None


def _as_list(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _with_value(spelling: Spelling, value: object) -> str:
    """Return what a user would type to give the argument this value."""
    if value is None or value is ... or value is True:
        return spelling.flag
    if value is False:
        return spelling.opposite or f"no {spelling.flag}"
    if isinstance(value, dict):
        value = [f"{name}={entry}" for name, entries in value.items() for entry in _as_list(entries)]
    return " ".join(f"{spelling.flag} {quoted(str(entry))}" for entry in _as_list(value)) or f"no {spelling.flag}"


def _without_quotes(text: str) -> str:
    """Take Python's quotes off the value that starts the text, if it is a word that a shell takes as it is."""
    if text[0] not in "'\"":
        return text
    value, closed, rest = text[1:].partition(text[0])
    is_word = quoted(value) == value and any(map(str.isalnum, value))
    return value + rest if closed and is_word else text


def _spelled(part: Part, flags: Mapping[str, Spelling]) -> str:
    """Return one part of a message in the command's words."""
    if isinstance(part, Wording):
        return part.command
    if isinstance(part, Option) and part.name in flags:
        return _with_value(flags[part.name], part.value)
    return str(part)


def in_flags(message: str, flags: Mapping[str, Spelling]) -> str:
    """Return a message with each `Option` as its flag and each `Wording` as its command side. Plain text is kept.

    Args:
        flags: The spelling of each argument that has a flag, by its name in Python.
    """
    pieces = []
    for previous, part in pairwise(("", *Message(message).parts)):
        text = _spelled(part, flags)
        awaits_value = isinstance(previous, Option) and previous.value is ... and previous.name in flags
        if awaits_value and text and text[0] not in _SENTENCE_GOES_ON:
            text = f" {_without_quotes(text)}"
        pieces.append(text)
    return "".join(pieces)
