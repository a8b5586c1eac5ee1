"""The command `backtest`."""

from typing import Any

import svjax
from svjax.cli import catalogue, choosing, data_options, methods, output_options, outputs
from svjax.cli.commands import command
from svjax.cli.options import method_option, seed
from svjax.cli.reading import read_data
from svjax.cli.weights import read_weights

_REFIT = "The number of dates between fits.  [default: 20]"
_LEVEL = "The level of the value at risk. Repeatable.  [default: 0.99 and 0.95]"


def _date_or_position(text: str | None, index: Any) -> str | int | None:
    """Return --first as a position if it is a whole number, unless that is one of the series' years."""
    if text is None or not text.removeprefix("-").isdigit() or int(text) in getattr(index, "year", ()):
        return text
    return int(text)


@command()
@data_options.data
@catalogue.model_options()
@catalogue.prior_options()
@method_option(
    "--first",
    metavar="DATE|POSITION",
    help="The first date to forecast; -250 forecasts the last 250 dates.  [default: the middle one]",
)
@method_option("--window", type=int, help="The number of dates in a moving window.  [default: it expands]")
@method_option("--refit", type=int, help=catalogue.with_remarks(_REFIT, "backtest", "refit"))
@catalogue.offered_options("backtest")
@method_option(
    "--level", "levels", type=float, multiple=True, help=catalogue.with_remarks(_LEVEL, "backtest", "levels")
)
@methods.any_method
@methods.sampling(draws="250", warmup="50 for one series", chains=1)
@seed
@output_options.of_a_table
@output_options.volatility_csv
@output_options.plot
@output_options.progress
def backtest(first: str | None, **options: Any) -> None:
    """Forecast each date of FILE from the dates before it, and test the value at risk or score the forecasts.

    It prints the tests and the mean scores. --csv writes the forecasts and the scores of every date.
    """
    from svjax.core.backtests.windows import first_position
    from svjax.data.time_index import TimeIndex

    wanted = outputs.Outputs(options, options["file"], *choosing.offered_inputs(options, "backtest"))
    chosen = choosing.choose_model(options)
    offered = choosing.offered_values(options, chosen.kind, "backtest", choosing.foreign_flag)
    wanted.require_offered(chosen.kind, "backtest")
    demean = options["demean"]
    options["levels"] = options["levels"] or None
    data = read_data(options, chosen.kind)
    arguments = methods.fit_arguments(options, chosen, data)
    y = data.y
    start = _date_or_position(first, y.index)
    time, rows = TimeIndex(y.index).completed()
    position = first_position(time, start, arguments.get("window"))
    if demean:  # The whole series' mean would look ahead.
        arguments["y"] = y - y[rows < position].mean()
    if len(time.labels) == len(y):  # With skipped dates, the position depends on whether the model fills them.
        start = position
    if "weights" in offered:
        offered["weights"] = read_weights(offered["weights"], y.columns, data.readings[0].layout or {}, "FILE")
    result = svjax.backtest(**arguments, **choosing.as_keywords(chosen.kind.backtest.flags, offered), first=start)
    wanted.deliver(
        result.to_text,
        result.to_dict,
        csv=outputs.csv(result.to_frame),
        summary_csv=outputs.csv(result.summary),
        volatility_csv=outputs.csv(lambda: result.volatility.to_frame("mean")),
        plot=outputs.picture(result.plot),
    )
