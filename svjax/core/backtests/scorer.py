"""The part of a backtest that each model supplies: how it scores the dates between one fit and the next."""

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
        seed: The seed of this window's random numbers.
        refit: A function that samples the posterior again with the first n added dates. It takes n and the filter's
            `Doubt`, and returns the new draws and the reason to distrust them, or None.
    """

    origin: int
    fitted: Any
    later: Any
    seed: int
    refit: Callable[[int, Doubt], tuple[Any, str | None]]


class TrustedFilter:
    """A particle filter over the dates after a fit, which refits the model whenever its particles can't be trusted.

    Args:
        window: The fit, and the dates that follow it.
        start: A function that takes the arrays of a fit, and returns particles on the fit's last date.
    """

    def __init__(self, window: Window, start: Callable[[Any], Any]) -> None:
        self._window = window
        self._start = start
        self._dates = 0
        self._begin(window.fitted)

    def _begin(self, fitted: Any) -> None:
        """Start the particles afresh on the last date of this fit."""
        #: The arrays of the latest fit.
        self.fitted = fitted
        self.particles = self._start(fitted)
        self._trust = Trust.of(self.particles)

    def advance(self, step: FilterStep, even_at_the_end: bool = False) -> str | None:
        """Move to the particles of this step, and refit if they can't be trusted.

        The window's last date needs no refit, because the next scheduled fit follows. `even_at_the_end` refits there
        too. The result is the reason to distrust the refit, or None if there is no such reason or no refit.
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
    """Collects the scores of one backtest. A model's subclass takes further options, such as `weights`, as keywords.

    Args:
        whole: All the data.
        origins: The position of the first date after each fit.
        tails: The tail probabilities of the levels that the user asked for.
    """

    #: The number of dates between fits, by default.
    refit: ClassVar[int] = DEFAULT_REFIT
    #: The settings of each window's run, where the user gives none. A forecast needs the parameters only roughly.
    short_run: ClassVar[dict[str, int]] = {"draws": 250, "chains": 1}
    #: After a date that leaves fewer effective particles than this, the refit is longer than `short_run`.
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
        """Reduce the effective sample sizes of a window's fit to the one number by which its mixing is judged."""
        return float(np.median(ess))

    @abstractmethod
    def score(self, window: Window) -> Iterable[str | None]:
        """Score the added dates of `window.later`, and give for each the reason to distrust its scores, or None."""

    @abstractmethod
    def result(self, **facts: Any) -> BacktestResult:
        """Return the backtest's result. `facts` are all the fields of `BacktestResult` except `y`."""
