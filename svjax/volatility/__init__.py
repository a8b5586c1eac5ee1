"""The building blocks of one stochastic log variance: the model's options, parameters, priors and densities."""

from svjax.volatility.params import Params
from svjax.volatility.priors import Priors
from svjax.volatility.spec import Model

__all__ = ["Model", "Params", "Priors"]
