"""The class of every command's options, and functions that group options and consume their values."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeAlias

import click

from svjax.cli.wording import Spelling
from svjax.errors import note

#: The values of a command's options by name. A function that consumes an option removes it.
Options: TypeAlias = dict[str, Any]
Decorator: TypeAlias = Callable[[Any], Any]

#: The sections of a command's help, in order.
SECTIONS = ("Data", "Model", "Method", "Output", "File layout, where svjax can't work it out", "Other")


class SectionOption(click.Option):
    """A flag in a section of the help.

    Attributes:
        needs: The flags of which one must be given for this one to do anything.
        if_repeated: The error message for giving it twice. Without one the last one counts, with a note.
        is_argument: Whether the flag stands for an argument of a Python function, which messages then call by the flag.
        argument: The name of that argument, if it differs both from the flag and from click's name for the option.
        opposite_of: The library's argument that this flag sets to False, if any.
    """

    def __init__(
        self,
        *names: Any,
        section: str,
        needs: str | tuple[str, ...] | None = None,
        if_repeated: str | None = None,
        is_argument: bool = True,
        argument: str | None = None,
        opposite_of: str | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(*names, **settings)
        self.section = section
        self.needs = (needs,) if isinstance(needs, str) else needs or ()
        self.if_repeated = if_repeated
        self.is_argument = is_argument
        self.argument = argument
        self.opposite_of = opposite_of

    @property
    def flag(self) -> str:
        """The first long spelling of the flag."""
        return next(flag for flag in self.opts if flag.startswith("--"))


data_option, model_option, method_option, output_option, layout_option = (
    partial(click.option, cls=SectionOption, section=title) for title in SECTIONS[:-1]
)

seed = method_option(
    "--seed",
    type=int,
    default=0,
    show_default=True,
    help="The seed of the random numbers. Reuse it to repeat a result.",
)


def spellings(options: Iterable[SectionOption]) -> dict[str, Spelling]:
    """Return the flag for each argument of the library. Of two options with one name, the first counts."""
    found: dict[str, Spelling] = {}
    opposites = {}
    for option in options:
        if option.opposite_of:
            opposites[option.opposite_of] = option.flag
        if option.is_argument:
            spelling = Spelling(option.flag, next(iter(option.secondary_opts), None))
            for name in filter(None, (option.name, option.flag[2:].replace("-", "_"), option.argument)):
                found.setdefault(name, spelling)
    return found | {name: found[name]._replace(opposite=flag) for name, flag in opposites.items() if name in found}


def group(*decorators: Decorator) -> Decorator:
    """Return one decorator that adds the options in the order given."""

    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def is_given(value: object) -> bool:
    """Return whether the value of an option without a default came from the user."""
    return value is not None and value is not False and value not in ((), {})


def take(options: Options, *names: str) -> Options:
    """Consume the named options, and return those that aren't None."""
    return {name: value for name in names if (value := options.pop(name)) is not None}


def alternatives(words: Iterable[object]) -> str:
    """Join words as in "a, b or c"."""
    *others, last = map(str, words)
    return f"{', '.join(others)} or {last}" if others else last


def parse_assignments(texts: Iterable[str]) -> list[tuple[str, float]]:
    """Return the name and the number in each NAME=NUMBER, or raise a ValueError."""
    return [(name.strip(), float(value)) for name, _, value in (text.rpartition("=") for text in texts)]


def _assigned(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    try:
        pairs = parse_assignments(texts)
    except ValueError:
        raise click.BadParameter("write NAME=NUMBER, such as phi=0.98") from None
    for name, value in set(pairs) - dict(pairs).items():
        note(f"{option.opts[0]} {name}={value:g} gives way to a later value.")
    return dict(pairs)


def assignment(option: Callable[..., Decorator], flag: str, help: str) -> Decorator:
    """Return a repeatable option of the form NAME=NUMBER, whose value is a dict."""
    return option(flag, multiple=True, metavar="NAME=NUMBER", callback=_assigned, help=f"{help} Repeatable.")
