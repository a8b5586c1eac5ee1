"""The verbs `sample_many` and `fit_many`."""

from typing import Any

import pandas as pd

from svjax.api.families import resolve
from svjax.core.batches.placement import is_vectorised
from svjax.core.batches.running import Columns, run_batch
from svjax.core.batches.work import Work
from svjax.core.settings import Settings
from svjax.data.containers import Numbers
from svjax.errors import require_choice, require_options
from svjax.runtime.writing import FilePath
from svjax.volatility.base import ModelSpec


def sample_many(
    table: Columns,
    model: ModelSpec | None = None,
    *,
    executor: object = None,
    out: FilePath | None = None,
    save_results: bool = True,
    overwrite: bool = False,
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
    seed: int = 0,
    zeros: str = "auto",
    vectorised: bool | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Sample the posterior of every series, and return a row for each series and parameter.

    The `status` of a series is "ok", "warning", "not converged" or "failed", with the reason in `message`. Its draws
    depend on the seed and its name, not on its position or the workers.

    Args:
        table: A column of returns for each series, or a mapping from names. Missing values at the ends are dropped.
        executor: A `concurrent.futures` executor, a Dask client, or a Dask scheduler's address. By default this
            machine's cores, or all its devices.
        out: A folder to write each series to as it finishes. A rerun does only the rest.
        save_results: Whether the folder gets each series' whole result, beside its summary.
        overwrite: Remove any earlier batch from the folder, and start afresh.
        x: Regressors of the mean, which all series share.
        volatility_x: Regressors of the log variance, which all series share.
        vectorised: Run groups of series as vmapped batches. By default it does on a local device other than a CPU.
        batch_size: The most series in one vmapped batch on one device. Giving it asks for batches on a CPU too.
            By default it is 64 for series of 1,000 dates, and less for longer ones.
        options: Those of `sample`, such as `priors`, `method` and `draws`.

    Returns:
        A frame with each series' status, and each parameter's estimate, sd and interval in the units of that series.
    """
    require_options(options, Settings, "sample_many")
    batched = is_vectorised(executor, vectorised, batch_size)
    family, model = resolve(model)
    family.require_one_series()
    work = Work(family, model, family.run.checked(Settings(**options), model), seed, zeros, batched)
    return run_batch(table, (x, volatility_x), work, executor, out, save_results, progress, overwrite, batch_size)


def fit_many(
    table: Columns,
    model: ModelSpec | None = None,
    *,
    executor: object = None,
    out: FilePath | None = None,
    save_results: bool = True,
    overwrite: bool = False,
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
    seed: int = 0,
    zeros: str = "auto",
    vectorised: bool | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimate every series by maximum likelihood, and return a row for each series and parameter.

    The arguments are those of `sample_many`, with the options of `fit`.

    Args:
        table: A column of returns for each series, or a mapping from names. Missing values at the ends are dropped.
        batch_size: The most series in one vmapped batch on one device. By default a CPU fits one series at a time on
            each core, and any other device fits 256 series of 1,000 dates at a time, or fewer longer ones.
        options: Those of `fit`, such as `method` and `fixed`.

    Returns:
        A frame with each series' status, and each parameter's estimate, standard error `sd` and interval.
    """
    family, model = resolve(model)
    likelihood = family.require_likelihood()
    require_options(options, likelihood.estimate, "fit_many")
    require_choice("method", options.setdefault("method", likelihood.methods[0]), likelihood.methods)
    options = {name: dict(value) if isinstance(value, pd.Series) else value for name, value in options.items()}
    work = Work(family, model, options, seed, zeros, is_vectorised(executor, vectorised, batch_size))
    return run_batch(table, (x, volatility_x), work, executor, out, save_results, progress, overwrite, batch_size)
