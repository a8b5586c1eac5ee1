"""What one log variance is: its options, parameters, priors and densities."""

from svjax.volatility.params import Params
from svjax.volatility.priors import Priors
from svjax.volatility.spec import Model

__all__ = ["Model", "Params", "Priors"]
