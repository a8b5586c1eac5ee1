"""Turn one series that a user passes into checked observations.

`prepare` serves a `Model`, and `check_series` any other model of one series. The checks themselves are shared with the
models of several series, in `svjax.data.column_checks`.
"""

import numpy as np
import pandas as pd

from svjax.data.column_checks import (
    ALONE,
    autoregression_residuals,
    exact_fit,
    indicator_caveats,
    outlier_caveats,
    redundant_term,
    require_distinct_volatility_terms,
    require_fittable,
    require_memory_for_lags,
    require_safe_size,
    require_values,
    residuals_of,
    return_caveats,
)
from svjax.data.containers import Numbers, as_series
from svjax.data.observations import Observations
from svjax.data.regressors import as_regressors
from svjax.data.series import SingleSeries
from svjax.data.time_index import TimeIndex
from svjax.data.zeros import ZeroRule, choose_rules
from svjax.errors import Caveat, InputError
from svjax.messages import Message, Option, Wording
from svjax.volatility import Model
from svjax.volatility.observation_checks import check_observation
from svjax.volatility.spec import as_model

_FIT_THE_MEAN = Message(Wording("Model(", ""), Option("constant", True), Wording(")", ""))


def _usable_series(y: Numbers, x: Numbers | None = None, w: Numbers | None = None) -> tuple[SingleSeries, list[Caveat]]:
    """Return y and its regressors, with any skipped dates as missing rows, and the warnings about its dates."""
    series = as_series(y)
    caveats = TimeIndex(series.index).check()
    columns = {ALONE: series.to_numpy()}
    require_values(columns)
    require_safe_size(columns)
    has_index = isinstance(y, pd.Series | pd.DataFrame)
    of_mean = as_regressors(x, series.index, has_index)
    of_variance = as_regressors(w, series.index, has_index, "volatility_x")
    whole = SingleSeries(None, series, of_mean, ZeroRule(), w=of_variance).completed()
    return whole, caveats + whole.time.gap_caveats()


def check_series(y: Numbers, *, heavy_tails: bool = False) -> tuple[pd.Series, list[Caveat]]:
    """Check one series that needn't be returns, such as a rate of inflation, before a model is fitted to it.

    Its zeros, its mean and its drift are taken as they are. Outliers are judged by the residuals of an AR(1).

    Args:
        heavy_tails: Whether the model has t errors, under which a far outlier needs no warning.

    Returns:
        The series as floats on its own index, and the warnings about it, which the caller announces.
    """
    whole, caveats = _usable_series(y)
    series = whole.y
    columns = {ALONE: series.to_numpy()}
    require_fittable(columns)
    caveats += indicator_caveats(columns)
    residuals = autoregression_residuals(columns, 1, np.ones((len(series), 1)))
    if message := exact_fit(columns, residuals):
        raise InputError(message)
    if not heavy_tails:
        caveats += outlier_caveats(columns, residuals, whole.time)
    return series, caveats


def _estimable_residuals(observations: Observations) -> np.ndarray:
    """Return the least-squares residuals [T], or refuse data from which the model can't be estimated."""
    data = observations.data
    layout = observations.layout
    columns = {ALONE: data.y}
    fitted = ~np.isnan(data.y)
    require_fittable(columns, len(layout.coefficient_names + layout.volatility_names))
    if data.w is not None:
        require_distinct_volatility_terms(data.w[fitted], layout.volatility_regressors)
    if data.x is not None and (message := redundant_term(data.x[fitted], layout.coefficient_names)):
        raise InputError(message)
    residuals = residuals_of(data.y, data.x)
    if message := exact_fit(columns, {ALONE: residuals}):
        raise InputError(message)
    return residuals


def _doubts_about_returns(observations: Observations, left: np.ndarray) -> list[Caveat]:
    """Warn about each way in which the series isn't like returns. `left` [T] are the residuals of its mean equation."""
    model = observations.model
    columns = {ALONE: observations.values}
    residuals = {ALONE: left}
    caveats = indicator_caveats({ALONE: observations.y.to_numpy()})
    caveats += return_caveats(columns, residuals, None if model.in_mean else _FIT_THE_MEAN)
    if model.errors != "t":
        caveats += outlier_caveats(columns, residuals, observations.time)
    return caveats


def prepare(
    y: Numbers,
    model: Model | None,
    x: Numbers | None = None,
    zeros: str = "auto",
    estimating: bool = True,
    volatility_x: Numbers | None = None,
) -> tuple[Observations, list[Caveat]]:
    """Check a series and its regressors for a `Model`, and return them with the warnings about them.

    Unless `estimating`, the series needn't be long or varied enough to fit.
    """
    model = as_model(model)
    whole, caveats = _usable_series(y, x, volatility_x)
    series = whole.y
    is_return = model.observation is None
    # Under a user's density a zero is a value like any other.
    rule = ZeroRule()
    if is_return or zeros not in ("auto", "exact"):
        (rule,), about_zeros = choose_rules({ALONE: series.to_numpy()}, zeros, whole.time)
        caveats += about_zeros
    if model.ar >= len(series):
        raise InputError(
            f"y has too few observations: {len(series):,} dates can't supply ", Option("ar", model.ar), " lags."
        )
    require_memory_for_lags(len(series), model.ar, Message("Lower ", Option("ar")))
    observations = Observations(model, series, whole.x, rule, w=whole.w)
    terms = observations.layout.coefficient_names + observations.layout.volatility_names
    if not observations.count:
        raise InputError(f"y has too few observations: no date has all of {', '.join(terms)}.")
    residuals = _estimable_residuals(observations) if estimating else None
    check_observation(model, observations.data, whole.time.name)
    if residuals is not None and is_return:
        caveats += _doubts_about_returns(observations, residuals)
    return observations, caveats
