"""What every search for a maximum returns. A search works along the columns of a scale, in standard errors."""

from typing import NamedTuple

import numpy as np

LONGEST_STEP = 3.0


class Maximum(NamedTuple):
    """Where a search ended, in unconstrained coordinates."""

    position: np.ndarray
    loglik: float
    gradient: np.ndarray
    information: np.ndarray  # minus the Hessian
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
        """From derivatives along the columns of `scale`."""
        inverse = np.linalg.inv(scale)
        information = inverse.T @ curvature @ inverse
        return cls(position, float(loglik), inverse.T @ gradient, information, steps, steps >= most_steps)


def better_scale(scale: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, bool]:
    """The scale that the curvature along this one implies, and whether this one was about right."""
    strength, directions = np.linalg.eigh(curvature)
    rescaled = scale @ directions / np.sqrt(np.clip(np.abs(strength), 0.1, None))
    return rescaled, bool(np.all((strength > 0.1) & (strength < 10)))
