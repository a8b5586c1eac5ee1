"""The command `batch`."""

import json
from typing import Any

import click

import svjax
from svjax.cli import fitting, outputs
from svjax.cli import options as shared
from svjax.errors import InputError


def _read(file: str, names: tuple[str, ...], options: shared.Options) -> dict[str, Any]:
    """Each column's returns, or the error that it gives."""
    from svjax.io.returns import require_scale, to_returns
    from svjax.io.tables import opened

    transform, found = shared.take(options, "prices", "scale", "demean"), {}
    require_scale(transform["scale"])
    with opened(file, shared.read_layout(options)) as table:
        for column in map(table.find, names) if names else table.all_numeric():
            try:
                found[column.name] = to_returns(table.values(column), **transform)
            except InputError as error:
                found[column.name] = error
    return found


@click.command()
@click.argument("file")
@click.option("--column", "columns", multiple=True, metavar="NAME", help="Fit only this column. Repeatable.")
@shared.returns
@shared.treatment
@shared.layout
@shared.model
@fitting.any_method
@fitting.sampling()
@fitting.fixing
@click.option("--out", metavar="FOLDER", help="Write each series here as it finishes. A rerun does only the rest.")
@click.option("--save-results/--no-save-results", default=True, help="Whether --out gets each whole result too.")
@click.option("--executor", metavar="ADDRESS", help="A Dask scheduler.  [default: this machine]")
@outputs.csv
@shared.seed
@fitting.progress
@shared.as_json
def batch(file: str, columns: tuple[str, ...], csv: str | None, as_json: bool, **options: Any) -> None:
    """Fit every numeric column of FILE, and print one summary with a status for each."""
    from svjax.display.tables import format_table, plain_rows, write_csv

    outputs.check_paths({"csv": csv}, [file])
    table, verb = (
        _read(file, columns, options),
        svjax.fit_many if options["method"] in fitting.ESTIMATORS else svjax.sample_many,
    )
    summary = verb(table, **fitting.settings(options))
    if csv:
        write_csv(summary.set_index("series"), csv)
    if as_json:
        click.echo(json.dumps({"rows": list(plain_rows(summary).values())}, allow_nan=False))
    else:
        click.echo(format_table(summary.iloc[:, :7]).to_string(index=False))
        for name, message in summary[["series", "message"]].drop_duplicates().to_numpy():
            if message:
                click.echo(f"{name}: {message}", err=True)
    if (summary["status"] == "failed").all():
        raise InputError("Every series failed.")
