"""The command `update`. One series is treated as a table of one column."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import click

from svjax.cli import catalogue, data_options, messages, output_options, outputs
from svjax.cli.commands import command
from svjax.cli.options import Options, data_option, method_option, take
from svjax.cli.reading import side_by_side
from svjax.cli.saved import load
from svjax.errors import Caveat, DataWarning, InputError, announce, note

if TYPE_CHECKING:
    import pandas as pd

    from svjax.data.dataset import Dataset
    from svjax.data.revisions import Revision
    from svjax.io.returns import Reading
    from svjax.io.series import Regressors

# These options of the reader say which data are meant. The others only say how one file was written.
_MEANING = ("where", "by", "values", "missing", "dayfirst", "duplicates", "frequency")

Read = TypeVar("Read")


def _in_any_layout(read: Callable[[Options], Read], file: str, layout: Options, given: Options) -> Read:
    """Read the file with the fit's layout options. If that fails, try again without those that describe a format."""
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


def _recalled(saved: "Reading | None", changes: Options, given: Options) -> "Reading":
    """Return how the fit read a series, with any options of this command replacing the saved ones."""
    from svjax.io.returns import Reading

    saved = (saved or Reading())._replace(since=None, until=None)
    return saved._replace(**changes, layout=(saved.layout or {}) | given)


def _describe(reading: "Reading", several: bool) -> str:
    """Describe how the file is read, from its first series. For a table, each column's name and mean are left out."""
    if not several:
        return reading.describe()
    flags = reading._replace(column=None, mean=0.0).describe()
    return f"{flags}, less the same means" if flags and reading.mean else flags


def _read_columns(
    file: str, fitted: "Dataset", column: str | None, layout: Options
) -> tuple[list["pd.Series"], "Regressors"]:
    """Return the file's values of each fitted series, and its regressors. `column` may name a single series."""
    from svjax.io.series import find_regressors
    from svjax.io.tables import opened

    with opened(file, layout, [] if column is None else [column]) as table:
        regressors = find_regressors(table, *fitted.regressor_names)
        names = fitted.y.columns if fitted.several_series else table.wanted
        columns = [table.find(str(name)) for name in names] or [table.only(regressors.columns)]
        return list(map(table.values, columns)), regressors


def _comparable_returns(values: "pd.Series", reading: "Reading", old: "pd.Series", source: str) -> "pd.Series":
    """Return the returns of a file's column. Returns from prices are made to span the same dates as the saved ones."""
    from svjax.data.price_spans import on_saved_spans

    if not reading.prices:
        return reading.returns(values)
    y = reading._replace(mean=0.0).returns(values)
    priced = values.dropna().index[: len(y) + 1]  # With --to, the returns end before the prices do.
    return on_saved_spans(y, priced, old + reading.mean, source) - reading.mean


def _read_revision(file: str, fitted: "Dataset", changes: Options, given: Options) -> "Revision":
    """Return what the file adds to the fitted data, and what it changes in them.

    Args:
        changes: This command's options for turning a column into returns.
        given: This command's options for the file's layout.
    """
    from svjax.data.revisions import revise

    several = fitted.several_series
    if several and "column" in changes:
        raise InputError("This fit is of several series, which are found by their names. Leave out --column.")
    old_columns = dict(fitted.y.items()) if several else {fitted.y.name: fitted.y}
    readings = [_recalled(saved, changes, given) for saved in fitted.readings or [None] * len(old_columns)]
    if description := _describe(readings[0], several):
        note(f"Reading {file} with {description}.")
    read = partial(_read_columns, file, fitted, None if several else readings[0].column)
    columns, regressors = _in_any_layout(read, file, readings[0].layout or {}, given)
    new = {}
    for (name, old), values, reading in zip(old_columns.items(), columns, readings, strict=True):
        has_ended = several and values.isna().all()
        if not has_ended:
            new[name] = _comparable_returns(values, reading, old, f"{file} (column {name})" if several else file)
    y = side_by_side(new, several)
    y = y.reindex(columns=fitted.y.columns) if several else y
    x, w = (
        None if table is None else table[table.index.isin(y.index)].reindex(y.index)
        for table in (regressors.x, regressors.w)
    )
    return revise(fitted, y, x, w, file)


def _brought_up_to_date(fit: Any, revision: "Revision", file: str, may_refit: bool) -> Any:
    """Refit the result if the file changes its past values, and otherwise update it with the later rows."""
    changes = revision.describe()
    if changes and may_refit:
        note(f"Refitting, because {file} {changes}.")
        y, x, w = revision.whole(fit.internals.dataset)
        return fit.refit(y, x=x, volatility_x=w)
    if changes:
        announce([Caveat(DataWarning, f"{file} {changes}, which --no-refit leaves out.")])
    y, x, w = revision.later
    if y.empty:
        note(f"{file} has no new observations.")
        return fit
    return fit.update(y, x=x, volatility_x=w, refit=may_refit)


@command("fit.nc prices.csv --out fit.nc")
@click.argument("result")
@click.argument("file")
@data_options.column
@data_option("--prices/--returns", default=None, help="What the column holds.  [default: as in the fit]")
@data_option("--scale", type=float, help="Multiply the returns by this.  [default: as in the fit]")
@data_options.until
@data_options.layout()
@method_option(
    "--refit/--no-refit", default=True, is_argument=False, help="Refit when filtering isn't enough.  [default: --refit]"
)
@output_options.of_a_fit
def update(result: str, file: str, refit: bool, **options: Any) -> None:
    """Update a saved RESULT with the observations in FILE.

    New dates are filtered, which is quick. The model is refitted when the filter can't be trusted, or when FILE fills
    or revises a value that RESULT has. Only --out saves the new result.

    FILE is read with all the options of the command that made RESULT, except --from and --to, and the same mean is
    subtracted. An option that you give replaces the saved one. A file of prices must include RESULT's last price.
    """
    wanted = outputs.FitOutputs(options, file, renewed=result)
    fit = load(result)
    wanted.require_fit_of(catalogue.kind_of(fit.model), fit.model)
    changes = take(options, "column", "prices", "scale", "until")
    revision = _read_revision(file, fit.internals.dataset, changes, data_options.read_layout(options))
    fit = _brought_up_to_date(fit, revision, file, refit)
    wanted.deliver_fit(fit)
    if "out" not in wanted.paths:  # Even --quiet doesn't hide this.
        messages.current().say("Note", f"This saved nothing, and {result} is unchanged. Give --out to save the update.")
