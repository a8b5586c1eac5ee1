"""The options that say what to print and to write. Each flag means the same in every command."""

import click

from svjax.cli import catalogue
from svjax.cli.options import Decorator, alternatives, group, output_option


def _path(flag: str, help: str) -> Decorator:
    return output_option(flag, metavar="PATH", help=help)


def plot_kind(task: catalogue.Task) -> Decorator:
    """Return the option that chooses among all models' plots of a fit or of a forecast."""
    kinds = catalogue.plots(task)
    help = catalogue.with_remarks(f"What to draw: {alternatives(kinds)}.  [default: {kinds[0]}]", task, "plot_kind")
    return output_option("--plot-kind", type=click.Choice(kinds), metavar="KIND", needs="--plot", help=help)


def annualize(needs: str | None = None) -> Decorator:
    """Return the option that makes volatility annual. `needs` is the flag without which it does nothing."""
    help = "Make the volatility annual, given the number of periods in a year, such as 252."
    return output_option(
        "--annualize", "--annualise", "annualise", type=float, metavar="PERIODS", needs=needs, help=help
    )


as_json = output_option("--json", "as_json", is_flag=True, help="Print one JSON object.")
progress = output_option(
    "--progress/--no-progress", default=None, help="Show a progress bar.  [default: in a terminal]"
)
plot = _path("--plot", "Draw to a .png, .pdf or .svg file.")
volatility_csv = _path("--volatility-csv", "Write the volatility on each date as CSV.")
covariance_csv = _path(
    "--covariance-csv", "Write the covariance matrix as CSV: on a fit's last date, or on a forecast's first."
)
tables = group(
    _path("--csv", "Write the result's table as CSV. Any PATH may be - for standard output."),
    _path("--summary-csv", "Write the table that is printed as CSV."),
)
of_a_table = group(_path("--out", "Save the result, which is a table, as CSV."), tables, as_json)
of_a_fit = group(
    _path("--out", "Save the result as netCDF, for the other commands."),
    tables,
    volatility_csv,
    annualize(needs="--volatility-csv"),
    covariance_csv,
    _path("--report", "Write an HTML report."),
    plot,
    plot_kind("fit"),
    as_json,
)
