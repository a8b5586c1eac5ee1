"""What all commands share: help in sections, exit codes, and a note about any flag that has no effect."""

import inspect
import os
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import click

from svjax.cli import catalogue
from svjax.cli.messages import Speaker, escape_unprintable
from svjax.cli.options import SECTIONS, SectionOption, alternatives, output_option, spellings
from svjax.cli.wording import Spelling
from svjax.errors import InputError, message_of, note
from svjax.runtime.progress import waiting

_EXIT_ON_BAD_INPUT = 2
_EXIT_ON_INTERRUPT = 130


def _hush(context: click.Context, _: click.Parameter, quiet: bool) -> None:
    """Remember --quiet, whether it comes before or after the command's name."""
    context.meta["quiet"] = context.meta.get("quiet") or quiet


quiet = output_option(
    "-q", "--quiet", is_flag=True, expose_value=False, callback=_hush, help="Print no notes and no progress."
)


class Command(click.Command):
    """A command of svjax.

    Attributes:
        examples: The words after the command's name in each example of the help. The models' examples come last.
    """

    def __init__(self, *arguments: Any, examples: Sequence[str], **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.examples = [*examples, *catalogue.examples(str(self.name))]
        self.short_help = inspect.cleandoc(self.help or "").split("\n\n")[0]
        quiet(self)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [option for option in self.get_params(ctx) if isinstance(option, click.Option)]
        for title in SECTIONS:
            own = [option for option in options if getattr(option, "section", SECTIONS[-1]) == title]
            if rows := [row for option in own if (row := option.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=26)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for words in self.examples:
                formatter.write(f"  svjax {self.name} {words}".rstrip() + "\n")

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parse the command line, and tell the user of each flag that is overridden or has no effect."""
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        times = Counter(given)
        rest = super().parse_args(ctx, args)
        ctx.obj.quiet = ctx.meta["quiet"]
        options = {option.flag: option for option in self.params if isinstance(option, SectionOption)}
        for flag, option in options.items():
            if times[option] > 1 and not option.multiple and (not option.is_flag or option.secondary_opts):
                if option.if_repeated:
                    raise InputError(f"{flag} is given {times[option]} times. {option.if_repeated}")
                note(f"{flag} is given {times[option]} times, and only the last counts.")
            if times[option] and option.needs and not any(times[options[needed]] for needed in option.needs):
                note(f"{'/'.join([flag, *option.secondary_opts])} does nothing without {alternatives(option.needs)}.")
        return rest

    def invoke(self, ctx: click.Context) -> Any:
        # A wait that is not shown hides the progress of all waits inside it.
        with waiting("", shown=False) if ctx.obj.quiet else nullcontext():
            return super().invoke(ctx)


def command(*examples: str, name: str | None = None) -> Callable[[Any], Command]:
    """Return a decorator that makes a function a command. The docstring's first paragraph is its summary."""
    return click.command(name, cls=Command, examples=examples)


class Commands(click.Group):
    """The commands, in the order in which they were added."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def flags(self) -> dict[str, Spelling]:
        """Return the flag for each argument of the library, so that messages can name the flag in its place."""
        parameters = [parameter for command in self.commands.values() for parameter in command.params]
        return spellings(option for option in parameters if isinstance(option, SectionOption))

    def main(self, args: Sequence[str] | None = None, *more: Any, **settings: Any) -> Any:  # type: ignore[override]
        escape_unprintable()
        try:
            return super().main(args, *more, **settings)
        except SystemExit as stop:
            # XLA may still be compiling on another thread, and then an orderly exit would abort the process.
            # A caller that passes its own `args` is Python code, whose process must go on.
            if stop.code == _EXIT_ON_INTERRUPT and args is None:
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(_EXIT_ON_INTERRUPT)
            raise

    def invoke(self, ctx: click.Context) -> Any:
        ctx.obj = speaker = Speaker(self.flags())
        with speaker.listening():
            try:
                return super().invoke(ctx)
            except InputError as error:
                speaker.say("Error", message_of(error))
                ctx.exit(_EXIT_ON_BAD_INPUT)
            except KeyboardInterrupt:
                click.echo("Interrupted.", err=True)
                ctx.exit(_EXIT_ON_INTERRUPT)
