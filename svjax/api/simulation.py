"""The verb `simulate`."""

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
    """Simulate n observations, and return a frame with the values `y`, the log variances `h` and any other paths.

    For a model of several series, each of those is a table within the frame.

    Args:
        n: The number of dates.
        params: A value for each of the model's parameters, by name. For several series it is one number for all or
            one for each, and a matrix is given whole. A posterior's `params` will do.
        model: By default the basic model of one series.
        x, volatility_x: Regressors of the mean and of the log variance, with n rows. The frame takes their index.
            With the latter, the whole log variance is a further column, `g`.
        seed: The seed of the random numbers. Reuse it to repeat the values.

    >>> simulate(3, {"mu": -1.0, "phi": 0.95, "sigma": 0.2}).shape
    (3, 2)
    """
    family, model = resolve(model)
    regressors = family.accepted(x=x, volatility_x=volatility_x)
    n = require_count("n", n)
    require_length(n)
    return family.simulate(n, params, model, seed=seed, **regressors)
