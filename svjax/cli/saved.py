"""Load saved results, and the commands that only present them: `show` and `compare`."""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import click

import svjax
from svjax.cli import catalogue, output_options, outputs
from svjax.cli.commands import command
from svjax.cli.options import seed
from svjax.errors import InputError, announce, message_of
from svjax.messages import Message


def _load_from_standard_input() -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result")
        with path.open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        try:
            return svjax.load(path)
        except InputError as error:
            parts = message_of(error).parts
            renamed = [part.replace(str(path), "standard input") if isinstance(part, str) else part for part in parts]
            raise InputError(*renamed) from None


def load(path: str, named: bool = False) -> Any:
    """Return a saved result, and repeat its warnings. If `named`, each of them starts with the path."""
    result = _load_from_standard_input() if path == "-" else svjax.load(path)
    source = f"In {path}: " if named else ""
    announce(caveat._replace(message=Message(source, caveat.message)) for caveat in result.internals.caveats)
    return result


@command("fit.nc --report fit.html", "fit.nc --volatility-csv - --annualize 252")
@click.argument("result")
@output_options.of_a_fit
def show(result: str, **options: Any) -> None:
    """Print a saved RESULT, and write its report, plots or tables."""
    wanted = outputs.FitOutputs(options, result)
    fit = load(result)
    wanted.require_fit_of(catalogue.kind_of(fit.model), fit.model)
    wanted.deliver_fit(fit)


@command("normal.nc t.nc --plot both.png")
@click.argument("results", nargs=-1, required=True)
@seed
@output_options.of_a_table
@output_options.plot
def compare(results: tuple[str, ...], **options: Any) -> None:
    """Rank saved RESULTS of one series, by evidence or by information criteria.

    The plot overlays their volatilities.
    """
    from svjax.core.display.tables import as_text, format_table, plain_rows

    if len(set(results)) < len(results):
        raise InputError("A result is named twice.")
    wanted = outputs.Outputs(options, *results)
    loaded = {path: load(path, named=True) for path in results}
    table = svjax.compare(loaded, seed=options["seed"])
    wanted.deliver(
        lambda: as_text([format_table(table)]),
        lambda: {"n_obs": loaded[results[0]].n_obs, "models": plain_rows(table)},
        csv=outputs.csv(lambda: table.rename_axis("model")),
        plot=outputs.picture(lambda ax: svjax.plots.overlay(loaded, ax=ax)),
    )
