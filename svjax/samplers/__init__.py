"""Samplers with blackjax's shape: `init`, and `step(key, state) -> (state, info)`."""

from typing import TYPE_CHECKING, Any

from svjax.samplers._factor.sampler import Factor, FactorInfo, factor
from svjax.samplers._factor.state import FactorState
from svjax.samplers._gibbs.sampler import Gibbs, GibbsInfo, GibbsState, gibbs
from svjax.samplers._nuts import Nuts, NutsInfo, NutsState, nuts
from svjax.samplers._target import LogDensity, log_density
from svjax.samplers._transport import Transport, TransportInfo, TransportState, transport
from svjax.samplers._var.sampler import VARSampler, var
from svjax.samplers._var.state import VARState
from svjax.samplers._var.sweep import VARInfo

if TYPE_CHECKING:
    from svjax.samplers._reference import numpyro_model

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
    "Transport",
    "TransportInfo",
    "TransportState",
    "VARInfo",
    "VARSampler",
    "VARState",
    "factor",
    "gibbs",
    "log_density",
    "numpyro_model",
    "nuts",
    "transport",
    "var",
]


def __getattr__(name: str) -> Any:
    # The other samplers start sooner without NumPyro.
    if name == "numpyro_model":
        from svjax.samplers._reference import numpyro_model

        return numpyro_model
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
