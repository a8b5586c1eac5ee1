"""The commands that work on saved results."""

import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import click

import svjax
from svjax.cli import joint, outputs
from svjax.cli import options as shared
from svjax.cli.commands import command, data_option, method_option
from svjax.cli.reading import read_future
from svjax.errors import InputError, announce


def _load_from_standard_input() -> Any:
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "result")).open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        try:
            return svjax.load(path)
        except InputError as error:
            raise InputError(str(error).replace(str(path), "standard input")) from None


def load(path: str, named: bool = False) -> Any:
    """A saved result, with its warnings repeated. If it is one of several, they are `named` after it."""
    result = _load_from_standard_input() if path == "-" else svjax.load(path)
    announce(caveat._replace(message=f"In {path}: " * named + caveat.message) for caveat in result.internals.caveats)
    return result


def is_joint(result: object) -> bool:
    """Whether a result is of several series."""
    from svjax.core.joint.posterior import JointPosterior

    return isinstance(result, JointPosterior)


def _of_portfolio(found: Any, weights: str) -> Any:
    """The forecast of the portfolio that --weights gives."""
    held = joint.read_weights(weights, found.series)
    return found.portfolio(found.minimum_variance_weights() if isinstance(held, str) else held)


@command("fit.nc --report fit.html", "fit.nc --volatility-csv - --annualize 252")
@click.argument("result")
@outputs.of_a_fit
def show(result: str, **options: Any) -> None:
    """Print a saved RESULT, and write its report, plots or tables."""
    wanted, fit = outputs.Outputs(options, result, of_a_fit=True), load(result)
    wanted.require_fit_of(is_joint(fit))
    wanted.deliver_fit(fit)


@command(
    "fit.nc --horizon 20 --annualize 252 --plot fan.png", "fit.nc --weights weights.csv", "fit.nc --given scenario.csv"
)
@click.argument("result")
@data_option("--x-file", metavar="PATH", help="A table of the future regressors, of the mean and of the log variance.")
@shared.layout(needs="--x-file")
@joint.weights()
@data_option("--given", metavar="PATH", help="A VAR's scenario: a table of future values, empty where they are free.")
@method_option("--horizon", type=int, default=10, show_default=True, help="The number of dates ahead.")
@method_option("--level", type=float, help="That of the risk measures, or of a VAR's bands.  [default: 0.99, or 0.95]")
@method_option("--simulations", type=int, help="The number of paths.  [default: up to 100,000]")
@shared.seed
@outputs.of_a_table
@outputs.volatility_csv
@outputs.annualize()
@outputs.covariance_csv
@outputs.plot
@outputs.plot_kind("volatility", "returns", "cumulative", "values", default="volatility, or a VAR's values")
def forecast(result: str, x_file: str | None, weights: str | None, given: str | None, **options: Any) -> None:
    """Forecast volatility, returns and risk from a saved RESULT, or the series of a VAR."""
    wanted, layout = outputs.Outputs(options, result, x_file, weights, given), shared.read_layout(options)
    view, kind = shared.take(options, "level", "annualise"), options.pop("plot_kind")
    fit = load(result)
    wanted.require_fit_of(several := is_joint(fit))
    if weights is not None and not several:
        raise InputError("--weights needs a fit of several series, as from svjax sample --factors.")
    is_var = several and isinstance(fit.model, svjax.VAR)
    if given is not None and not is_var:
        raise InputError("--given needs a VAR, as from svjax sample --var.")
    if is_var and weights is None and "annualise" in view:
        raise InputError("A VAR's forecast is of the series' values, so it takes no --annualize.")
    if kind in (("returns", "cumulative") if is_var and weights is None else ("values",)):
        raise InputError(f"--plot-kind {kind} doesn't suit this forecast. Leave it out.")
    fitted = fit.internals.dataset
    options |= (read_future(x_file, layout, fitted) if x_file else {}) | (
        {"given": svjax.read_table(given)} if given else {}
    )
    whole = fit.forecast(**options)
    found = whole if weights is None else _of_portfolio(whole, weights)
    wanted.deliver(
        partial(found.to_text, **view),
        partial(found.to_dict, **view),
        csv=outputs.csv(partial(found.summary, **view)),
        volatility_csv=outputs.csv(lambda: found.volatility(annualise=view.get("annualise"))),
        covariance_csv=outputs.csv(lambda: whole.covariance()),
        plot=outputs.picture(found.plot, **({"kind": kind} if kind else {})),
    )


@command("normal.nc t.nc --plot both.png")
@click.argument("results", nargs=-1, required=True)
@shared.seed
@outputs.of_a_table
@outputs.plot
def compare(results: tuple[str, ...], seed: int, **options: Any) -> None:
    """Rank saved RESULTS of one series, by evidence or by information criteria.

    The plot overlays their volatilities.
    """
    from svjax.core.display.tables import as_text, format_table, plain_rows

    if len(set(results)) < len(results):
        raise InputError("A result is named twice.")
    wanted, loaded = outputs.Outputs(options, *results), {path: load(path, named=True) for path in results}
    table = svjax.compare(loaded, seed=seed)
    wanted.deliver(
        lambda: as_text([format_table(table)]),
        lambda: {"n_obs": loaded[results[0]].n_obs, "models": plain_rows(table)},
        csv=outputs.csv(lambda: table.rename_axis("model")),
        plot=outputs.picture(lambda ax: svjax.plots.overlay(loaded, ax=ax)),
    )
