"""The command `backtest`."""

from typing import Any

import click

import svjax
from svjax.cli import fitting, outputs
from svjax.cli import options as shared


def _date_or_position(text: str | None, index: Any) -> str | int | None:
    """A whole number is a position, unless it is one of the series' years."""
    if text is None or not text.removeprefix("-").isdigit() or int(text) in getattr(index, "year", ()):
        return text
    return int(text)


@click.command()
@shared.data
@shared.model
@click.option("--first", metavar="DATE|POSITION", help="The first forecast; -250 is the last 250 dates.")
@click.option("--window", type=int, help="The length of a moving window.  [default: expanding]")
@click.option("--refit", type=int, help="Dates between fits.  [default: 20]")
@click.option(
    "--level", "levels", type=float, multiple=True, help="Of the value at risk. Repeatable.  [default: 0.99 and 0.95]"
)
@fitting.any_method
@fitting.sampling(draws="250", warmup="50", chains=1)
@fitting.fixing
@outputs.csv
@outputs.plot
@shared.seed
@fitting.progress
@shared.as_json
def backtest(first: str | None, levels: tuple[float, ...], as_json: bool, **options: Any) -> None:
    """Forecast each date of FILE from the dates before it, and test the value at risk."""
    from svjax.display.tables import write_csv
    from svjax.inference.windows import first_position
    from svjax.series.time_index import TimeIndex

    paths = {name: options.pop(name) for name in ("csv", "plot")}
    outputs.check_paths(paths, [options["file"]])
    given, reading = fitting.arguments(options | {"levels": levels or None})
    y = given["y"]
    position = first_position(TimeIndex(y.index), _date_or_position(first, y.index), given.get("window"))
    if reading.mean:  # The whole series' mean would look ahead.
        given["y"] = y - y.iloc[:position].mean()
    result = svjax.backtest(**given, first=position)
    outputs.show(result, as_json)
    if paths["csv"]:
        write_csv(result.to_frame(), paths["csv"])
    outputs.draw(paths["plot"], result.plot)
