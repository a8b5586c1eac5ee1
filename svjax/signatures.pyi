"""The signatures that type checkers and editors see for the functions whose result depends on the model.

The functions in `svjax/api` name no model, so their own annotations can promise no more than `Any`.
"""

from typing import Any, TypedDict, Unpack, overload

from jax.typing import DTypeLike

from svjax.core.backtests.results import Backtest
from svjax.data.containers import Numbers
from svjax.data.parameters import ParameterValues
from svjax.data.tables import Table
from svjax.models.factor.backtest import PortfolioBacktest
from svjax.models.factor.model import FactorModel
from svjax.models.factor.posterior import FactorPosterior
from svjax.models.factor.priors import FactorPriors
from svjax.models.univariate.estimate import Estimate
from svjax.models.univariate.filtering import Filtering
from svjax.models.univariate.posterior import Posterior
from svjax.models.var.backtest_result import VARBacktest
from svjax.models.var.model import VAR
from svjax.models.var.posterior import VARPosterior
from svjax.models.var.priors import VARPriors
from svjax.runtime.writing import FilePath
from svjax.volatility import Model, Priors

class _SampleOptions(TypedDict, total=False):
    x: Numbers | None
    volatility_x: Numbers | None
    method: str | None
    draws: int | None
    warmup: int | None
    chains: int
    thin: int
    seed: int
    progress: bool | None
    zeros: str
    keep_paths: bool
    dtype: DTypeLike
    vectorised: bool | None
    checkpoint: FilePath | None
    sweep: str | None
    mixture: int | None
    offset: float | None
    centred: bool | None

class _FitOptions(TypedDict, total=False):
    method: str
    x: Numbers | None
    volatility_x: Numbers | None
    fixed: ParameterValues | None
    start_at: ParameterValues | None
    optimizer: Any
    max_steps: int | None
    particles: int | None
    seed: int
    cov_type: str | None
    offset: float | None
    zeros: str

@overload
def sample(
    y: Numbers, model: Model | None = None, *, priors: Priors | None = None, **options: Unpack[_SampleOptions]
) -> Posterior: ...
@overload
def sample(
    y: Table, model: FactorModel, *, priors: FactorPriors | None = None, **options: Unpack[_SampleOptions]
) -> FactorPosterior: ...
@overload
def sample(
    y: Table, model: VAR, *, priors: VARPriors | None = None, **options: Unpack[_SampleOptions]
) -> VARPosterior: ...
@overload
def backtest(y: Numbers, model: Model | None = None, **options: Any) -> Backtest: ...
@overload
def backtest(y: Table, model: FactorModel, **options: Any) -> PortfolioBacktest: ...
@overload
def backtest(y: Table, model: VAR, **options: Any) -> VARBacktest: ...
def fit(y: Numbers, model: Model | None = None, **options: Unpack[_FitOptions]) -> Estimate: ...
def filter(y: Numbers, params: ParameterValues, model: Model | None = None, **options: Any) -> Filtering: ...
