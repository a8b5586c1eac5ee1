"""The command `update`."""

from typing import Any

import click

from svjax.cli import options as shared
from svjax.cli import outputs
from svjax.cli.saved import load
from svjax.errors import InputError, note


@click.command()
@click.argument("result")
@click.argument("file")
@shared.column
@click.option("--prices/--returns", default=None, help="What the column holds.  [default: as in the fit]")
@click.option("--scale", type=float, help="Multiply the returns.  [default: as in the fit]")
@shared.layout
@outputs.of_a_result
@shared.as_json
def update(result: str, file: str, **options: Any) -> None:
    """Take the new observations in FILE into a saved RESULT, without a refit. Save it with --out.

    FILE is read with the --column, --prices, --scale and mean of the command that made RESULT. Observations that
    RESULT already has are skipped. Prices must include the last old one.
    """
    from svjax.io.returns import Reading
    from svjax.io.series import read_with_regressors
    from svjax.series.overlaps import unseen
    from svjax.series.time_index import TimeIndex

    deliver, old = outputs.delivery(options, file), load(result)
    recalled = old.internals.observations.reading or Reading()
    reading = recalled._replace(**shared.take(options, "column", "prices", "scale"))
    if recalled != Reading():
        note(f"Reading {file} with {reading.describe() or 'no options'}.")
    layout = shared.read_layout(options)
    raw, x, *_ = read_with_regressors(
        file, old.internals.observations.regressors, Reading(reading.column, layout=layout)
    )
    y, time = unseen(reading.returns(raw), old.y, file), old.internals.observations.time
    last_price = TimeIndex(old.y.index[-1:]).rows_in(priced := TimeIndex(raw.dropna().index))[0]
    if reading.prices and len(y) and time.is_later(priced) is not None and last_price < 0:
        raise InputError(f"{file} lacks the price of {time.name(-1)}, which the next return starts from.")
    if y.empty:
        note(f"{file} has no new observations.")
    deliver(old if y.empty else old.update(y, x=None if x is None else x.loc[y.index]))
