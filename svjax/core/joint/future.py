"""The simulated future of several series, in arrays."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svjax.core.forecasts.moments import Moments, weighted_moments
from svjax.errors import require_count
from svjax.limits import require_memory
from svjax.models.univariate.future import Future

_VALUES, _FEWEST_PATHS, _MOST_PATHS = 10**7, 10_000, 100_000
#: A log score is unreliable if fewer effective draws than this lie behind it.
FEWEST_SCORING_DRAWS = 10


def path_count(simulations: int | None, horizon: int, series: int, most: int = _MOST_PATHS) -> int:
    """The number of paths to simulate, if the memory allows it."""
    count = min(max(_VALUES // (horizon * series), _FEWEST_PATHS), most)
    count = count if simulations is None else require_count("simulations", simulations)
    require_memory(count * series * (16 * horizon + 150), "This forecast", "Lower horizon or simulations")
    return count


@dataclass(frozen=True, eq=False)
class JointFuture(ABC):
    """Simulated paths y [simulations, horizon, m] on the dates `labels`, with their `mean` [horizon, m].

    Steps count from zero here, and `weights` are [horizon, m].
    """

    y: np.ndarray
    labels: pd.Index
    mean: np.ndarray

    @abstractmethod
    def variances(self, weights: np.ndarray) -> np.ndarray:
        """The variance [simulations, horizon] of a weighted sum's shock, given each path's log variances."""

    @abstractmethod
    def log_score(self, step: int, row: np.ndarray) -> tuple[float, float]:
        """The log density of the row's values that aren't NaN, and the effective number of draws behind it."""

    def covariance(self, step: int) -> np.ndarray:
        """That [m, m] of y."""
        return np.cov(self.y[:, step], rowvar=False)

    def moments(self, weights: np.ndarray, y: np.ndarray, volatility: np.ndarray) -> Moments:
        """Those of a weighted sum, whose paths and volatilities [simulations, horizon] are given."""
        deviation = y - y.mean(axis=0)
        return weighted_moments(volatility.T, deviation.T**2, deviation.cumsum(axis=1).T ** 2)

    def portfolio(self, weights: np.ndarray) -> Future:
        """The future of a weighted sum, as that of one series."""
        y, variances = np.einsum("shm,hm->sh", self.y, weights), self.variances(weights)
        g, mean = np.log(variances), np.sum(self.mean * weights, axis=1)
        return Future(g, y, self.labels, g, mean, self.moments(weights, y, np.sqrt(variances)))
