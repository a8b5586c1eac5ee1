"""Messages that keep the options that they mention as data, so that the command can name its own flags in their place.

>>> message = Message("Raise ", Option("draws"), ", or use ", Option("method", "gibbs"), ".")
>>> print(message)
Raise draws, or use method="gibbs".
>>> message.options
(Option(name='draws', value=None), Option(name='method', value='gibbs'))
"""

import json
import re
import shlex
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

_PLAIN_ON_WINDOWS = re.compile(r"[\w+=:./\\-]+")


@dataclass(frozen=True)
class Option:
    """An argument of the library that a message mentions.

    Attributes:
        name: The argument's name in Python.
        value: The value that the message names, if any. With `...` the argument is written as `name=`.
    """

    name: str
    value: Any = None

    def __str__(self) -> str:
        if self.value is None:
            return self.name
        return f"{self.name}={'' if self.value is ... else _as_code(self.value)}"


@dataclass(frozen=True)
class Wording:
    """A phrase that reads differently in Python and in the command, such as "svjax.sample" and "svjax sample"."""

    python: str
    command: str

    def __str__(self) -> str:
        return self.python


#: A piece of a message. A string may itself be a `Message`.
Part: TypeAlias = str | Option | Wording


def _as_code(value: object) -> str:
    """Write a value as it would be typed in Python, with double quotes around text."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_as_code(name)}: {_as_code(entry)}" for name, entry in value.items()) + "}"
    return f"[{', '.join(map(_as_code, value))}]" if isinstance(value, list) else repr(value)


class Message(str):
    """A string that is worded for Python, and that remembers the `parts` that it was made of.

    Adding to a message keeps its parts, and so does `join`. An f-string loses them, so pass a message on as a part of
    another.
    """

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(piece for part in parts for piece in getattr(part, "parts", (part,)) if piece != "")
        return message

    def __reduce__(self) -> tuple[type, tuple[Part, ...]]:
        return Message, self.parts

    def __add__(self, other: Part) -> "Message":
        return Message(self, other)

    def __radd__(self, other: Part) -> "Message":
        return Message(other, self)

    def join(self, pieces: Iterable[Part]) -> "Message":
        """Return the pieces as one message, with this one between them."""
        return Message(*[part for piece in pieces for part in (self, piece)][1:])

    @property
    def options(self) -> tuple[Option, ...]:
        """The options that the message mentions, in order."""
        return tuple(part for part in self.parts if isinstance(part, Option))


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 fit" or "1,200 fits"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def quoted(word: str) -> str:
    """Quote a word for this system's shell. On Windows that is cmd.exe, which knows only double quotes."""
    if sys.platform != "win32":
        return shlex.quote(word)
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    # A backslash escapes only before a quote. A doubled quote stands for one, and keeps cmd.exe inside the quotes.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'
