"""The command `update`."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

import click

from svjax.cli import messages, outputs
from svjax.cli import options as shared
from svjax.cli.commands import command, data_option
from svjax.cli.saved import is_joint, load
from svjax.errors import InputError, note

if TYPE_CHECKING:
    import pandas as pd

    from svjax.data.observations import Observations
    from svjax.data.panel import Panel
    from svjax.io.returns import Reading
    from svjax.io.series import ReadSeries

# These say which data are meant. The other options of the reader only say how one file was written.
_MEANING = ("where", "by", "values", "missing", "dayfirst", "duplicates")

Read = TypeVar("Read")


def _in_any_layout(
    read: Callable[[shared.Options], Read], file: str, layout: shared.Options, given: shared.Options
) -> Read:
    """What `read` gives. If the fit's layout doesn't suit this file, its own is worked out."""
    from svjax.io.returns import layout_flags

    try:
        return read(layout)
    except InputError:
        if form := {name: value for name, value in layout.items() if name not in (*_MEANING, *given)}:
            with suppress(InputError):
                found = read({name: value for name, value in layout.items() if name not in form})
                note(f"{file} is written another way, so it was read without {' '.join(layout_flags(form))}.")
                return found
        raise


def _recalled(saved: "Reading | None", changes: shared.Options, given: shared.Options) -> "Reading":
    """The fit's reading, with the options given now in place of its own."""
    from svjax.io.returns import Reading

    saved = (saved or Reading())._replace(since=None, until=None)
    return saved._replace(**changes, layout=(saved.layout or {}) | given)


def _new_returns(raw: "pd.Series", reading: "Reading", old: "pd.Series", file: str, last: int = -1) -> "pd.Series":
    """The returns that follow the old ones. Prices must include that of the old date at the position `last`."""
    from svjax.data.overlaps import unseen
    from svjax.data.time_index import TimeIndex

    y, time = unseen(reading.returns(raw), old, file), TimeIndex(old.index)
    last_price = TimeIndex(old.index[[last]]).rows_in(priced := TimeIndex(raw.dropna().index))[0]
    if reading.prices and len(y) and time.is_later(priced) is not None and last_price < 0:
        raise InputError(f"{file} lacks the price of {time.name(last)}, which the next return starts from.")
    return y


def _of_a_series(file: str, fitted: "Observations", changes: shared.Options, given: shared.Options) -> shared.Options:
    """The arguments of `update`."""
    from svjax.io.returns import Reading
    from svjax.io.series import read_with_regressors

    (saved,) = fitted.readings or (None,)
    reading = _recalled(saved, changes, given)
    if (saved or Reading())._replace(since=None, until=None) != Reading():
        note(f"Reading {file} with {reading.describe() or 'no options'}.")

    def read(layout: shared.Options) -> "ReadSeries":
        as_written = Reading(reading.column, layout=layout, until=reading.until)
        return read_with_regressors(file, as_written, *fitted.regressor_names)

    raw, _, _, x, w = _in_any_layout(read, file, reading.layout or {}, given)
    y = _new_returns(raw, reading, fitted.y, file)
    x, w = (None if table is None else table.loc[y.index] for table in (x, w))
    return {"y": y, "x": x, "volatility_x": w}


def _of_a_table(file: str, fitted: "Panel", changes: shared.Options, given: shared.Options) -> shared.Options:
    """The same for several series."""
    import pandas as pd

    from svjax.io.series import find_regressors
    from svjax.io.tables import opened

    if "column" in changes:
        raise InputError("This fit is of several series, which are found by their names. Leave out --column.")
    readings = [_recalled(saved, changes, given) for saved in fitted.readings or [None] * len(fitted.names)]
    if flags := readings[0]._replace(column=None, mean=0.0).describe():
        note(f"Reading {file} with {flags}{', less the same means' * bool(readings[0].mean)}.")

    def read(layout: shared.Options) -> tuple[list[pd.Series], pd.DataFrame | None]:
        with opened(file, layout) as table:
            x = find_regressors(table, *fitted.regressor_names).x
            return [table.values(table.find(str(name))) for name in fitted.names], x

    (raws, x), new = _in_any_layout(read, file, readings[0].layout or {}, given), {}
    for (name, old), raw, reading in zip(fitted.y.items(), raws, readings, strict=True):
        if raw.notna().any():  # A series may have ended, or have had a holiday on the fit's last date.
            last = int(old.notna().to_numpy().nonzero()[0][-1])
            new[name] = _new_returns(raw, reading, old, f"{file} (column {name})", last)
    y = pd.DataFrame(new).reindex(columns=fitted.names)
    return {"y": y, "x": None if x is None else x.loc[y.index]}


@command("fit.nc prices.csv --out fit.nc")
@click.argument("result")
@click.argument("file")
@shared.column
@data_option("--prices/--returns", default=None, help="What the column holds.  [default: as in the fit]")
@data_option("--scale", type=float, help="Multiply the returns.  [default: as in the fit]")
@shared.until
@shared.layout()
@outputs.of_a_fit
def update(result: str, file: str, **options: Any) -> None:
    """Take the new observations in FILE into a saved RESULT, without a refit.

    Only --out saves the new result. FILE is read with all the options of the command that made RESULT, but for --from
    and --to, and the same mean is subtracted. An option that you give takes the place of the old one. Observations
    that RESULT already has are skipped. Prices must include the last old one.
    """
    wanted, old, given = outputs.Outputs(options, file, of_a_fit=True), load(result), shared.read_layout(options)
    wanted.require_fit_of(several := is_joint(old))
    changes, fitted = shared.take(options, "column", "prices", "scale", "until"), old.internals
    new = (
        _of_a_table(file, fitted.panel, changes, given)
        if several
        else _of_a_series(file, fitted.observations, changes, given)
    )
    if new["y"].empty:
        note(f"{file} has no new observations.")
    wanted.deliver_fit(old if new["y"].empty else old.update(**new))
    if "out" not in wanted.paths:  # Even --quiet doesn't hide this.
        messages.current().say("Note", f"This saved nothing, and {result} is unchanged. Give --out to save the update.")
