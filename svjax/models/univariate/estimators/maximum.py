"""What every search for a maximum shares and returns.

A search works along the columns of a scale, which is a square root of the estimates' covariance. So its lengths are in
standard errors.
"""

from typing import NamedTuple

import numpy as np

LONGEST_STEP = 3.0
#: A step that fails is divided by this.
BACKTRACKING = 3
# Along a perfect scale, every eigenvalue of the curvature is 1.
_LEAST_CURVATURE = 0.1
_MOST_CURVATURE = 10


class Maximum(NamedTuple):
    """Where a search ended, in unconstrained coordinates.

    Attributes:
        position: The end point [D].
        loglik, gradient: The log-likelihood there, and its gradient [D].
        information: Minus the Hessian [D, D].
        steps: The number of steps taken.
        exhausted: Whether the search used all the steps that it was allowed.
    """

    position: np.ndarray
    loglik: float
    gradient: np.ndarray
    information: np.ndarray
    steps: int
    exhausted: bool

    @classmethod
    def from_scaled(
        cls,
        position: np.ndarray,
        loglik: float,
        gradient: np.ndarray,
        curvature: np.ndarray,
        scale: np.ndarray,
        steps: int,
        most_steps: int,
    ) -> "Maximum":
        """Build a maximum from the gradient and the negative Hessian along the columns of `scale`."""
        inverse = np.linalg.inv(scale)
        information = inverse.T @ curvature @ inverse
        return cls(position, float(loglik), inverse.T @ gradient, information, steps, steps >= most_steps)


def better_scale(scale: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the scale that the curvature along this one implies, and whether this one was about right."""
    eigenvalues, directions = np.linalg.eigh(curvature)
    rescaled = scale @ directions / np.sqrt(np.clip(np.abs(eigenvalues), _LEAST_CURVATURE, None))
    return rescaled, bool(np.all((eigenvalues > _LEAST_CURVATURE) & (eigenvalues < _MOST_CURVATURE)))
