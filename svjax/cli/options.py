"""Groups of options that several commands share, and the objects that they describe."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

import svjax
from svjax.errors import InputError

if TYPE_CHECKING:
    from svjax.io.returns import Reading

Options = dict[str, Any]


def group(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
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
        return {name.strip(): float(value) for name, _, value in (text.rpartition("=") for text in texts)}
    except ValueError:
        raise click.BadParameter("write NAME=NUMBER, such as phi=0.98") from None


def assignment(*names: str, help: str) -> Callable[[Any], Any]:
    """A repeatable option of the form NAME=NUMBER."""
    return click.option(*names, multiple=True, metavar="NAME=NUMBER", callback=_assignments, help=help)


seed = click.option("--seed", type=int, default=0, show_default=True, help="The same seed gives the same result.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")

column = click.option("--column", metavar="NAME", help="The column to read, if there are several.")
returns = group(
    click.option("--prices", is_flag=True, help="The column holds prices: take log returns."),
    click.option("--scale", type=float, default=1.0, help="Multiply the returns; 100 gives percent."),
)
treatment = group(
    click.option("--demean", is_flag=True, help="Subtract the returns' mean."),
    click.option(
        "--zeros",
        type=click.Choice(["auto", "exact", "missing", "rounded"]),
        default="auto",
        help="How to treat zero returns.",
    ),
)
_LAYOUT: dict[str, Any] = {
    "sep": {"metavar": "CHARACTER|tab|whitespace", "help": "The separator."},
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark."},
    "encoding": {"metavar": "NAME", "help": "The text's encoding."},
    "sheet": {"metavar": "NAME", "help": "The spreadsheet's sheet."},
    "skip_rows": {"type": int, "help": "Lines to ignore at the top."},
    "missing": {"multiple": True, "help": "Another marker of a missing value. Repeatable."},
    "date_column": {"metavar": "NAME|none", "help": "The column of dates."},
    "date_format": {"metavar": "FORMAT", "help": "Their strptime format."},
    "duplicates": {"type": click.Choice(["first", "last"]), "help": "The row to keep of a repeated date."},
}
layout = group(
    *(click.option(f"--{name.replace('_', '-')}", **settings) for name, settings in _LAYOUT.items()),
    click.option("--dayfirst/--monthfirst", default=None, help="The order in a date such as 01/02/2024."),
)
data = group(
    click.argument("file", required=False),
    click.option("--example", metavar="NAME", help="Use a bundled series in place of FILE: wti."),
    column,
    returns,
    treatment,
    click.option("--x", multiple=True, metavar="NAME", help="A column to use as a regressor. Repeatable."),
    layout,
)

model = group(
    click.option("--errors", type=click.Choice(["normal", "t"]), help="The law of the returns' errors."),
    click.option("--leverage", is_flag=True, help="Let today's return move tomorrow's volatility."),
    click.option("--dynamics", type=click.Choice(["ar1", "random-walk"]), help="The law of the log variance."),
    click.option("--start", type=click.Choice(["stationary", "estimated"]), help="How the log variance starts."),
    click.option("--constant", is_flag=True, help="Add a constant to the mean."),
    click.option("--ar", type=int, metavar="P", help="Add P lags to the mean."),
)


def read_model(options: Options) -> "svjax.Model":
    """Consume the `model` options."""
    return svjax.Model(**take(options, "errors", "leverage", "dynamics", "start", "constant", "ar"))


def read_layout(options: Options) -> Options:
    """Consume the `layout` options, and return those that were given."""
    return {name: value for name, value in take(options, *_LAYOUT, "dayfirst").items() if value != ()}


def read_data(options: Options) -> tuple[Options, "Reading"]:
    """Consume the `data` options. Return the arguments y, x and zeros of a verb, and how y was made."""
    from svjax.io.returns import Reading
    from svjax.io.series import read_with_regressors

    file, example, regressors, demean = (options.pop(name) for name in ("file", "example", "x", "demean"))
    reading, layout = Reading(**take(options, "column", "prices", "scale")), read_layout(options)
    if (file is None) == (example is None):
        raise InputError("Give either a FILE or --example wti.")
    if example is None:
        y, x, *_ = read_with_regressors(file, regressors, reading._replace(layout=layout))
    elif reading.prices or reading.column or regressors or layout:
        raise InputError("The example is one column of returns, so it takes no --prices, --column, --x or layout.")
    else:
        y, x = reading.returns(svjax.load_example(example)), None
    reading = reading._replace(mean=float(y.mean()) if demean else 0.0)
    return {"y": y - reading.mean, "x": x, "zeros": options.pop("zeros")}, reading
