"""What every search for a maximum shares and returns.

A search works along the columns of a scale, which is a square root of the estimates' covariance. So its lengths are in
standard errors, and its matrices are close to the identity whatever the units of the data.
"""

from typing import Any, NamedTuple

import numpy as np

from svjax.runtime.flow import flow_of

LONGEST_STEP = 3.0
#: A step that fails is divided by this.
BACKTRACKING = 3
# Along a perfect scale, every eigenvalue of the curvature is 1.
LEAST_CURVATURE = 0.1
_MOST_CURVATURE = 10
# The shortest lengths that single precision resolves.
_SINGLE_GRADIENT = 0.005
_SINGLE_PROBE = 0.01
_SINGLE_SLACK = 0.1
_ROUNDING_STEPS = 30  # A log-likelihood is right to about so many units in its last place.


class Tolerances(NamedTuple):
    """How finely a search works. The lengths are in standard errors.

    Attributes:
        gradient: The length of the gradient at which to stop.
        probe: The step of the Hessian's differences.
        slack: How far from the peak the search may end and count as converged.
        noise: A fall in the log-likelihood that is too small to reject a step.
        coasts: Whether the likelihood is so smooth that short steps are taken without a check.
        rounds: How many times the search may start again on a better scale.
        growth: A step may be so many times as long as the one before, even beyond `LONGEST_STEP`.
    """

    gradient: float
    probe: float
    slack: float
    noise: float = 0.0
    coasts: bool = False
    rounds: int = 3
    growth: float = 0.0

    def in_precision(self, dtype: Any) -> "Tolerances":
        """Return the tolerances, widened as far as this dtype calls for."""
        if dtype == np.float64:
            return self
        return self._replace(
            gradient=max(self.gradient, _SINGLE_GRADIENT),
            probe=max(self.probe, _SINGLE_PROBE),
            slack=max(self.slack, _SINGLE_SLACK),
        )


def rounding_error(loglik: Any) -> Any:
    """Return about how far rounding may have moved a log-likelihood."""
    return _ROUNDING_STEPS * float(np.finfo(loglik.dtype).eps) * abs(loglik)


class Maximum(NamedTuple):
    """Where a search ended.

    Attributes:
        position: The end point [D], in unconstrained coordinates.
        loglik: The log-likelihood there.
        gradient, curvature: Its gradient [D], and minus its Hessian [D, D], along the columns of the `scale` [D, D].
        steps: The number of steps taken.
        exhausted: Whether the search used all the steps that it was allowed.
    """

    position: Any
    loglik: Any
    gradient: Any
    curvature: Any
    scale: Any
    steps: Any
    exhausted: Any

    @classmethod
    def unsearched(cls, position: Any, scale: Any) -> "Maximum":
        """Return the state before a search from this position."""
        xp = flow_of(position).xp
        nowhere = xp.asarray(-np.inf, position.dtype)
        return cls(position, nowhere, xp.zeros_like(position), xp.zeros_like(scale), scale, xp.int32(0), np.False_)


def whitening(curvature: Any, least: float) -> tuple[Any, Any]:
    """Return directions [D, D] along which a curvature is the identity, and its eigenvalues [D].

    An eigenvalue counts by its size, and as no less than `least`.
    """
    flow = flow_of(curvature)
    eigenvalues, directions = flow.eigh(curvature)
    return directions / flow.xp.sqrt(flow.xp.maximum(abs(eigenvalues), least))[None], eigenvalues


def is_about_one(eigenvalues: Any) -> Any:
    """Say whether a curvature with these eigenvalues shows that its scale was about right."""
    return ((eigenvalues > LEAST_CURVATURE) & (eigenvalues < _MOST_CURVATURE)).all()
