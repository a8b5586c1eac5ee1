"""The commands that work on saved results."""

import json
from functools import partial
from typing import Any

import click

import svjax
from svjax.cli import options as shared
from svjax.cli import outputs
from svjax.errors import InputError


def load(path: str) -> Any:
    """A saved result, with its warnings repeated."""
    result = svjax.load(path)
    for message in result.warnings:
        click.echo(f"Warning: {message}", err=True)
    return result


@click.command()
@click.argument("result")
@outputs.of_a_result
@shared.as_json
def show(result: str, **options: Any) -> None:
    """Print a saved RESULT, and write its report, plots or tables."""
    outputs.delivery(options, result)(load(result))


@click.command()
@click.argument("result")
@click.option("--horizon", type=int, default=10, show_default=True, help="The number of dates ahead.")
@click.option("--level", type=float, default=0.99, show_default=True, help="The level of the risk measures.")
@click.option("--annualise", type=float, metavar="PERIODS", help="Annualise volatility, such as with 252.")
@click.option("--x-file", metavar="PATH", help="A table of the future regressors.")
@shared.layout
@click.option("--simulations", type=int, help="The number of paths.  [default: up to 100,000]")
@outputs.csv
@outputs.plot
@click.option("--plot-kind", type=click.Choice(["volatility", "returns", "cumulative"]), default="volatility")
@shared.seed
@shared.as_json
def forecast(result: str, x_file: str | None, as_json: bool, plot_kind: str, **options: Any) -> None:
    """Forecast volatility, returns and risk from a saved RESULT."""
    from svjax.display.tables import write_csv

    paths, view = ({name: options.pop(name) for name in names} for names in (("csv", "plot"), ("level", "annualise")))
    outputs.check_paths(paths, [result, x_file])
    layout = shared.read_layout(options)
    found = load(result).forecast(x=x_file and svjax.read_table(x_file, **layout), **options)
    outputs.show(found, as_json, **view)
    if paths["csv"]:
        write_csv(found.summary(**view), paths["csv"])
    outputs.draw(paths["plot"], found.plot, kind=plot_kind)


@click.command()
@click.argument("results", nargs=-1, required=True)
@outputs.csv
@click.option("--plot", metavar="PATH", help="Overlay their volatilities in a .png, .pdf or .svg file.")
@shared.seed
@shared.as_json
def compare(results: tuple[str, ...], seed: int, as_json: bool, **paths: Any) -> None:
    """Rank saved RESULTS of one series, by evidence or by information criteria."""
    from svjax.display.tables import format_table, plain_rows, write_csv

    if len(set(results)) < len(results):
        raise InputError("A result is named twice.")
    outputs.check_paths(paths, list(results))
    loaded = {path: load(path) for path in results}
    table = svjax.compare(loaded, seed=seed)
    found = {"n_obs": loaded[results[0]].n_obs, "models": plain_rows(table)}
    click.echo(json.dumps(found, allow_nan=False) if as_json else format_table(table).to_string())
    if paths["csv"]:
        write_csv(table.rename_axis("model"), paths["csv"])
    if paths["plot"]:
        outputs.draw(paths["plot"], partial(svjax.plots.overlay, loaded))
