"""Simulate one series at parameters that the user gives."""

import numpy as np
import pandas as pd
from jax import Array

from svjax.core.simulating import regressors_for, require_finite_values
from svjax.data.containers import Numbers
from svjax.data.parameters import ParameterValues, as_params
from svjax.data.regressors import with_dummies
from svjax.errors import InputError
from svjax.kernels._simulation import draw_series
from svjax.runtime.backend import computing
from svjax.runtime.programs import program
from svjax.runtime.seeds import as_key, seed_words
from svjax.volatility import Model, Params
from svjax.volatility.layout import Layout, column_names
from svjax.volatility.observation import require_draw
from svjax.volatility.observation_checks import check_functions
from svjax.volatility.simulation import add_mean


@program(static=1)
def _simulate(
    length: int, words: Array, model: Model, params: Params, x: Array | None, shift: Array, history: Array
) -> tuple[Array, Array]:
    residual, h = draw_series(as_key(words), params, length, shift)
    return add_mean(model, params, residual, x, history), h


def _first_lags(model: Model, params: Params) -> np.ndarray:
    """Return the values before the first date: the mean of a stable autoregression without x, and else zero."""
    if model.ar and model.constant:
        persistence = params.coefficients[1 : 1 + model.ar].sum()
        if persistence < 1:
            return np.full(model.ar, params.coefficients[0] / (1 - persistence))
    return np.zeros(model.ar)


def simulate(
    n: int,
    params: ParameterValues,
    model: Model,
    *,
    seed: int,
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
) -> pd.DataFrame:
    """Return n dates with the returns `y` and the log variances `h`, and with `volatility_x` the whole `g` too."""
    require_draw(model.observation, "Simulation")
    check_functions(model.observation)
    index, regressors, w = regressors_for(n, x, volatility_x)
    w = None if w is None else with_dummies(w)
    values = as_params(params, Layout(model, column_names(regressors), column_names(w)))
    shift = np.zeros(n) if w is None else w.to_numpy() @ values.volatility_coefficients
    design = None if regressors is None else regressors.to_numpy()
    with computing("Simulating"):
        drawn = _simulate(n, seed_words(seed), model, values, design, shift, _first_lags(model, values))
        y, h = map(np.asarray, drawn)
    if model.observation is not None and np.isnan(y).any():
        raise InputError("The observation's draw gave NaN at these parameters.")
    require_finite_values(y, "sigma, mu and the mean's lags")
    return pd.DataFrame({"y": y, "h": h} | ({} if w is None else {"g": h + shift}), index)
