"""The array mathematics of svjax, as pure functions for your own `jit`, `vmap` and `grad`.

The functions aren't jitted, and they compute in the dtype of their input. `quadrature` is the exact filter, `particle`
has the particle filters, and `simulate` draws series. `kalman`, `banded` and `mixture` are the parts of a Gibbs
sampler.
"""

from svjax.kernels import banded, kalman, mixture, particle, quadrature
from svjax.kernels._recurrence import scans
from svjax.kernels._simulation import simulate

__all__ = ["banded", "kalman", "mixture", "particle", "quadrature", "scans", "simulate"]
