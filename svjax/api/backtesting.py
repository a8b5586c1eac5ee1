"""The verb `backtest`."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from svjax.api.fitting import METHODS, estimate
from svjax.api.inputs import FEWEST_OBSERVATIONS, prepare
from svjax.api.jobs import SAMPLERS, Job, Settings
from svjax.api.sampling import complete
from svjax.errors import ConvergenceWarning, InputError, label, require_choice, require_count, require_options
from svjax.estimators.cloud import Cloud
from svjax.model import Model
from svjax.results.backtest import Backtest
from svjax.results.base import Result
from svjax.results.diagnostics import ess_bulk
from svjax.results.doubts import Doubt, announce
from svjax.results.laws import ReturnLaw, tail_probability
from svjax.results.observations import Observations
from svjax.results.posterior import Posterior
from svjax.runtime.backend import precision
from svjax.runtime.progress import Count, waiting
from svjax.runtime.seeds import seed_words

_PARTICLES, _COMPONENTS = 10_000, 500
# A one-step forecast needs the parameters only roughly.
_SHORT_RUN, _FEWEST_EFFECTIVE = {"draws": 250, "warmup": 50, "chains": 1}, 15


def _fitter(method: str | None, seed: int, options: dict[str, Any]) -> Callable[[Observations], Result]:
    if method in METHODS:
        require_options(options, estimate, f'method="{method}"')
        return lambda observations: estimate(observations, (), method=method, seed=seed, **options)
    require_options(options, Settings, "a sampler")
    options = _SHORT_RUN | options
    settings = Settings(method=method, seed=seed, **options)

    job = None

    def sample(observations: Observations) -> Posterior:
        nonlocal job
        job = Job(observations, [], settings, like=job)
        complete(job, Count())
        if not job.finished:
            raise KeyboardInterrupt
        return job.posterior()

    return sample


def _fault(result: Result) -> str | None:
    """Why a window's fit can't be trusted even for a one-step forecast."""
    if not isinstance(result, Posterior):
        doubts = result._forecast_doubts() if result.converged else result._doubts
        return doubts[-1].message if doubts else None
    mixes = all(ess_bulk(result.draws[name]) >= _FEWEST_EFFECTIVE for name in result._free_priors())
    return None if mixes else "The chain mixes slowly. Raise draws."


def _return_law(cloud: Cloud, design: np.ndarray | None) -> ReturnLaw:
    """The predictive law, as a mixture over evenly spaced quantiles of the particles' volatility."""
    stride = cloud.h.size // _COMPONENTS
    few = cloud.take(np.argsort(cloud.h)[stride // 2 :: stride])
    return ReturnLaw(few.mean(design), np.exp(few.h / 2), few.params.nu)


def _forecast_block(
    result: Result, later: Observations, tails: np.ndarray, generator: np.random.Generator
) -> list[Any]:
    """For each date after the result's own: the volatility, log score, PIT and values at risk."""
    cloud, data, rows = result._cloud(_PARTICLES, generator), later.data, []
    for date in range(len(result.y), len(later.y)):
        cloud, design = cloud.tomorrow(generator), later.design_row(date)
        law, volatility = _return_law(cloud, design), np.exp(cloud.h / 2).mean()
        cloud, _, log_score = cloud.observe(data.y[date], design, generator)
        rows.append([volatility, log_score, law.cdf(data.y[date]), *-law.lower_quantiles(tails)])
    return rows


def first_position(index: pd.Index, first: Any, window: int | None) -> int:
    """The position of the first forecast."""
    if isinstance(first, str) and re.match(r"\d\d?[-/.]\d\d?[-/.]", first):
        raise InputError(f"In first={first!r} the day or the month may come first. Write the date as YYYY-MM-DD.")
    if first is None:
        position = len(index) // 2 if window is None else window
    elif isinstance(first, int | np.integer):
        position = int(first + len(index) * (first < 0))
    else:
        try:
            position = int(index.slice_indexer(first).start)
        except (KeyError, TypeError, ValueError):
            position = -1
        if position < 0 or index.dtype.kind in "iu":
            raise InputError(f"first={first!r} is neither a position nor a date of y.")
    least = max(FEWEST_OBSERVATIONS, window or 0)
    if not least <= position < len(index):
        raise InputError(
            f"The first forecast must follow {least:,} to {len(index) - 1:,} dates, but first={first!r} leaves "
            f"{max(position, 0):,} of the {len(index):,} before it."
        )
    return position


def backtest(
    y: Any,
    model: Model | None = None,
    *,
    first: Any = None,
    window: int | None = None,
    refit: int = 20,
    levels: float | Sequence[float] = (0.99, 0.95),
    method: str | None = None,
    x: Any = None,
    seed: int = 0,
    zeros: str = "auto",
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Forecast each date from the dates before it, and score the forecasts.

    Args:
        first: The first date to forecast, or its position; -250 is the last 250 dates. By default the one after the
            first window, or the middle one.
        window: The length of a moving window. By default the window expands.
        refit: The number of dates between fits. In between, a particle filter takes in each return.
        levels: The levels of the value at risk.
        method: Any method of `sample` or `fit`. By default the fastest sampler, for one chain of 250 draws.
        x: Regressors of the mean. A date's row must be known before its return.
        options: Passed to each fit, such as `priors` and `draws`, or `fixed`.
    """
    require_choice("method", method, (None, *SAMPLERS, *METHODS))
    whole, _ = prepare(y, model, x, "exact", estimating=False)
    window = None if window is None else require_count("window", window, FEWEST_OBSERVATIONS)
    tails = np.array(list(dict.fromkeys(tail_probability(level) for level in np.ravel(levels))))
    index, first = whole.y.index, first_position(whole.y.index, first, window)
    origins, fit = range(first, len(index), require_count("refit", refit)), _fitter(method, seed, options)
    if not tails.size or np.isnan(whole.data.y[first:]).all():
        raise InputError("There is nothing to score: give a level, and a first date with a return after it.")

    def part(begin: int, end: int) -> tuple[pd.Series, pd.DataFrame | None]:
        return whole.y.iloc[begin:end], None if whole.x is None else whole.x.iloc[begin:end]

    rows, fits, faults = [], [], []
    data_doubts: list[Doubt] = []
    with precision(), waiting("Backtesting", progress, " fits") as count:
        count.total = len(origins)
        for origin in origins:
            past_y, past_x = part(0 if window is None else origin - window, origin)
            try:
                past, doubts = prepare(past_y, model, past_x, zeros)
            except InputError as error:
                raise InputError(f"In the window before {label(index, origin)}: {error}") from None
            # Every window is padded to one length, so that all share their compiled programs.
            result = fit(replace(past, room=window or len(index)))
            later = past.extended(*part(origin, origin + refit), labelled=True)
            rows += _forecast_block(result, later, tails, np.random.default_rng(seed_words(seed, origin)))
            fits.append(result.params)
            data_doubts = data_doubts or doubts
            faults += [f"before {label(index, origin)}: {fault}"] if (fault := _fault(result)) else []
            count.done += 1
    message = f"{len(faults)} of the {len(fits)} fits are doubtful, the first {''.join(faults[:1])}"
    announce(doubts := data_doubts + [Doubt(ConvergenceWarning, message)] * bool(faults))
    table = pd.DataFrame(rows, index[first:], ["volatility", "log_score", "pit", *1 - tails])
    return Backtest(
        method or result.method,
        whole.y.iloc[first:],
        table["volatility"],
        table["log_score"],
        table["pit"],
        value_at_risk=table.iloc[:, 3:].set_axis((1 - tails).round(12), axis=1),
        params=pd.DataFrame(fits).set_axis(index[first::refit]),
        converged=not faults,
        warnings=[doubt.message for doubt in doubts],
    )
