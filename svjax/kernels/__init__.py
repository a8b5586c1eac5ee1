"""Array mathematics: pure, unjitted functions that follow their input's dtype."""

from svjax.kernels import banded, kalman, mixture, particle, quadrature
from svjax.kernels._recurrence import scans
from svjax.kernels._simulation import simulate

__all__ = ["banded", "kalman", "mixture", "particle", "quadrature", "scans", "simulate"]
