"""Run a batch: find what is left to do, hand it out, and gather one summary."""

from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from svjax.core.batches import placement
from svjax.core.batches.work import Item, Work, failure
from svjax.core.display.tables import write_csv
from svjax.core.storage.fingerprints import code_fingerprint, fingerprint, itemised, own_code
from svjax.core.storage.folders import Folder, SummaryRows
from svjax.data.containers import Numbers, as_series
from svjax.data.regressors import as_regressors, with_dummies
from svjax.data.time_index import TimeIndex
from svjax.data.zeros import CHOICES
from svjax.errors import Caveat, ConvergenceWarning, InputError, announce, note, require_choice, require_count
from svjax.io.series import ReadSeries
from svjax.runtime import executors
from svjax.runtime.progress import waiting
from svjax.runtime.writing import FilePath

#: A column of returns for each series.
Columns: TypeAlias = pd.DataFrame | np.ndarray | Mapping[Any, Numbers]
#: The arguments x and volatility_x.
_Regressors: TypeAlias = tuple[Numbers | None, Numbers | None]

_FIRST_COLUMNS = ["series", "status", "parameter", "estimate", "sd", "lower", "upper"]
_LAST_COLUMNS = ["converged", "message"]


def _columns(table: Columns) -> Mapping[Any, Numbers] | pd.DataFrame:
    if isinstance(table, np.ndarray) and table.ndim == 2:
        table = pd.DataFrame(table)
    if not isinstance(table, Mapping | pd.DataFrame) or not len(names := list(table)):
        raise InputError("table must have a column for each series: a DataFrame, a matrix, or a mapping from names.")
    if (commonest := Counter(map(str, names)).most_common(1)[0])[1] > 1:
        raise InputError(f"Several series are named {commonest[0]!r}. Rename them.")
    return table


def _item(name: object, values: Numbers | ReadSeries | InputError, regressors: _Regressors) -> Item:
    """Return one series without the missing values at its ends, beside its rows of the regressors."""
    if isinstance(values, InputError):  # The command found this column unreadable.
        raise values
    if isinstance(values, ReadSeries):
        return _item(name, values.y, (values.x, values.w))._replace(reading=values.reading, caveats=values.caveats)
    y = as_series(values).rename(name)
    TimeIndex(y.index).check()
    observed = np.flatnonzero(y.notna())
    aligned = isinstance(values, pd.Series)
    span = slice(observed[0], observed[-1] + 1) if observed.size else slice(None)
    tables = (
        as_regressors(regressors[0], y.index, aligned),
        as_regressors(regressors[1], y.index, aligned, "volatility_x"),
    )
    x, w = (None if table is None else table.iloc[span] for table in tables)
    return Item(name, y.iloc[span], x, w)


def _digest(item: Item) -> str:
    return fingerprint({"y": item.y, "x": item.x, "w": None if item.w is None else with_dummies(item.w)})


def _read_as(item: Item) -> dict[str, str] | None:
    """Return the options with which a command read the series, as text, or None if no command did."""
    if (read := item.reading) is None:
        return None
    options = {"prices": read.prices or None, "scale": read.scale, "demean": bool(read.mean) or None}
    return itemised(options, {"from": read.since, "to": read.until}, read.layout or {})


def _folder(out: FilePath, work: Work, save_results: bool, overwrite: bool) -> Folder:
    own = {"seed": work.seed, "zeros": work.zeros, "save_results": bool(save_results)}
    settings = fingerprint({"model": work.model, "options": work.options} | own)
    identity = {"settings": settings, "code": code_fingerprint(work.options)} | own_code(work.model, work.options)
    return Folder(out, identity, itemised(work.model, work.options, own), overwrite)


def _summary(rows: dict[object, SummaryRows]) -> pd.DataFrame:
    """Return one table of all series' rows."""
    records = [{"series": name, **row} for name in rows for row in rows[name]]
    # A column of plain text would drop the options that a message holds, which the command turns into flags.
    summary = pd.DataFrame(records).assign(message=pd.Series([row["message"] for row in records], dtype=object))
    others = sorted(set(summary) - {*_FIRST_COLUMNS, *_LAST_COLUMNS})
    return summary.reindex(columns=[*_FIRST_COLUMNS, *others, *_LAST_COLUMNS])


def _announce_failures(rows: dict[object, SummaryRows]) -> None:
    statuses = Counter(own[0]["status"] for own in rows.values())
    if bad := statuses["failed"] + statuses["not converged"]:
        message = f"{bad} of the {len(rows)} series failed or didn't converge. See each one's status and message."
        announce([Caveat(ConvergenceWarning, message)])


def run_batch(
    table: Columns,
    regressors: _Regressors,
    work: Work,
    executor: object,
    out: FilePath | None,
    save_results: bool,
    progress: bool | None,
    overwrite: bool,
    batch_size: int | None,
) -> pd.DataFrame:
    """Fit each series that the folder `out` doesn't hold yet, and return the summary of all."""
    table = _columns(table)
    rows = {}
    lengths = {}  # Of the series that are left to fit.
    require_choice("zeros", work.zeros, CHOICES)
    require_count("seed", work.seed, least=0)
    folder = None if out is None else _folder(out, work, save_results, overwrite)
    work = replace(work, returns_results=bool(folder and save_results))
    for name in table:
        try:
            digest = _digest(item := _item(name, table[name], regressors))
        except InputError as error:
            rows[name] = failure(error).rows
        else:
            if folder and (done := folder.finished(name, digest, _read_as(item))):
                rows[name] = done
            else:
                lengths[name] = len(item.y)
    if reused := sum(own[0]["status"] != "failed" for own in rows.values()):
        note(f"{out} already holds {reused:,} of the {len(list(table)):,} series.")
    groups = (
        [_item(name, table[name], regressors) for name in names]
        for names in placement.grouped(lengths, work, batch_size, executor)
    )
    with (
        placement.placed(work, executor) as (pool, most_in_flight, placed_work),
        waiting("Fitting", progress, " series") as count,
        closing(executors.as_finished(pool, most_in_flight, placed_work, groups)) as finished,
    ):
        count.total = len(list(table))
        count.done = len(rows)
        for group, future in finished:
            fault = future.exception()
            for item, outcome in zip(group, [failure(fault)] * len(group) if fault else future.result(), strict=True):
                rows[item.name] = outcome.rows
                if folder and not outcome.failed:
                    save = None if outcome.result is None else outcome.result.save
                    rows[item.name] = folder.add(item.name, _digest(item), outcome.rows, save, _read_as(item))
                count.done += 1
    rows = {name: rows[name] for name in table}
    if folder:
        folder.write_summary(partial(write_csv, _summary(rows | folder.others(rows)).set_index("series")))
    _announce_failures(rows)
    return _summary(rows)
