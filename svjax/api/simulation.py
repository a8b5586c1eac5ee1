"""`svjax.simulate`, which draws data from a model."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from svjax.api.families import resolve
from svjax.data.containers import Numbers
from svjax.data.parameters import ParameterValues
from svjax.errors import require_count
from svjax.limits import require_length
from svjax.volatility.base import ModelSpec


def simulate(
    n: int,
    params: ParameterValues | Mapping[str, Any],
    model: ModelSpec | None = None,
    *,
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate data and their latent log variances from a model with the given parameters.

    Args:
        n: The number of dates.
        params: A value for each of the model's parameters, by name. For several series, a parameter is one number for
            all of them or one number for each, and a matrix is given whole. A posterior's `params` will do.
        model: A `Model`, or any other of svjax's models. By default it is the basic model of one series.
        x: Regressors [n, K] of the mean. If they have an index, the result takes it.
        volatility_x: Regressors [n, J] of a `Model`'s log variance. If they have an index, the result takes it.
        seed: The seed of the random numbers, by default 0. Reuse it to repeat the values.

    Returns:
        A frame with n rows. It has the values `y`, the log variances `h`, and any other latent paths of the model. With
        `volatility_x`, the column `g` is the whole log variance: h plus the regressors' effect. For several series the
        columns have two levels, so that `frame["y"]` is a table with a column for each series.

    Examples:
        >>> simulate(3, {"mu": -1.0, "phi": 0.95, "sigma": 0.2}).shape
        (3, 2)
    """
    family, model = resolve(model)
    regressors = family.accepted(x=x, volatility_x=volatility_x)
    n = require_count("n", n)
    require_length(n)
    return family.simulate(n, params, model, seed=seed, **regressors)
