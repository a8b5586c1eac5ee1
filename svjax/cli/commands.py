"""What all commands share: help in sections, and a word about each flag that would else be ignored."""

import inspect
import os
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import click

from svjax.cli.messages import Messages
from svjax.errors import InputError, message_of, note
from svjax.runtime.progress import waiting

_INTERRUPTED = 130
_SECTIONS = ("Data", "Model", "Method", "Output", "File layout, where svjax can't work it out", "Other")


class Option(click.Option):
    """A flag in a section of the help.

    Attributes:
        needs: The flag without which this one does nothing.
        if_repeated: The error for giving it twice. Otherwise the last one counts, with a note.
        is_argument: Whether the library has an argument of this name, which its messages may mention.
    """

    def __init__(
        self,
        *names: Any,
        section: str,
        needs: str | None = None,
        if_repeated: str | None = None,
        is_argument: bool = True,
        **settings: Any,
    ) -> None:
        super().__init__(*names, **settings)
        self.section, self.needs, self.if_repeated, self.is_argument = section, needs, if_repeated, is_argument


data_option, model_option, method_option, output_option, layout_option = (
    partial(click.option, cls=Option, section=title) for title in _SECTIONS[:-1]
)


def _flag(option: click.Parameter) -> str:
    return next(flag for flag in option.opts if flag.startswith("--"))


def _hush(context: click.Context, _: click.Parameter, quiet: bool) -> None:
    context.meta["quiet"] = context.meta.get("quiet") or quiet


quiet = output_option(
    "-q", "--quiet", is_flag=True, expose_value=False, callback=_hush, help="Print no notes and no progress."
)


class Command(click.Command):
    """A command of svjax. Its `examples` are the words after its name."""

    def __init__(self, *arguments: Any, examples: Sequence[str], **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.examples, self.short_help = examples, inspect.cleandoc(self.help or "").split("\n\n")[0]
        quiet(self)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [option for option in self.get_params(ctx) if isinstance(option, click.Option)]
        for title in _SECTIONS:
            own = [option for option in options if getattr(option, "section", "Other") == title]
            if rows := [row for option in own if (row := option.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=26)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for words in self.examples:
                formatter.write(f"  svjax {self.name} {words}".rstrip() + "\n")

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        given = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        rest = super().parse_args(ctx, args)
        ctx.obj.quiet = ctx.meta["quiet"]
        options = {_flag(option): option for option in self.params if isinstance(option, Option)}
        for flag, option in options.items():
            if given[option] > 1 and not option.multiple and (not option.is_flag or option.secondary_opts):
                if option.if_repeated:
                    raise InputError(f"{flag} is given {given[option]} times. {option.if_repeated}")
                note(f"{flag} is given {given[option]} times, and only the last counts.")
            if given[option] and option.needs and not given[options[option.needs]]:
                note(f"{'/'.join([flag, *option.secondary_opts])} does nothing without {option.needs}.")
        return rest

    def invoke(self, ctx: click.Context) -> Any:
        with waiting("", shown=False) if ctx.obj.quiet else nullcontext():
            return super().invoke(ctx)


def command(*examples: str, name: str | None = None) -> Callable[[Any], Command]:
    """Make a function a command. Its docstring's first paragraph is its summary."""
    return click.command(name, cls=Command, examples=examples)


class Commands(click.Group):
    """The commands, in the order in which they were added."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def flags(self) -> dict[str, str]:
        """The flag for each of the library's arguments."""
        options = [option for command in self.commands.values() for option in command.params]
        options = [option for option in options if isinstance(option, Option) and option.is_argument]
        return {name: _flag(o) for o in options for name in (str(o.name), _flag(o)[2:].replace("-", "_"))}

    def main(self, args: Sequence[str] | None = None, *more: Any, **settings: Any) -> Any:  # type: ignore[override]
        try:
            return super().main(args, *more, **settings)
        except SystemExit as stop:
            # XLA may still be compiling on another thread, and then an orderly exit would abort the process.
            if stop.code == _INTERRUPTED and args is None:
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(_INTERRUPTED)
            raise

    def invoke(self, ctx: click.Context) -> Any:
        ctx.obj = messages = Messages(self.flags())
        with messages.listening():
            try:
                return super().invoke(ctx)
            except InputError as error:
                messages.say("Error", message_of(error))
                ctx.exit(2)
            except KeyboardInterrupt:
                click.echo("Interrupted.", err=True)
                ctx.exit(_INTERRUPTED)
