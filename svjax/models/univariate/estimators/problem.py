"""What every estimator takes and returns."""

from typing import NamedTuple

import numpy as np

from svjax.models.univariate.estimators.driver import Search
from svjax.models.univariate.estimators.maximum import Maximum
from svjax.volatility.data import Data
from svjax.volatility.space import ParameterSpace


class EstimationProblem(NamedTuple):
    """The parameters to estimate, the data, any starting values that the user gave, and how to search."""

    space: ParameterSpace
    data: Data
    start: dict[str, float]
    search: Search

    def starting_at(self, position: np.ndarray) -> np.ndarray:
        """Return the estimator's own starting `position`, with the user's starting values in place of its entries."""
        return np.array(
            [
                self.space.intervals[name].unconstrain(self.start[name]) if name in self.start else coordinate
                for name, coordinate in zip(self.space.free, position, strict=True)
            ]
        )


class MonteCarloError(NamedTuple):
    """How much a simulated likelihood varies with the seed, at its maximum.

    Attributes:
        particles: The number of particles.
        score_covariance: The covariance [D, D] of the score over seeds.
        loglik_error: The standard deviation of the log-likelihood over seeds.
        collapses: The dates on which a single particle took nearly all the weight.
    """

    particles: int
    score_covariance: np.ndarray
    loglik_error: float
    collapses: np.ndarray


class EstimatorResult(NamedTuple):
    """An estimator's result. Matrices are in unconstrained coordinates.

    Attributes:
        maximum: Where the search ended.
        slack: How many standard errors from the peak the search may end and count as converged.
        flat_loglik: The maximum of the estimator's likelihood under constant volatility.
        covariances: The estimates' covariances by name, besides the inverse of the information.
        simulation: The Monte Carlo error, if the likelihood is simulated.
        faults: Reasons to distrust the likelihood itself.
    """

    maximum: Maximum
    slack: float
    flat_loglik: float
    covariances: tuple[tuple[str, np.ndarray], ...] = ()
    simulation: MonteCarloError | None = None
    faults: tuple[str, ...] = ()
