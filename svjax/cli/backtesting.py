"""The command `backtest`."""

from typing import Any

import svjax
from svjax.cli import fitting, joint, outputs
from svjax.cli import options as shared
from svjax.cli.commands import command, method_option
from svjax.errors import InputError


def _date_or_position(text: str | None, index: Any) -> str | int | None:
    """A whole number is a position, unless it is one of the series' years."""
    if text is None or not text.removeprefix("-").isdigit() or int(text) in getattr(index, "year", ()):
        return text
    return int(text)


@command(
    "--example wti --from 2015 --first -250",
    "prices.csv --prices --scale 100 --level 0.95 --plot var.png",
    "prices.csv --prices --scale 100 --factors 3 --weights weights.csv",
    "--example us --var 4 --first 2015 --horizon 4",
)
@shared.data
@shared.model
@joint.model
@joint.priors
@joint.weights("  [default: equal]")
@method_option(
    "--first", metavar="DATE|POSITION", help="The first forecast; -250 is the last 250 dates.  [default: the middle]"
)
@method_option("--window", type=int, help="The length of a moving window.  [default: expanding]")
@method_option("--refit", type=int, help="Dates between fits.  [default: 20, or 4 for a VAR]")
@method_option("--horizon", type=int, help="A VAR: the most steps ahead to score.  [default: 1]")
@method_option(
    "--level", "levels", type=float, multiple=True, help="Of the value at risk. Repeatable.  [default: 0.99 and 0.95]"
)
@fitting.any_method
@fitting.sampling(draws="250", warmup="50 for one series", chains=1)
@fitting.fixing
@shared.seed
@outputs.of_a_table
@outputs.volatility_csv
@outputs.plot
@fitting.progress
def backtest(first: str | None, levels: tuple[float, ...], weights: str | None, **options: Any) -> None:
    """Forecast each date of FILE from the dates before it, and test the value at risk or score a VAR.

    The result's table has a row for each date. The table that is printed has the tests.
    """
    from svjax.core.backtests.windows import first_position
    from svjax.data.time_index import TimeIndex

    wanted = outputs.Outputs(options, options["file"], weights)
    if weights is not None and not joint.is_wanted(options):
        raise InputError("--weights needs a model of several series. Add --factors.")
    if options["var"] is None and options["horizon"] is not None:
        raise InputError("--horizon needs --var. Other models are tested one step ahead.")
    if options["var"] is not None and "volatility_csv" in wanted.paths:
        raise InputError("A VAR's backtest is of the series' values, so it takes no --volatility-csv. Use --csv.")
    given, _ = fitting.arguments(options | {"levels": levels or None})
    y = given["y"]
    position = first_position(TimeIndex(y.index), _date_or_position(first, y.index), given.get("window"))
    if options["demean"]:  # The whole series' mean would look ahead.
        given["y"] = y - y.iloc[:position].mean()
    if weights is not None:
        given["weights"] = joint.read_weights(weights, y.columns)
    result = svjax.backtest(**given, first=position)
    wanted.deliver(
        result.to_text,
        result.to_dict,
        csv=outputs.csv(result.to_frame),
        summary_csv=outputs.csv(result.summary),
        volatility_csv=outputs.csv(lambda: result.volatility.to_frame("mean")),
        plot=outputs.picture(result.plot),
    )
