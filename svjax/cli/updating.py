"""The command `update`."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from svjax.cli import messages, outputs
from svjax.cli import options as shared
from svjax.cli.commands import command, data_option
from svjax.cli.saved import load
from svjax.errors import InputError, note

if TYPE_CHECKING:
    from svjax.io.returns import Reading
    from svjax.io.series import ReadSeries
    from svjax.series.observations import Observations

# These say which data are meant. The other options of the reader only say how one file was written.
_MEANING = ("where", "by", "values", "missing", "dayfirst", "duplicates")


def _read(file: str, fitted: "Observations", reading: "Reading", given: shared.Options) -> "ReadSeries":
    """The column as it is in the file. If the fit's layout doesn't suit this file, its own is worked out."""
    from svjax.io.returns import Reading, layout_flags
    from svjax.io.series import read_with_regressors

    def read(layout: shared.Options) -> "ReadSeries":
        as_written = Reading(reading.column, layout=layout, until=reading.until)
        return read_with_regressors(file, as_written, *fitted.regressor_names)

    layout = reading.layout or {}
    try:
        return read(layout)
    except InputError:
        if form := {name: value for name, value in layout.items() if name not in (*_MEANING, *given)}:
            with suppress(InputError):
                found = read({name: value for name, value in layout.items() if name not in form})
                note(f"{file} is written another way, so it was read without {' '.join(layout_flags(form))}.")
                return found
        raise


@command("fit.nc prices.csv --out fit.nc")
@click.argument("result")
@click.argument("file")
@shared.column
@data_option("--prices/--returns", default=None, help="What the column holds.  [default: as in the fit]")
@data_option("--scale", type=float, help="Multiply the returns.  [default: as in the fit]")
@shared.until
@shared.layout()
@outputs.of_a_fit
def update(result: str, file: str, until: str | None, **options: Any) -> None:
    """Take the new observations in FILE into a saved RESULT, without a refit.

    Only --out saves the new result. FILE is read with all the options of the command that made RESULT, but for --from
    and --to, and the same mean is subtracted. An option that you give takes the place of the old one. Observations
    that RESULT already has are skipped. Prices must include the last old one.
    """
    from svjax.io.returns import Reading
    from svjax.series.overlaps import unseen
    from svjax.series.time_index import TimeIndex

    wanted, old, given = outputs.Outputs(options, file, of_a_fit=True), load(result), shared.read_layout(options)
    observations = old.internals.observations
    recalled = (observations.reading or Reading())._replace(since=None, until=None)
    changes = shared.take(options, "column", "prices", "scale")
    reading = recalled._replace(**changes, layout=(recalled.layout or {}) | given, until=until)
    if recalled != Reading():
        note(f"Reading {file} with {reading.describe() or 'no options'}.")
    raw, _, _, x, w = _read(file, observations, reading, given)
    y, time = unseen(reading.returns(raw), old.y, file), observations.time
    last_price = TimeIndex(old.y.index[-1:]).rows_in(priced := TimeIndex(raw.dropna().index))[0]
    if reading.prices and len(y) and time.is_later(priced) is not None and last_price < 0:
        raise InputError(f"{file} lacks the price of {time.name(-1)}, which the next return starts from.")
    if y.empty:
        note(f"{file} has no new observations.")
    x, w = (None if table is None else table.loc[y.index] for table in (x, w))
    wanted.deliver_fit(old if y.empty else old.update(y, x=x, volatility_x=w))
    if "out" not in wanted.paths:  # Even --quiet doesn't hide this.
        messages.current().say("Note", f"This saved nothing, and {result} is unchanged. Give --out to save the update.")
