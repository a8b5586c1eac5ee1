"""Fit the windows of a backtest one after another, and have the model score the dates after each."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from svjax.core.backtests.results import BacktestResult
from svjax.core.backtests.scorer import Scorer, Window
from svjax.core.continuation import Continuation
from svjax.core.family import Family
from svjax.core.fit import Fit
from svjax.core.run import PosteriorRun
from svjax.core.settings import SAMPLERS, RunLength, Settings
from svjax.core.trust import Doubt
from svjax.data.column_checks import FEWEST_OBSERVATIONS
from svjax.data.dataset import Dataset
from svjax.data.time_index import TimeIndex
from svjax.errors import Caveat, ConvergenceWarning, InputError, announce, message_of, require_choice, require_options
from svjax.messages import Message, Option
from svjax.runtime.progress import Count
from svjax.runtime.seeds import seed_words

# A window's fit is doubtful if its typical effective sample size is below this.
_FEWEST_EFFECTIVE = 15
_DRAWS_AFTER_SHOCK = 1000
_WARMUP_AFTER_SHOCK = 200
_SLOW_CHAIN = Message("The chain mixes slowly. Raise ", Option("draws"), ".")


def first_position(time: TimeIndex, first: object, window: int | None) -> int:
    """Return the position of the first date to forecast: the user's, the one after the first window, or the middle."""
    length, least = len(time.labels), max(FEWEST_OBSERVATIONS, window or 0)
    position = (window or length // 2) if first is None else time.position(first, "first")
    if not least <= position < length:
        raise InputError(
            f"The first forecast must follow {least:,} to {length - 1:,} dates, but ",
            Option("first", ...),
            f"{first!r} leaves {max(position, 0):,} of the {length:,} before it.",
        )
    return position


class WindowFitter:
    """Fits each window, by maximum likelihood or by a short run that continues the previous window's chains."""

    def __init__(self, family: Family, model: object, method: str | None, seed: int, options: dict[str, Any]) -> None:
        self.method = method
        self.seed = seed
        self._family = family
        self._run: PosteriorRun | None = None
        self._posterior: Fit | None = None
        estimators = () if family.likelihood is None else family.likelihood.methods
        self._likelihood = family.likelihood if method in estimators else None
        if self._likelihood is not None:
            require_options(options, self._likelihood.estimate, Option("method", method))
            self._options = options | {"method": method, "seed": seed}
        else:
            require_choice("method", method, (None, *dict.fromkeys([*family.run.methods, *SAMPLERS]), *estimators))
            require_options(options, Settings, "a sampler")
            short_run: dict[str, Any] = family.scorer.short_run
            self._settings = family.run.checked(Settings(method=method, seed=seed, **short_run | options), model)

    def _sample(self, dataset: Dataset, settings: Settings) -> tuple[Fit, str | None]:
        """Continue the last run on these data, and return the posterior with the reason to distrust it, or None."""

        def shorten(length: RunLength, short_warmup: int) -> RunLength:
            return length._replace(warmup=short_warmup) if settings.warmup is None else length

        earlier = None if self._posterior is None else Continuation.of(self._posterior.internals, dataset, shorten)
        run = self._family.run(dataset, [], settings, self._run, earlier)
        run.complete(Count())
        if not run.finished:
            raise KeyboardInterrupt
        self._run, self._posterior = run, run.posterior()
        mixes = self._family.scorer.typical_ess(run.mixing().ess) >= _FEWEST_EFFECTIVE
        return self._posterior, None if mixes else _SLOW_CHAIN

    def fit(self, dataset: Dataset, after_shock: bool = False) -> tuple[Fit, str | None]:
        """Return the fit of a window, and the reason why it can't be trusted even for a forecast, or None."""
        if self._likelihood is not None:
            estimate = self._likelihood.estimate(dataset, (), **self._options)
            return estimate, self._likelihood.fault(estimate)
        settings = self._settings
        if after_shock:  # A crash moves the posterior far from the last one, so a short run won't do.
            warmup = max(settings.warmup or 0, _WARMUP_AFTER_SHOCK)
            settings = replace(
                settings, draws=settings.draws and max(settings.draws, _DRAWS_AFTER_SHOCK), warmup=warmup
            )
        return self._sample(dataset, settings)


@dataclass(frozen=True)
class Backtester:
    """One backtest, ready to run.

    Attributes:
        window: The length of a moving window, or None for one that expands.
        zeros: How each window's zeros are treated.
    """

    family: Family
    scorer: Scorer
    fitter: WindowFitter
    window: int | None
    zeros: str
    #: The position of the first date after each fit that was made between the scheduled ones.
    _refits: list[int] = field(default_factory=list)

    def _before(self, origin: int) -> tuple[Dataset, list[Caveat]]:
        """Return the checked window that ends before this position, and the warnings about it."""
        whole = self.scorer.whole
        y, x, w = whole.between(0 if self.window is None else origin - self.window, origin)
        try:
            past, caveats = self.family.checked_data(y, whole.model, x, w, self.zeros)
        except InputError as error:
            where = f"before {whole.time.name(origin)}" if origin < len(whole.y) else "at the end"
            raise InputError(f"In the window {where}: ", message_of(error)) from None
        # Every window is padded to one length, so that all share their compiled programs.
        return replace(past, padded_length=self.window or len(whole.y)), caveats

    def _refit(self, origin: int, dates: int, doubt: Doubt) -> tuple[Any, str | None]:
        """Refit ahead of schedule, `dates` after `origin`. Return the fit's arrays and any reason to distrust it."""
        self._refits.append(origin + dates)
        result, fault = self.fitter.fit(self._before(origin + dates)[0], doubt.effective < self.scorer.shock)
        return result.internals, fault

    def _fit_and_score(self, past: Dataset, origin: int) -> tuple[Fit, Message | None]:
        """Return the fit of one window, and the first reason to doubt it or the scores that follow it."""
        whole = self.scorer.whole
        result, fault = self.fitter.fit(past)
        faults = [Message(f"before {whole.time.name(origin)}: ", fault)] if fault else []
        y, x, w = whole.between(origin, origin + self.scorer.origins.step)
        later = past.extended(y, x, w, labelled=True)
        seed = int(seed_words(self.fitter.seed, origin)[0])
        by_date = self.scorer.score(Window(origin, result.internals, later, seed, partial(self._refit, origin)))
        faults += [Message(f"on {whole.time.name(date)}: ", own) for date, own in enumerate(by_date, origin) if own]
        return result, faults[0] if faults else None

    def run(self, count: Count) -> BacktestResult:
        """Fit and score every window, and add each to the progress `count`. Call this inside `computing`."""
        origins = self.scorer.origins
        count.total = len(origins)
        about_data: list[Caveat] = []
        estimates, faults = [], []
        for origin in origins:
            past, caveats = self._before(origin)
            if not about_data:  # The later windows would only repeat the warnings of the first.
                about_data = caveats
                announce(about_data)
            result, fault = self._fit_and_score(past, origin)
            estimates.append(result.params)
            if fault:
                faults.append(fault)
            count.done += 1
        doubts = [caveat for caveat in self.scorer.whole.time.gap_caveats() if caveat not in about_data]
        if faults:
            message = Message(f"{len(faults)} of the {len(origins)} fits are doubtful, the first ", faults[0])
            doubts.append(Caveat(ConvergenceWarning, message))
        announce(doubts)
        return self.scorer.result(
            method=self.fitter.method or result.method,
            params=pd.DataFrame(estimates).set_axis(self.scorer.dates[:: origins.step]),
            refits=self.scorer.whole.y.index[[position - 1 for position in self._refits]],
            converged=not faults,
            warnings=[caveat.message for caveat in about_data + doubts],
        )
