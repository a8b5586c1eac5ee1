"""Notes, warnings and errors, on standard error."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import click

from svjax.cli.wording import in_flags
from svjax.errors import DataWarning, SvjaxWarning


class Messages(logging.Handler):
    """What one run of the command says.

    Attributes:
        quiet: Whether notes are left out.
        about_the_data: The warnings so far that belong at the top of a summary too.
    """

    def __init__(self, flags: Mapping[str, str]) -> None:
        super().__init__()
        self.quiet, self._flags = False, flags
        self.about_the_data: list[str] = []
        self._warned: set[str] = set()

    def reworded(self, message: object) -> str:
        """A message in the command's words."""
        return in_flags(str(message), self._flags)

    def say(self, heading: str, message: object) -> str:
        """Print a message in the command's words, and return it."""
        click.echo(line := f"{heading}: {self.reworded(message)}", err=True)
        return line

    def emit(self, record: logging.LogRecord) -> None:
        if not self.quiet:
            self.say("Note", record.getMessage().removeprefix("Note: "))

    def _warn(self, message: str, kind: type[Warning]) -> None:
        if message not in self._warned:
            self._warned.add(message)
            line = self.say("Warning", message)
            self.about_the_data += [line] * issubclass(kind, DataWarning)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over the library's notes and warnings."""
        logger = logging.getLogger("svjax")
        logger.addHandler(self)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", SvjaxWarning)
                warnings.showwarning = lambda message, category, *_, **__: self._warn(str(message), category)
                yield
        finally:
            logger.removeHandler(self)


def current() -> Messages:
    """Those of the running command."""
    return click.get_current_context().obj
