"""The verb `simulate`."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from svjax.errors import InputError, require_count
from svjax.limits import require_length
from svjax.model import Model, Params
from svjax.model.simulation import add_mean, draw_path
from svjax.runtime.backend import computing
from svjax.runtime.programs import program
from svjax.runtime.seeds import as_key, seed_words
from svjax.series.checks import as_model
from svjax.series.containers import Numbers, as_regressors
from svjax.series.parameters import ParameterValues, as_params


@program(static=1)
def _simulate(
    length: int, words: Array, model: Model, params: Params, x: Array | None, history: Array
) -> tuple[Array, Array]:
    h, z, root = draw_path(as_key(words), params, length)
    return add_mean(model, params, jnp.exp(h / 2) * z / root, x, history), h


def simulate(
    n: int, params: ParameterValues, model: Model | None = None, *, x: Numbers | None = None, seed: int = 0
) -> pd.DataFrame:
    """Simulate n observations, as a frame with the returns `y` and the log variances `h`.

    Args:
        params: A value for each of the model's parameters, by name.
        x: Regressors of the mean, with n rows. The frame takes their index.

    >>> simulate(3, {"mu": -1.0, "phi": 0.95, "sigma": 0.2}).shape
    (3, 2)
    """
    n, model = require_count("n", n), as_model(model)
    require_length(n)
    index = x.index if isinstance(x, pd.Series | pd.DataFrame) and len(x) == n else pd.RangeIndex(n)
    regressors = as_regressors(x, model, index)
    if regressors is not None and regressors.isna().any(axis=None):
        raise InputError("x has missing values, so y can't be simulated on those dates. Fill or drop them.")
    values = as_params(params, model, () if regressors is None else tuple(regressors))
    history = np.zeros(model.ar)
    if model.ar and model.constant and (persistence := values.coefficients[1 : 1 + model.ar].sum()) < 1:
        history += values.coefficients[0] / (1 - persistence)
    with computing("Simulating"):
        design = None if regressors is None else regressors.to_numpy()
        y, h = map(np.asarray, _simulate(n, seed_words(seed), model, values, design, history))
    if not np.isfinite(y).all():
        raise InputError("These parameters make y overflow. Check sigma, mu and the mean's lags.")
    return pd.DataFrame({"y": y, "h": h}, index)
