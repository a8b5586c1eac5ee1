"""Samplers for your own JAX code, with blackjax's shape: `init`, and `step(key, state) -> (state, info)`.

`transport`, `gibbs` and `nuts` sample one series, `factor` a factor model, and `var` a vector autoregression.
`volatility` is a block for your own Gibbs loop. `log_density`, `parameters`, `numpyro_model` and `numpyro_latent` hand
a model, or a part of one, to other samplers.
"""

from typing import TYPE_CHECKING, Any

from svjax.models.factor.sampler.sampler import Factor, FactorInfo, factor
from svjax.models.factor.sampler.state import FactorState
from svjax.models.univariate.sampler.gibbs.sampler import Gibbs, GibbsInfo, GibbsState, gibbs
from svjax.models.univariate.sampler.nuts import Nuts, NutsInfo, NutsState, nuts
from svjax.models.univariate.sampler.target import LogDensity, log_density
from svjax.models.univariate.sampler.transport import Transport, TransportState, transport
from svjax.models.var.sampler.sampler import VARSampler, var
from svjax.models.var.sampler.state import VARState
from svjax.models.var.sampler.sweep import VARInfo
from svjax.samplers._numpyro import numpyro_model
from svjax.transport.block import VolatilityBlock, VolatilityState, volatility
from svjax.transport.moves import TransportInfo
from svjax.volatility.parameters import Parameters, parameters

if TYPE_CHECKING:
    from svjax.models.univariate.latent import numpyro_latent

__all__ = [
    "Factor",
    "FactorInfo",
    "FactorState",
    "Gibbs",
    "GibbsInfo",
    "GibbsState",
    "LogDensity",
    "Nuts",
    "NutsInfo",
    "NutsState",
    "Parameters",
    "Transport",
    "TransportInfo",
    "TransportState",
    "VARInfo",
    "VARSampler",
    "VARState",
    "VolatilityBlock",
    "VolatilityState",
    "factor",
    "gibbs",
    "log_density",
    "numpyro_latent",
    "numpyro_model",
    "nuts",
    "parameters",
    "transport",
    "var",
    "volatility",
]


def __getattr__(name: str) -> Any:
    # The other samplers start sooner without NumPyro.
    if name == "numpyro_latent":
        from svjax.models.univariate.latent import numpyro_latent

        return numpyro_latent
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
