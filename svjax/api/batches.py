"""The verbs `sample_many` and `fit_many`."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from svjax.api import executors
from svjax.api.batch_work import Item, Work, failure
from svjax.api.fingerprints import fingerprint
from svjax.api.fitting import METHODS, estimate
from svjax.api.folders import Folder
from svjax.api.inputs import as_model
from svjax.api.jobs import Settings
from svjax.api.sampling import wants_batches
from svjax.errors import ConvergenceWarning, InputError, note, require_choice, require_count, require_options
from svjax.model import Model
from svjax.results.doubts import Doubt, announce
from svjax.results.series import as_regressors, as_series
from svjax.results.tables import write_csv
from svjax.results.zeros import CHOICES
from svjax.runtime.progress import waiting

_SERIES_IN_A_BATCH = 16
_FIRST, _LAST = ["series", "status", "parameter", "estimate", "sd", "lower", "upper"], ["converged", "message"]


def _columns(table: Any) -> Any:
    if isinstance(table, np.ndarray) and table.ndim == 2:
        table = pd.DataFrame(table)
    if not isinstance(table, Mapping | pd.DataFrame) or not len(names := list(table)):
        raise InputError("table must have a column for each series: a DataFrame, a matrix, or a mapping from names.")
    if (commonest := Counter(map(str, names)).most_common(1)[0])[1] > 1:
        raise InputError(f"Several series are named {commonest[0]!r}. Rename them.")
    return table


def _item(name: Any, values: Any, x: Any, model: Model) -> Item:
    if isinstance(values, InputError):  # The command found this column unreadable.
        raise values
    y = as_series(values).rename(name)
    x, observed = as_regressors(x, model, y.index, isinstance(values, pd.Series)), np.flatnonzero(y.notna())
    span = slice(observed[0], observed[-1] + 1) if observed.size else slice(None)
    return Item(name, y.iloc[span], None if x is None else x.iloc[span])


def _digest(item: Item) -> str:
    return fingerprint({"y": item.y, "x": item.x})


def _summary(rows: dict[Any, list[dict[str, Any]]]) -> pd.DataFrame:
    summary = pd.DataFrame([{"series": name, **row} for name in rows for row in rows[name]])
    return summary.reindex(columns=[*_FIRST, *sorted(set(summary) - {*_FIRST, *_LAST}), *_LAST])


def _announce_failures(rows: dict[Any, list[dict[str, Any]]]) -> None:
    statuses = Counter(own[0]["status"] for own in rows.values())
    if bad := statuses["failed"] + statuses["not converged"]:
        message = f"{bad} of the {len(rows)} series failed or didn't converge. See each one's status and message."
        announce([Doubt(ConvergenceWarning, message)], stacklevel=5)


def _run(
    table: Any, x: Any, work: Work, executor: Any, out: Any, save_results: bool, progress: bool | None
) -> pd.DataFrame:
    table, rows = _columns(table), {}
    require_choice("zeros", work.zeros, CHOICES)
    require_count("seed", work.seed, least=0)
    settings = {"model": work.model, "options": work.options, "seed": work.seed, "zeros": work.zeros}
    folder = None if out is None else Folder(out, fingerprint(settings | {"save_results": bool(save_results)}))
    work = replace(work, returns_results=bool(folder and save_results))
    for name in table:
        try:
            item = _item(name, table[name], x, work.model)
        except InputError as error:
            rows[name] = failure(error).rows
        else:
            if folder and (done := folder.finished(name, _digest(item))):
                rows[name] = done
    if reused := sum(own[0]["status"] != "failed" for own in rows.values()):
        note(f"{out} already holds {reused:,} of the {len(list(table)):,} series.")
    items = (_item(name, table[name], x, work.model) for name in [name for name in table if name not in rows])
    groups: Iterator[list[Item]] = iter(lambda: list(islice(items, _SERIES_IN_A_BATCH if work.vectorised else 1)), [])
    with (
        executors.opened(executor) as (pool, room),
        waiting("Fitting", progress, " series") as count,
        closing(executors.as_finished(pool, room, work, groups)) as finished,
    ):
        count.total, count.done = len(list(table)), len(rows)
        for group, future in finished:
            if isinstance(fault := future.exception(), BrokenExecutor):
                raise fault
            for item, outcome in zip(group, [failure(fault)] * len(group) if fault else future.result(), strict=True):
                keep = not outcome.failed
                rows[item.name] = folder.add(item.name, _digest(item), *outcome) if folder and keep else outcome.rows
                count.done += 1
    rows = {name: rows[name] for name in table}
    if folder:
        write_csv(_summary(rows | folder.others(rows)).set_index("series"), folder.path / "summary.csv")
    _announce_failures(rows)
    return _summary(rows)


def sample_many(
    table: Any,
    model: Model | None = None,
    *,
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    save_results: bool = True,
    x: Any = None,
    seed: int = 0,
    zeros: str = "auto",
    vectorised: bool | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Sample the posterior of every series, and return a row for each series and parameter.

    The `status` of a series is "ok", "warning", "not converged" or "failed", with the reason in `message`. Its draws
    depend on the seed and its name, not on its position or the workers.

    Args:
        table: A column of returns for each series, or a mapping from names. Missing values at the ends are dropped.
        executor: A `concurrent.futures` executor, a Dask client, or a Dask scheduler's address. By default this
            machine's cores or device.
        out: A folder to write each series to as it finishes. A rerun does only the rest.
        save_results: Whether the folder gets each series' whole result, beside its summary.
        x: Regressors that all series share.
        vectorised: Run groups of series as vmapped batches. By default it does on a local device other than a CPU.
        options: Those of `sample`, such as `priors`, `method` and `draws`.
    """
    require_options(options, Settings, "sample_many")
    batched = wants_batches(vectorised) if executor is None else bool(vectorised)
    return _run(
        table,
        x,
        Work(as_model(model), Settings(**options), seed, zeros, batched),
        executor,
        out,
        save_results,
        progress,
    )


def fit_many(
    table: Any,
    model: Model | None = None,
    *,
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    save_results: bool = True,
    x: Any = None,
    seed: int = 0,
    zeros: str = "auto",
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimate every series by maximum likelihood. The arguments are as in `sample_many`, with `fit`'s options."""
    require_options(options, estimate, "fit_many")
    require_choice("method", options.setdefault("method", "exact"), METHODS)
    options = {name: dict(value) if isinstance(value, pd.Series) else value for name, value in options.items()}
    return _run(table, x, Work(as_model(model), options, seed, zeros), executor, out, save_results, progress)
