"""The verb `simulate`."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from svjax.api.families import family_of
from svjax.data.containers import Numbers
from svjax.data.parameters import ParameterValues, as_params
from svjax.data.regressors import as_regressors, with_dummies
from svjax.errors import InputError, require_count
from svjax.limits import require_length
from svjax.runtime.backend import computing
from svjax.runtime.programs import program
from svjax.runtime.seeds import as_key, seed_words
from svjax.volatility import Model, Params
from svjax.volatility.base import JointModel
from svjax.volatility.layout import Layout, column_names
from svjax.volatility.observation import require_draw
from svjax.volatility.observation_checks import check_functions
from svjax.volatility.simulation import add_mean, draw_path, draw_residuals
from svjax.volatility.spec import as_model


@program(static=1)
def _simulate(
    length: int, words: Array, model: Model, params: Params, x: Array | None, shift: Array, history: Array
) -> tuple[Array, Array]:
    h, z, root = draw_path(as_key(words), params, length)
    residual = draw_residuals(jax.random.fold_in(as_key(words), 2), params, h + shift, z / root)
    return add_mean(model, params, residual, x, history), h


def simulate(
    n: int,
    params: ParameterValues | Mapping[str, Any],
    model: Model | JointModel | None = None,
    *,
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate n observations, as a frame with the returns `y` and the log variances `h`.

    For a `FactorModel` each of `y`, `h`, the factors `f` and their log variances `g` is a table within the frame.

    Args:
        params: A value for each of the model's parameters, by name. A `FactorModel` takes `loadings` [series, factor],
            and for each of the others one number for all or one for each. A posterior's `params` will do.
        x, volatility_x: Regressors of the mean and of the log variance, with n rows. The frame takes their index.
            With the latter, the whole log variance is a further column, `g`.

    >>> simulate(3, {"mu": -1.0, "phi": 0.95, "sigma": 0.2}).shape
    (3, 2)
    """
    if isinstance(model, JointModel):
        return family_of(model, volatility_x).simulate(n, params, model, x=x, seed=seed)
    n, model = require_count("n", n), as_model(model)
    require_length(n)
    require_draw(model.observation, "Simulation")
    check_functions(model.observation)
    labelled = [given for given in (x, volatility_x) if isinstance(given, pd.Series | pd.DataFrame) and len(given) == n]
    index = labelled[0].index if labelled else pd.RangeIndex(n)
    regressors, w = as_regressors(x, index), as_regressors(volatility_x, index, len(labelled) > 1, "volatility_x")
    for argument, table in {"x": regressors, "volatility_x": w}.items():
        if table is not None and table.isna().any(axis=None):
            raise InputError(
                f"{argument} has missing values, so y can't be simulated on those dates. Fill or drop them."
            )
    w = None if w is None else with_dummies(w)
    values = as_params(params, Layout(model, column_names(regressors), column_names(w)))
    shift = np.zeros(n) if w is None else w.to_numpy() @ values.volatility_coefficients
    history = np.zeros(model.ar)
    if model.ar and model.constant and (persistence := values.coefficients[1 : 1 + model.ar].sum()) < 1:
        history += values.coefficients[0] / (1 - persistence)
    with computing("Simulating"):
        design = None if regressors is None else regressors.to_numpy()
        y, h = map(np.asarray, _simulate(n, seed_words(seed), model, values, design, shift, history))
    if model.observation is not None and np.isnan(y).any():
        raise InputError("The observation's draw gave NaN at these parameters.")
    if not np.isfinite(y).all():
        raise InputError("These parameters make y overflow. Check sigma, mu and the mean's lags.")
    return pd.DataFrame({"y": y, "h": h} | ({} if w is None else {"g": h + shift}), index)
