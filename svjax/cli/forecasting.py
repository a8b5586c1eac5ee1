"""The command `forecast`."""

from functools import partial
from typing import Any

import click

from svjax.cli import catalogue, choosing, data_options, output_options, outputs
from svjax.cli.commands import command
from svjax.cli.options import data_option, method_option, seed, take
from svjax.cli.reading import read_future
from svjax.cli.saved import load
from svjax.cli.weights import MINIMUM_VARIANCE, read_scenario, read_weights
from svjax.core.command import RETURN_PLOTS
from svjax.errors import InputError

_LEVEL = "The level of the value at risk and the expected shortfall.  [default: 0.99]"


def _of_portfolio(joint: Any, weights: Any) -> Any:
    """Return the forecast of the portfolio that --weights gives."""
    is_derived = isinstance(weights, str) and weights == MINIMUM_VARIANCE
    return joint.portfolio(joint.minimum_variance_weights() if is_derived else weights)


@command()
@click.argument("result")
@data_option("--x-file", metavar="PATH", help="A table of the future regressors, of the mean and of the log variance.")
@data_options.layout(needs=("--x-file", "--weights", "--given"))
@catalogue.offered_options("forecast")
@method_option("--horizon", type=int, default=10, show_default=True, help="The number of dates ahead.")
@method_option("--level", type=float, help=catalogue.with_remarks(_LEVEL, "forecast", "level"))
@method_option("--simulations", type=int, help="The number of simulated paths.  [default: up to 100,000]")
@seed
@output_options.of_a_table
@output_options.volatility_csv
@output_options.annualize()
@output_options.covariance_csv
@output_options.plot
@output_options.plot_kind("forecast")
def forecast(result: str, x_file: str | None, plot_kind: str | None, **options: Any) -> None:
    """Forecast the volatility, the series and their risk from a saved RESULT."""
    wanted = outputs.Outputs(options, result, x_file, *choosing.offered_inputs(options, "forecast"))
    layout = data_options.read_layout(options)
    view = take(options, "level", "annualise")
    fit = load(result)
    kind = catalogue.kind_of(fit.model)
    wanted.require_offered(kind, "forecast")
    offered = choosing.offered_values(options, kind, "forecast", choosing.foreign_to_fit)
    # Under any model, a portfolio's forecast is of one series of returns.
    weights = offered.pop("weights", None)
    if "annualise" in view and weights is None:
        choosing.require_output("annualise", "--annualize", kind, "forecast")
    if plot_kind and plot_kind not in (kind.forecast.plots if weights is None else RETURN_PLOTS):
        raise InputError(f"--plot-kind {plot_kind} doesn't suit this forecast. Leave it out.")
    if x_file:
        options |= read_future(x_file, layout, fit.internals.dataset)
    owner = "--x-file" if x_file else None
    if weights is not None:
        weights = read_weights(weights, fit.y.columns, layout, owner)
    if "given" in offered:
        offered["given"] = read_scenario(offered["given"], fit.y.columns, layout, owner)
    whole = fit.forecast(**options, **choosing.as_keywords(kind.forecast.flags, offered))
    shown = whole if weights is None else _of_portfolio(whole, weights)
    wanted.deliver(
        partial(shown.to_text, **view),
        partial(shown.to_dict, **view),
        csv=outputs.csv(partial(shown.summary, **view)),
        volatility_csv=outputs.csv(lambda: shown.volatility(annualise=view.get("annualise"))),
        covariance_csv=outputs.csv(lambda: whole.covariance()),
        plot=outputs.picture(shown.plot, plot_kind),
    )
