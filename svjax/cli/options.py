"""Groups of options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

import svjax
from svjax.cli.commands import data_option, layout_option, method_option, model_option
from svjax.errors import note

Options = dict[str, Any]
Decorator = Callable[[Any], Any]


def group(*decorators: Decorator) -> Decorator:
    """One decorator that adds the options in the order given."""

    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def take(options: Options, *names: str) -> Options:
    """Remove the named options, and return those that were given."""
    return {name: value for name in names if (value := options.pop(name)) is not None}


def _assignments(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    try:
        pairs = [(name.strip(), float(value)) for name, _, value in (text.rpartition("=") for text in texts)]
    except ValueError:
        raise click.BadParameter("write NAME=NUMBER, such as phi=0.98") from None
    for name, value in set(pairs) - dict(pairs).items():
        note(f"{option.opts[0]} {name}={value:g} gives way to a later value.")
    return dict(pairs)


def assignment(option: Callable[..., Decorator], flag: str, help: str) -> Decorator:
    """A repeatable option of the form NAME=NUMBER."""
    return option(flag, multiple=True, metavar="NAME=NUMBER", callback=_assignments, help=f"{help} Repeatable.")


def _conditions(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name, equals, value in (text.partition("=") for text in texts):
        if not (name and equals):
            raise click.BadParameter("write COLUMN=VALUE, such as TICKER=IBM")
        found.setdefault(name.strip(), []).append(value.strip())
    return found


seed = method_option("--seed", type=int, default=0, show_default=True, help="The same seed gives the same result.")

ONE_COLUMN = (
    "The model takes one series. Use svjax batch to fit each, svjax sample --factors to fit them together, or --x for "
    "a regressor."
)
column = data_option(
    "-c",
    "--column",
    metavar="NAME",
    help="The column to read.  [default: the only one]",
    if_repeated=ONE_COLUMN,
)
columns = data_option(
    "-c", "--column", "columns", multiple=True, metavar="NAME", help="A column to read. Repeatable.  [default: all]"
)
returns = group(
    data_option("--prices", is_flag=True, help="The column holds prices: take log returns."),
    data_option("--scale", type=float, default=1.0, help="Multiply the returns; 100 gives percent.  [default: 1]"),
    data_option("--demean", is_flag=True, help="Subtract the returns' mean."),
    data_option(
        "--zeros",
        type=click.Choice(["auto", "exact", "missing", "rounded"]),
        default="auto",
        show_default=True,
        help="How to treat zero returns.",
    ),
)
until = data_option("--to", "until", metavar="DATE", help="The last date. 2019 or 2019-06 counts in full.")
span = group(data_option("--from", "since", metavar="DATE", help="The first date, such as 2015 or 2015-03-02."), until)

_STACKING: Options = {
    "where": {
        "multiple": True,
        "metavar": "COLUMN=VALUE",
        "callback": _conditions,
        "help": "In a long table, read only these rows. Repeatable.",
    },
    "by": {"multiple": True, "metavar": "COLUMN", "help": "In a long table, the series' names. Repeatable."},
    "values": {"metavar": "COLUMN", "help": "With --by, the series' values."},
}
_LAYOUT: Options = {
    "sep": {"metavar": "CHARACTER", "help": "The separator: a character, tab or whitespace."},
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark."},
    "encoding": {"metavar": "NAME", "help": "The text's encoding, such as gbk."},
    "sheet": {"metavar": "NAME", "help": "The spreadsheet's sheet."},
    "skip_rows": {"type": int, "help": "Lines to ignore at the top."},
    "missing": {"multiple": True, "help": "Another marker of a missing value. Repeatable."},
    "date_column": {"metavar": "NAME|none", "help": "The column of dates."},
    "date_format": {"metavar": "FORMAT", "help": "Their strptime format, such as %y%m%d."},
    "duplicates": {"type": click.Choice(["first", "last"]), "help": "The row to keep of a repeated date."},
}


def layout(needs: str | None = None) -> Decorator:
    """The options of `read_table`, for the file that the flag `needs` names if that is no argument."""
    return group(
        *(data_option(f"--{name}", needs=needs, **settings) for name, settings in _STACKING.items()),
        *(layout_option(f"--{name.replace('_', '-')}", needs=needs, **settings) for name, settings in _LAYOUT.items()),
        layout_option("--dayfirst/--monthfirst", needs=needs, default=None, help="The order in 01/02/2024."),
    )


def read_layout(options: Options) -> Options:
    """Consume the `layout` options, and return those that were given."""
    given = take(options, *_STACKING, *_LAYOUT, "dayfirst")
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in given.items()
        if value not in ((), {})
    }


regressors = group(
    *(
        data_option(flag, multiple=True, metavar="NAME", help=f"{help} Repeatable.")
        for flag, help in {
            "--x": "A column to use as a regressor of the mean.",
            "--volatility-x": "A regressor of the log variance. Words become dummies.",
            "--volatility-dummies": "The same, for numbers that stand for categories.",
        }.items()
    )
)
data = group(
    click.argument("file", required=False),
    data_option("--example", metavar="NAME", help="Use bundled data in place of FILE: wti, or the table ecb or us."),
    data_option(
        "-c",
        "--column",
        multiple=True,
        metavar="NAME",
        help="The column to read. Repeatable for a model of several series.  [default: the only one, or all]",
    ),
    returns,
    span,
    regressors,
    layout(),
)

#: Each argument of `Model` that has a flag.
MODEL: Options = {
    "errors": {"type": click.Choice(["normal", "t"]), "help": "The law of the returns' errors.  [default: normal]"},
    "skew": {"is_flag": True, "help": "Let the errors be asymmetric."},
    "leverage": {"is_flag": True, "help": "Let today's return move tomorrow's volatility."},
    "dynamics": {"type": click.Choice(["ar1", "random-walk"]), "help": "The log variance's law.  [default: ar1]"},
    "start": {
        "type": click.Choice(["stationary", "estimated"]),
        "help": "How the log variance starts.  [default: stationary, if it can]",
    },
    "constant": {"is_flag": True, "help": "Add a constant to the mean."},
    "ar": {"type": int, "metavar": "P", "help": "Add P lags to the mean.  [default: 0]"},
    "in_mean": {"type": click.Choice(["volatility", "variance"]), "help": "Add a risk premium to the mean."},
}
model = group(*(model_option(f"--{name.replace('_', '-')}", **settings) for name, settings in MODEL.items()))


def read_model(options: Options) -> "svjax.Model":
    """Consume the `model` options."""
    return svjax.Model(**take(options, *MODEL))
