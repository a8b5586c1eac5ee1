"""What every estimator takes and returns."""

from typing import NamedTuple

import numpy as np

from svjax.models.univariate.estimators.driver import Search
from svjax.models.univariate.estimators.maximum import Maximum
from svjax.volatility.data import Data
from svjax.volatility.space import ParameterSpace


class Problem(NamedTuple):
    """The parameters to estimate, the data, any starting values that the user gave, and how to search."""

    space: ParameterSpace
    data: Data
    start: dict[str, float]
    search: Search

    def starting_at(self, position: np.ndarray) -> np.ndarray:
        """The estimator's own start, with the user's values in place of its own."""
        space = self.space
        pairs = zip(space.free, position, strict=True)
        return np.array([space.intervals[n].unconstrain(self.start[n]) if n in self.start else u for n, u in pairs])


class Simulation(NamedTuple):
    """The Monte Carlo error of a simulated likelihood at its maximum, and the dates on which it collapsed."""

    particles: int
    score_covariance: np.ndarray
    loglik_error: float
    collapses: np.ndarray


class Fitted(NamedTuple):
    """An estimator's result. Matrices are in unconstrained coordinates.

    Attributes:
        slack: How many standard errors from the maximum the search may end and count as there.
        flat_loglik: The same likelihood's maximum under constant volatility.
        covariances: Covariances by name, besides the inverse of the information.
        faults: Reasons to distrust the likelihood itself.
    """

    maximum: Maximum
    slack: float
    flat_loglik: float
    covariances: tuple[tuple[str, np.ndarray], ...] = ()
    simulation: Simulation | None = None
    faults: tuple[str, ...] = ()
