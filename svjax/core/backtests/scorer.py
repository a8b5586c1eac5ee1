"""A model's own part of a backtest: how it scores the dates after each fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from svjax.core.backtests.results import BacktestResult
from svjax.errors import DefaultCount

DEFAULT_REFIT = DefaultCount(20)


class Window(NamedTuple):
    """One fit of a backtest.

    Attributes:
        origin: The position, in the whole data, of the first date after the fit.
        fitted: The arrays of the fit.
        later: The fit's data, extended by the dates up to the next fit.
        seed: The seed of this window's own random numbers.
        refit: Samples the posterior on other data at full length, and returns its draws and any fault.
    """

    origin: int
    fitted: Any
    later: Any
    seed: int
    refit: Callable[[Any], tuple[Any, str | None]]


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

    def __init__(self, whole: Any, origins: range, tails: np.ndarray) -> None:
        self.whole = whole
        self.origins = origins
        self.tails = tails
        #: The position of the first date that is forecast.
        self.first = origins[0]
        #: The labels of all dates that are forecast.
        self.dates = whole.y.index[self.first :]

    @property
    def longest_fit(self) -> int:
        """The number of dates in the longest fit of an expanding window, to which every fit is padded."""
        return self.origins[-1]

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
