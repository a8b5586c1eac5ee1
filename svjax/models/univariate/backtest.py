"""Fit the windows of a backtest, one after another."""

from typing import Any

import numpy as np

from svjax.core.settings import Settings
from svjax.data.checks import FEWEST_OBSERVATIONS
from svjax.data.observations import Observations
from svjax.data.time_index import TimeIndex
from svjax.errors import Caveat, ConvergenceWarning, InputError, require_options
from svjax.models.univariate.draws import PosteriorDraws
from svjax.models.univariate.maximum_likelihood import METHODS, estimate
from svjax.models.univariate.posterior import Posterior
from svjax.models.univariate.result import Result
from svjax.models.univariate.run import SamplingRun
from svjax.models.univariate.scoring import Score, score_by_particles, score_exactly
from svjax.runtime.diagnostics import ess_bulk
from svjax.runtime.progress import Count
from svjax.runtime.seeds import seed_words

# A one-step forecast needs the parameters only roughly.
_SHORT_RUN, FEWEST_EFFECTIVE = {"draws": 250, "warmup": 50, "chains": 1}, 15


class Windows:
    """Fits each window, and scores the dates after it. A sampler starts from what it found in the window before."""

    def __init__(self, method: str | None, seed: int, options: dict[str, Any]) -> None:
        self._method, self._seed, self._options = method, seed, options
        self._run: SamplingRun | None = None
        require_options(options, *((estimate, f'method="{method}"') if method in METHODS else (Settings, "a sampler")))

    def _sample(self, observations: Observations, like: SamplingRun | None, **changes: Any) -> SamplingRun:
        options: dict[str, Any] = _SHORT_RUN | self._options | changes
        run = SamplingRun(observations, [], Settings(method=self._method, seed=self._seed, **options), like)
        run.complete(Count())
        if not run.finished:
            raise KeyboardInterrupt
        return run

    def fit(self, observations: Observations) -> Result:
        if self._method in METHODS:
            return estimate(observations, (), method=self._method, seed=self._seed, **self._options)
        self._run = self._sample(observations, self._run)
        return self._run.posterior()

    def _refit(self, observations: Observations) -> tuple[PosteriorDraws, str | None]:
        """After a return that no particle foresaw, the posterior is far from normal, and gets a full run."""
        posterior = self._sample(observations, None, draws=None, warmup=None).posterior()
        return posterior.internals, None if posterior.converged else posterior.warnings[-1]

    def score(self, result: Result, later: Observations, tails: np.ndarray, origin: int) -> list[Score]:
        """The dates of `later` that follow the result's own. `origin` numbers their random stream."""
        fitted, seed = result.internals, int(seed_words(self._seed, origin)[0])
        if isinstance(fitted, PosteriorDraws) and fitted.free_priors():
            return list(score_by_particles(fitted, later, tails, seed, self._refit))
        return list(score_exactly(fitted, later, tails, seed))


def window_fault(result: Result) -> str | None:
    """Why a window's fit can't be trusted even for a one-step forecast."""
    if not isinstance(result, Posterior):
        caveats = result.internals.filter.caveats if result.converged else result.internals.caveats
        return caveats[-1].message if caveats else None
    mixes = all(ess_bulk(result.draws[name]) >= FEWEST_EFFECTIVE for name in result.internals.free_priors())
    return None if mixes else "The chain mixes slowly. Raise draws."


def doubtful_fits(faults: list[str], fits: int) -> list[Caveat]:
    """One warning for all the windows that have a fault."""
    message = f"{len(faults)} of the {fits} fits are doubtful, the first {''.join(faults[:1])}"
    return [Caveat(ConvergenceWarning, message)] * bool(faults)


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
