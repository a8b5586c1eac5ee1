"""The command `update`."""

from typing import Any

import click

from svjax.cli import options as shared
from svjax.cli import outputs
from svjax.cli.saved import load
from svjax.errors import InputError, label, note

_TOLERATED_REVISION = 0.1  # Of a typical return. Rounding and dividends revise a vendor's past prices a little.


def _require_same(shared_part: Any, old: Any, file: str) -> None:
    """Refuse a file whose returns differ from the saved ones on the dates that both have."""
    if (shared_part - old).abs().median() > _TOLERATED_REVISION * old.abs().median():
        raise InputError(
            f"The returns in {file} differ from the saved ones where they overlap. Check --column, --prices and "
            "--scale, or fit the file afresh."
        )


def _unseen(y: Any, prices: Any, old: Any, file: str) -> Any:
    """The returns that follow the saved ones. `prices` are those that they come from, or None."""
    import numpy as np

    if y.index.dtype.kind == old.index.dtype.kind == "M":
        old = old.tz_localize(None)
        seen, new = y[y.index <= old.index[-1]], y[y.index > old.index[-1]]
        _require_same(seen, old[~old.index.duplicated()].reindex(seen.index), file)
        if prices is not None and len(new) and old.index[-1] not in prices.dropna().index:
            raise InputError(f"{file} lacks the price of {label(old.index, -1)}, which the next return starts from.")
        return new
    # Without dates, a file may repeat the whole history.
    repeats = len(y) >= len(old) and np.allclose(y.iloc[: len(old)], old, equal_nan=True, atol=1e-3 * old.abs().mean())
    return y.iloc[len(old) :] if repeats else y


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

    deliver, old = outputs.delivery(options, file), load(result)
    recalled = old.internals.observations.reading or Reading()
    reading = recalled._replace(**shared.take(options, "column", "prices", "scale"))
    if recalled != Reading():
        note(f"Reading {file} with {reading.describe() or 'no options'}.")
    layout = shared.read_layout(options)
    raw, x = read_with_regressors(file, old.internals.observations.regressors, Reading(reading.column), layout)
    y = _unseen(reading.returns(raw), raw if reading.prices else None, old.y, file)
    if y.empty:
        note(f"{file} has no new observations.")
    deliver(old if y.empty else old.update(y, x=None if x is None else x.loc[y.index]))
