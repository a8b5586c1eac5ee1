"""The simulated future of several series, in arrays."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svjax.core.forecasts.future import Future
from svjax.core.forecasts.moments import Moments, weighted_moments
from svjax.core.forecasts.planning import PathBudget

_DEFAULT_VALUES = 10**7


def path_budget(series: int) -> PathBudget:
    """Return the memory needs and the default number of paths for a forecast of this number of series."""
    return PathBudget(_DEFAULT_VALUES // series, bytes_per_step=16 * series, bytes_per_path=150 * series)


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
        """Return the variance [simulations, horizon] of a weighted sum's shock on each path, given that it trades."""

    @abstractmethod
    def log_score(self, step: int, row: np.ndarray) -> tuple[float, float]:
        """Return the log density of the row's values that aren't NaN, and the effective number of draws behind it."""

    def covariance(self, step: int) -> np.ndarray:
        """Return the covariance [m, m] of the values on this step."""
        return np.cov(self.y[:, step], rowvar=False)

    def moments(self, weights: np.ndarray, y: np.ndarray, volatility: np.ndarray) -> Moments:
        """Return the moments of a weighted sum, whose paths and volatilities [simulations, horizon] are given."""
        deviation = y - y.mean(axis=0)
        return weighted_moments(volatility.T, deviation.T**2, deviation.cumsum(axis=1).T ** 2)

    def portfolio(self, weights: np.ndarray) -> Future:
        """Return the future of a weighted sum, in the form of one series' future."""
        y = np.einsum("shm,hm->sh", self.y, weights)
        mean = np.sum(self.mean * weights, axis=1)
        variances = self.variances(weights)
        g = np.log(variances)
        return Future(g, y, self.labels, g, mean, self.moments(weights, y, np.sqrt(variances)))
