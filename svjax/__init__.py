"""Fast, exact estimation of stochastic volatility models with JAX."""

from typing import TYPE_CHECKING, Any

from svjax.compatibility import serve_old_modules
from svjax.errors import BoundaryWarning, ConvergenceWarning, DataWarning, InputError, SvjaxWarning
from svjax.imports import import_heavy
from svjax.runtime import forks as _forks
from svjax.version import __version__ as __version__

if TYPE_CHECKING:
    from svjax import estimators, kernels, plots, samplers
    from svjax.api.batches import fit_many, sample_many
    from svjax.api.comparing import compare
    from svjax.api.crosschecking import cross_check
    from svjax.api.likelihood import loglik
    from svjax.api.loading import load
    from svjax.api.simulation import simulate
    from svjax.core.backtests.results import Backtest
    from svjax.core.crosscheck import CrossCheck
    from svjax.core.forecasts.forecast import Forecast
    from svjax.core.joint.forecast import JointForecast
    from svjax.io.examples import load_example
    from svjax.io.series import read_series
    from svjax.io.tables import read_table
    from svjax.models.factor.backtest import PortfolioBacktest
    from svjax.models.factor.model import FactorModel
    from svjax.models.factor.posterior import FactorPosterior
    from svjax.models.factor.priors import FactorPriors
    from svjax.models.univariate.estimate import Estimate
    from svjax.models.univariate.filtering import Filtering
    from svjax.models.univariate.posterior import Posterior
    from svjax.models.var.backtest_result import VARBacktest
    from svjax.models.var.forecast import VARForecast
    from svjax.models.var.model import VAR
    from svjax.models.var.posterior import VARPosterior
    from svjax.models.var.priors import VARPriors
    from svjax.runtime.cache import enable_cache
    from svjax.signatures import backtest, filter, fit, sample
    from svjax.volatility import Model, Params, Priors
    from svjax.volatility.observation import Observation
    from svjax.volatility.state_space import StateSpace

__all__ = [
    "VAR",
    "Backtest",
    "BoundaryWarning",
    "ConvergenceWarning",
    "CrossCheck",
    "DataWarning",
    "Estimate",
    "FactorModel",
    "FactorPosterior",
    "FactorPriors",
    "Filtering",
    "Forecast",
    "InputError",
    "JointForecast",
    "Model",
    "Observation",
    "Params",
    "PortfolioBacktest",
    "Posterior",
    "Priors",
    "StateSpace",
    "SvjaxWarning",
    "VARBacktest",
    "VARForecast",
    "VARPosterior",
    "VARPriors",
    "backtest",
    "compare",
    "cross_check",
    "enable_cache",
    "estimators",
    "filter",
    "fit",
    "fit_many",
    "kernels",
    "load",
    "load_example",
    "loglik",
    "plots",
    "read_series",
    "read_table",
    "sample",
    "sample_many",
    "samplers",
    "simulate",
]

# The module that defines each public name. It is imported on first use,
# so that the command's --help needs neither JAX nor pandas.
_HOMES = {
    "Backtest": "core.backtests.results",
    "CrossCheck": "core.crosscheck",
    "Estimate": "models.univariate.estimate",
    "FactorModel": "models.factor.model",
    "FactorPosterior": "models.factor.posterior",
    "FactorPriors": "models.factor.priors",
    "Filtering": "models.univariate.filtering",
    "Forecast": "core.forecasts.forecast",
    "JointForecast": "core.joint.forecast",
    "Model": "volatility",
    "Observation": "volatility.observation",
    "Params": "volatility",
    "PortfolioBacktest": "models.factor.backtest",
    "Posterior": "models.univariate.posterior",
    "Priors": "volatility",
    "StateSpace": "volatility.state_space",
    "VAR": "models.var.model",
    "VARBacktest": "models.var.backtest_result",
    "VARForecast": "models.var.forecast",
    "VARPosterior": "models.var.posterior",
    "VARPriors": "models.var.priors",
    "backtest": "api.backtesting",
    "compare": "api.comparing",
    "cross_check": "api.crosschecking",
    "enable_cache": "runtime.cache",
    "filter": "api.filtering",
    "fit": "api.fitting",
    "fit_many": "api.batches",
    "load": "api.loading",
    "load_example": "io.examples",
    "loglik": "api.likelihood",
    "read_series": "io.series",
    "read_table": "io.tables",
    "sample": "api.sampling",
    "sample_many": "api.batches",
    "simulate": "api.simulation",
}

serve_old_modules()
_forks.watch_forks()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_heavy(f"svjax.{_HOMES[name]}"), name)
    if name in __all__:
        return import_heavy(f"svjax.{name}")
    raise AttributeError(f"module 'svjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
