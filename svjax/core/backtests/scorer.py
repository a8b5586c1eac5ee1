"""A model's own part of a backtest: how it scores the dates after each fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from svjax.core.backtests.results import BacktestResult
from svjax.core.backtests.scores import FEWEST_SCORING_DRAWS
from svjax.core.particles import FilterStep
from svjax.core.trust import Doubt, Trust
from svjax.errors import DefaultCount

DEFAULT_REFIT = DefaultCount(20)


class Window(NamedTuple):
    """One fit of a backtest.

    Attributes:
        origin: The position, in the whole data, of the first date after the fit.
        fitted: The arrays of the fit.
        later: The fit's data, extended by the dates up to the next fit.
        seed: The seed of this window's own random numbers.
        refit: Takes a count of those added dates and the `Doubt` after them. It samples the posterior again with
            them, and returns its draws and any fault.
    """

    origin: int
    fitted: Any
    later: Any
    seed: int
    refit: Callable[[int, Doubt], tuple[Any, str | None]]


class TrustedFilter:
    """Particles that follow a window's added dates. Whenever they can't be trusted, a refit renews them.

    Args:
        start: Takes the arrays of a fit, and returns particles on its last date.
    """

    def __init__(self, window: Window, start: Callable[[Any], Any]) -> None:
        self._window = window
        self._start = start
        self._dates = 0
        self._begin(window.fitted)

    def _begin(self, fitted: Any) -> None:
        #: The arrays of the latest fit.
        self.fitted = fitted
        self.particles = self._start(fitted)
        self._trust = Trust.of(self.particles)

    def advance(self, step: FilterStep, even_at_the_end: bool = False) -> str | None:
        """Take the step to the next date, and return the fault of any refit that it needed.

        The window's last date needs none, since the next window follows, unless a caller wants it `even_at_the_end`.
        """
        self.particles = step.particles
        self._dates += 1
        doubt = self._trust.doubt(step)
        if doubt is None or (self._dates == self._window.later.added and not even_at_the_end):
            return None
        fitted, fault = self._window.refit(self._dates, doubt)
        self._begin(fitted)
        return fault


class Scorer(ABC):
    """Collects the scores of one backtest. A subclass takes the model's own options, such as `weights`, as keywords.

    Args:
        whole: All the data.
        origins: The position of the first date after each fit.
        tails: The tail probabilities of the levels that the user asked for.
    """

    #: The number of dates between fits, by default.
    refit: ClassVar[int] = DEFAULT_REFIT
    #: The settings of each window's run, where the user gives none. A forecast needs the parameters only roughly.
    short_run: ClassVar[dict[str, int]] = {"draws": 250, "chains": 1}
    #: A date that leaves fewer effective particles than this is followed by a longer run than that.
    shock: ClassVar[int] = FEWEST_SCORING_DRAWS

    def __init__(self, whole: Any, origins: range, tails: np.ndarray) -> None:
        self.whole = whole
        self.origins = origins
        self.tails = tails
        #: The position of the first date that is forecast.
        self.first = origins[0]
        #: The labels of all dates that are forecast.
        self.dates = whole.y.index[self.first :]

    @staticmethod
    def typical_ess(ess: np.ndarray) -> float:
        """Return the one figure, of the judged quantities' effective sample sizes, that a window's fit must reach."""
        return float(np.median(ess))

    @abstractmethod
    def score(self, window: Window) -> Iterable[str | None]:
        """Score the added dates of `window.later`, and give for each the reason to distrust its scores, or None."""

    @abstractmethod
    def result(self, **facts: Any) -> BacktestResult:
        """Return the result, given the fields that every `BacktestResult` has but for `y`."""
