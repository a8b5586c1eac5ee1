"""Fit the windows of a backtest, one after another."""

from collections.abc import Callable
from typing import Any

from svjax.errors import InputError, require_options
from svjax.inference.maximum_likelihood import METHODS, estimate
from svjax.inference.sampling_run import SamplingRun
from svjax.inference.settings import Settings
from svjax.results.base import Result
from svjax.results.posterior import Posterior
from svjax.runtime.diagnostics import ess_bulk
from svjax.runtime.progress import Count
from svjax.series.checks import FEWEST_OBSERVATIONS
from svjax.series.observations import Observations
from svjax.series.time_index import TimeIndex

# A one-step forecast needs the parameters only roughly.
_SHORT_RUN, _FEWEST_EFFECTIVE = {"draws": 250, "warmup": 50, "chains": 1}, 15


def window_fitter(method: str | None, seed: int, options: dict[str, Any]) -> Callable[[Observations], Result]:
    """A function that fits a window. A sampler starts from what it found in the window before."""
    if method in METHODS:
        require_options(options, estimate, f'method="{method}"')
        return lambda observations: estimate(observations, (), method=method, seed=seed, **options)
    require_options(options, Settings, "a sampler")
    options = _SHORT_RUN | options
    settings, run = Settings(method=method, seed=seed, **options), None

    def sample(observations: Observations) -> Posterior:
        nonlocal run
        run = SamplingRun(observations, [], settings, like=run)
        run.complete(Count())
        if not run.finished:
            raise KeyboardInterrupt
        return run.posterior()

    return sample


def window_fault(result: Result) -> str | None:
    """Why a window's fit can't be trusted even for a one-step forecast."""
    if not isinstance(result, Posterior):
        caveats = result.internals.forecast_caveats() if result.converged else result.internals.caveats
        return caveats[-1].message if caveats else None
    mixes = all(ess_bulk(result.draws[name]) >= _FEWEST_EFFECTIVE for name in result.internals.free_priors())
    return None if mixes else "The chain mixes slowly. Raise draws."


def first_position(time: TimeIndex, first: object, window: int | None) -> int:
    """The position of the first forecast."""
    length, least = len(time.labels), max(FEWEST_OBSERVATIONS, window or 0)
    position = (window or length // 2) if first is None else time.position(first, "first")
    if not least <= position < length:
        raise InputError(
            f"The first forecast must follow {least:,} to {length - 1:,} dates, but first={first!r} leaves "
            f"{max(position, 0):,} of the {length:,} before it."
        )
    return position
