"""The command `batch`."""

from contextlib import suppress
from typing import Any

import click

import svjax
from svjax.cli import fitting, messages, outputs
from svjax.cli import options as shared
from svjax.cli.commands import command, method_option, output_option
from svjax.cli.reading import read_each
from svjax.errors import Caveat, DataWarning, InputError, announce

_MOST_WARNINGS = 5


def _warn_about_the_data(table: dict[str, Any], model: "svjax.Model", zeros: str) -> None:
    """Say before the first fit what the summary would say only after the last."""
    from svjax.data.checks import prepare
    from svjax.io.notes import some

    names: dict[str, list[str]] = {}
    for name, series in table.items():
        with suppress(InputError):  # The summary gives each failure.
            for caveat in [] if isinstance(series, InputError) else prepare(series.y, model, series.x, zeros)[1]:
                names.setdefault(caveat.message, []).append(repr(name))
    found = [f"In {some(names[message], _MOST_WARNINGS)}: {message}" for message in names]
    if more := len(found[_MOST_WARNINGS:]):
        found[_MOST_WARNINGS:] = [f"The series' messages have {more:,} more about the data."]
    announce(Caveat(DataWarning, message) for message in found)


@command("rates.csv --prices --scale 100 --out fits", "crsp.csv --by TICKER --values PRC --prices --method exact")
@click.argument("file")
@shared.columns
@shared.returns
@shared.span
@shared.regressors
@shared.layout()
@shared.model
@fitting.any_method
@fitting.sampling()
@fitting.fixing
@method_option("--executor", metavar="ADDRESS", help="A Dask scheduler.  [default: this machine]")
@shared.seed
@output_option("--out", metavar="FOLDER", help="Save each series' result here. A rerun does only the rest.")
@output_option("--overwrite", is_flag=True, needs="--out", help="Start afresh, in place of the folder's batch.")
@output_option(
    "--save-results/--no-save-results",
    default=True,
    needs="--out",
    help="Whether the folder gets each whole result too.  [default: it does]",
)
@outputs.tables
@outputs.as_json
@fitting.progress
def batch(out: str | None, **options: Any) -> None:
    """Fit every numeric column of FILE, and print one summary with a status for each."""
    from svjax.core.display.tables import as_text, format_table, plain_rows

    if out == outputs.STANDARD_OUTPUT:
        raise InputError("A batch's --out is a folder. Use --csv - for its summary on standard output.")
    wanted, table = outputs.Outputs(options, options["file"]), read_each(options)
    verb = svjax.fit_many if options["method"] in fitting.ESTIMATORS else svjax.sample_many
    settings = fitting.settings(options, next((one for one in table.values() if not isinstance(one, InputError)), None))
    _warn_about_the_data(table, settings["model"], settings["zeros"])
    summary = verb(table, out=out, **settings)  # type: ignore[arg-type]

    def text() -> str:
        for name, message in summary[["series", "message"]].drop_duplicates().to_numpy():
            if message:
                messages.current().say(name, message)
        rows = summary.iloc[:, :7].set_index("series").rename_axis(None)
        return as_text([format_table(rows).rename_axis(columns="series")])

    record = {"rows": list(plain_rows(summary).values())}
    wanted.deliver(text, lambda: record, csv=outputs.csv(lambda: summary.set_index("series")))
    if (summary["status"] == "failed").all():
        raise InputError("Every series failed.")
