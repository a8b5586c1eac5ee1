"""The command `batch`."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

import svjax
from svjax.cli import catalogue, data_options, messages, methods, output_options, outputs
from svjax.cli.choosing import choose_model
from svjax.cli.commands import command
from svjax.cli.options import method_option, output_option, seed
from svjax.cli.reading import read_each
from svjax.errors import Caveat, DataWarning, InputError, announce
from svjax.messages import Message

if TYPE_CHECKING:
    from svjax.core.family import Family
    from svjax.io.series import ReadSeries

_MOST_WARNINGS = 5
_PRINTED_COLUMNS = 7


def _warn_about_the_data(table: dict[str, "ReadSeries"], family: "Family", model: object, zeros: str) -> None:
    """Say before the first fit what the summary would say only after the last."""
    from svjax.io.notes import some

    names: dict[str, list[str]] = {}
    for name, series in table.items():
        with suppress(InputError):  # The summary gives each failure.
            _, caveats = family.checked_data(series.y, model, series.x, None, zeros)
            for caveat in caveats:
                names.setdefault(caveat.message, []).append(repr(name))
    found: list[str] = [Message(f"In {some(names[message], _MOST_WARNINGS)}: ", message) for message in names]
    if more := len(found[_MOST_WARNINGS:]):
        found[_MOST_WARNINGS:] = [f"The series' messages have {more:,} more about the data."]
    announce(Caveat(DataWarning, message) for message in found)


@command("rates.csv --prices --scale 100 --out fits", "crsp.csv --by TICKER --values PRC --prices --method exact")
@click.argument("file")
@data_options.columns
@data_options.returns
@data_options.span
@data_options.regressors
@data_options.layout()
@catalogue.model_options(catalogue.OF_ONE_SERIES)
@catalogue.prior_options(catalogue.OF_ONE_SERIES)
@methods.any_method
@methods.sampling()
@method_option("--executor", metavar="ADDRESS", help="A Dask scheduler.  [default: this machine]")
@method_option("--batch-size", type=int, help="Series in one vmapped batch.  [default: none on a CPU]")
@seed
@output_option("--out", metavar="FOLDER", help="Save each series' result here. A rerun does only the rest.")
@output_option("--overwrite", is_flag=True, needs="--out", help="Start afresh, in place of the folder's batch.")
@output_option(
    "--save-results/--no-save-results",
    default=True,
    needs="--out",
    help="Whether the folder gets each whole result too.  [default: it does]",
)
@output_options.tables
@output_options.as_json
@output_options.progress
def batch(out: str | None, **options: Any) -> None:
    """Fit every numeric column of FILE, and print one summary with a status for each."""
    from svjax.core.display.tables import as_text, format_table, plain_rows

    if out == outputs.STANDARD_OUTPUT:
        raise InputError("A batch's --out is a folder. Use --csv - for its summary on standard output.")
    wanted = outputs.Outputs(options, options["file"])
    chosen = choose_model(options)
    table = read_each(options)
    readable = {name: series for name, series in table.items() if not isinstance(series, InputError)}
    verb = svjax.fit_many if options["method"] in methods.ESTIMATORS else svjax.sample_many
    settings = methods.fit_settings(options, chosen, next(iter(readable.values()), None))
    _warn_about_the_data(readable, catalogue.family(chosen.kind), settings["model"], settings["zeros"])
    summary = verb(table, out=out, **settings)  # type: ignore[arg-type]

    def text() -> str:
        for name, message in dict.fromkeys(zip(summary["series"], summary["message"], strict=True)):
            if message:
                messages.current().say(name, message)
        rows = summary.iloc[:, :_PRINTED_COLUMNS].set_index("series").rename_axis(None)
        return as_text([format_table(rows).rename_axis(columns="series")])

    record = {"rows": list(plain_rows(summary).values())}
    wanted.deliver(text, lambda: record, csv=outputs.csv(lambda: summary.set_index("series")))
    if (summary["status"] == "failed").all():
        raise InputError("Every series failed.")
