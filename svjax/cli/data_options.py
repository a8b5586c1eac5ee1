"""The options that say which data to read, and how."""

import click

from svjax.cli import catalogue
from svjax.cli.options import Decorator, Options, data_option, group, layout_option, take
from svjax.core.command import as_flag

#: The advice for a user who gives several columns to a model of one series.
ONE_COLUMN = (
    f"The model takes one series. Use svjax batch to fit each, svjax sample {catalogue.OF_SEVERAL_SERIES[0].switch} to "
    "fit them together, or --x for a regressor."
)

column = data_option(
    "-c", "--column", metavar="NAME", help="The column to read.  [default: the only one]", if_repeated=ONE_COLUMN
)
columns = data_option(
    "-c", "--column", "columns", multiple=True, metavar="NAME", help="A column to read. Repeatable.  [default: all]"
)
returns = group(
    data_option("--prices", is_flag=True, help="The column holds prices: take log returns."),
    data_option(
        "--scale", type=float, default=1.0, help="Multiply the returns by this; 100 gives percent.  [default: 1]"
    ),
    data_option("--demean", is_flag=True, help="Subtract the returns' mean."),
    data_option(
        "--zeros",
        type=click.Choice(["auto", "exact", "missing", "rounded"]),
        default="auto",
        show_default=True,
        help="How to treat zero returns.",
    ),
)
until = data_option(
    "--to", "until", metavar="DATE", help="The last date to read. 2019 or 2019-06 includes that whole year or month."
)
span = group(
    data_option("--from", "since", metavar="DATE", help="The first date to read, such as 2015 or 2015-03-02."), until
)


def _conditions(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, list[str]]:
    """Parse each COLUMN=VALUE of --where, and return the values for each column."""
    found: dict[str, list[str]] = {}
    for name, equals, value in (text.partition("=") for text in texts):
        if not (name and equals):
            raise click.BadParameter("write COLUMN=VALUE, such as TICKER=IBM")
        found.setdefault(name.strip(), []).append(value.strip())
    return found


_STACKING: Options = {
    "where": {
        "multiple": True,
        "metavar": "COLUMN=VALUE",
        "callback": _conditions,
        "help": "In a long table, read only the rows with this value. Repeatable.",
    },
    "by": {
        "multiple": True,
        "metavar": "COLUMN",
        "help": "In a long table, the column of the series' names. Repeatable.",
    },
    "values": {
        "metavar": "COLUMN",
        "help": "With --by, the column of values. Under a header of several rows, the field to read, such as Close.",
    },
}
_LAYOUT: Options = {
    "sep": {"metavar": "CHARACTER", "help": "The separator: a character, tab or whitespace."},
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark."},
    "encoding": {"metavar": "NAME", "help": "The text's encoding, such as gbk."},
    "sheet": {"metavar": "NAME", "help": "The sheet to read from a spreadsheet."},
    "skip_rows": {"type": int, "help": "The number of lines to ignore at the top."},
    "missing": {"multiple": True, "help": "Another marker of a missing value. Repeatable."},
    "date_column": {"metavar": "NAME|none", "help": "The column of dates."},
    "date_format": {"metavar": "FORMAT", "help": "The dates' strptime format, such as %y%m%d."},
    "frequency": {
        "metavar": "NAME",
        "help": "In a file of mixed frequencies, the rows to read: yearly, half-yearly, quarterly or monthly.",
    },
    "duplicates": {"type": click.Choice(["first", "last"]), "help": "Which row to keep when a date is repeated."},
}


def layout(needs: tuple[str, ...] = ()) -> Decorator:
    """Return the options of `read_table`. In a command without a FILE, `needs` lists the flags that name a file."""
    return group(
        *(data_option(as_flag(name), needs=needs, **settings) for name, settings in _STACKING.items()),
        *(layout_option(as_flag(name), needs=needs, **settings) for name, settings in _LAYOUT.items()),
        layout_option(
            "--dayfirst/--monthfirst",
            needs=needs,
            default=None,
            help="Whether 01/02/2024 starts with the day or the month.",
        ),
    )


def read_layout(options: Options) -> Options:
    """Consume the `layout` options, and return those that were given."""
    given = take(options, *_STACKING, *_LAYOUT, "dayfirst")
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in given.items()
        if value not in ((), {})
    }


_REGRESSORS = {
    "--x": "A column to use as a regressor of the mean.",
    "--volatility-x": "A column to use as a regressor of the log variance. Text becomes dummies.",
    "--volatility-dummies": "A column of numbered categories, to use as dummies in the log variance.",
}
regressors = group(
    *(
        data_option(flag, multiple=True, metavar="NAME", help=f"{help} Repeatable.")
        for flag, help in _REGRESSORS.items()
    )
)
data = group(
    click.argument("file", required=False),
    data_option("--example", metavar="NAME", help="Use bundled data in place of FILE: wti, or the table ecb or us."),
    data_option(
        "-c",
        "--column",
        "columns",
        multiple=True,
        metavar="NAME",
        help="The column to read. Repeatable for a model of several series.  [default: the only one, or all]",
    ),
    returns,
    span,
    regressors,
    layout(),
)
