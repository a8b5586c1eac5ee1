"""Print notes, warnings and errors on standard error."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import click

from svjax.cli.wording import Spelling, in_flags
from svjax.errors import DataWarning, SvjaxWarning, message_of
from svjax.messages import Message


def escape_unprintable() -> None:
    """Make the standard streams print an escape sequence, instead of failing, for a character that they can't encode.

    Redirected output on Windows has the system's code page, which lacks most of the world's letters.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


class Speaker(logging.Handler):
    """Prints the library's notes, warnings and errors during one command, with flags in place of Python's arguments.

    Attributes:
        quiet: Whether notes are left out.
        about_the_data: The data warnings so far, which are repeated at the top of the printed summary.
    """

    def __init__(self, flags: Mapping[str, Spelling]) -> None:
        super().__init__()
        self.quiet = False
        self.about_the_data: list[str] = []
        self._flags = flags
        self._warned: set[str] = set()

    def in_flags(self, message: str) -> str:
        """Return a message with the command's flags in place of Python's arguments."""
        return in_flags(message, self._flags)

    def say(self, heading: str, message: str) -> str:
        """Print a message after a heading such as "Note", with flags in place of arguments, and return the line."""
        line = f"{heading}: {self.in_flags(message)}"
        click.echo(line, err=True)
        return line

    def emit(self, record: logging.LogRecord) -> None:
        """Print a note of the library. Its `Message` is the record's argument, as formatting would drop the parts."""
        if not self.quiet:
            messages = [argument for argument in record.args or () if isinstance(argument, Message)]
            self.say("Note", messages[0] if messages else record.getMessage())

    def _warn(self, warning: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        """Print a warning, unless it has been printed already."""
        message = message_of(warning) if isinstance(warning, Warning) else warning
        if message not in self._warned:
            self._warned.add(message)
            line = self.say("Warning", message)
            if issubclass(category, DataWarning):
                self.about_the_data.append(line)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Print the library's notes and warnings through this object for the length of the block."""
        logger = logging.getLogger("svjax")
        logger.addHandler(self)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", SvjaxWarning)
                warnings.showwarning = self._warn  # type: ignore[assignment]
                yield
        finally:
            logger.removeHandler(self)


def current() -> Speaker:
    """Return the speaker of the running command."""
    return click.get_current_context().obj
