"""What every estimator takes and returns. Both are pytrees."""

from typing import Any, NamedTuple

from svjax.errors import InputError, require_count
from svjax.models.univariate.estimators.maximum import Maximum
from svjax.runtime.flow import flow_of
from svjax.volatility.data import Data
from svjax.volatility.space import ParameterSpace

_MAX_STEPS = 200
_MAX_STEPS_OF_USERS_OPTIMIZER = 2000


def checked_steps(optimizer: Any, max_steps: int | None) -> int:
    """Refuse an optimiser that isn't optax's, and return the limit on its steps."""
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer must be an optax optimiser, such as optax.adam(0.1), not {optimizer!r}.")
    if max_steps is None:
        return _MAX_STEPS if optimizer is None else _MAX_STEPS_OF_USERS_OPTIMIZER
    return require_count("max_steps", max_steps)


class EstimationProblem(NamedTuple):
    """The parameters to estimate, the data, any starting values that the user gave, and the limit on the steps."""

    space: ParameterSpace
    data: Data
    start: dict[str, Any]
    max_steps: Any

    def starting_at(self, position: Any) -> Any:
        """Return the estimator's own starting `position`, with the user's starting values in place of its entries."""
        if not self.start.keys() & set(self.space.free):
            return position
        entries = [
            self.space.intervals[name].unconstrain(self.start[name]) if name in self.start else coordinate
            for name, coordinate in zip(self.space.free, position, strict=True)
        ]
        return flow_of(position).xp.array(entries, position.dtype)


class MonteCarloError(NamedTuple):
    """How much a simulated likelihood varies with the seed, at its maximum.

    Attributes:
        particles: The number of particles.
        score_covariance: The covariance [D, D] over seeds of the score along the maximum's scale.
        loglik_error: The standard deviation of the log-likelihood over seeds.
        collapsed: On which dates [T] a single particle took nearly all the weight.
    """

    particles: Any
    score_covariance: Any
    loglik_error: Any
    collapsed: Any


class EstimatorResult(NamedTuple):
    """An estimator's result.

    Attributes:
        params: The estimates, as `Params` or in a `StateSpace`.
        maximum: Where the search ended.
        slack: How many standard errors from the peak the search may end and count as converged.
        flat_loglik: The maximum of the estimator's likelihood under constant volatility, for a `Model`.
        informations: Other measures [D, D] of the information along the maximum's scale, by name.
        simulation: The Monte Carlo error, if the likelihood is simulated.
        grid_error: For the quadrature, how far a finer grid moves the log-likelihood, or zero if negligible.
    """

    params: Any
    maximum: Maximum
    slack: Any
    flat_loglik: Any = None
    informations: dict[str, Any] | None = None
    simulation: MonteCarloError | None = None
    grid_error: Any = None
