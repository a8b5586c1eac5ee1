"""What the model is: its options, parameters, priors and densities."""

from svjax.model.params import Params
from svjax.model.priors import Priors
from svjax.model.spec import Model

__all__ = ["Model", "Params", "Priors"]
