"""Check and combine the arguments that every one-series sampler's factory takes."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.errors import InputError
from svjax.kernels._arrays import as_float
from svjax.volatility import Model, Priors
from svjax.volatility.data import Data, with_design
from svjax.volatility.layout import Layout, column_names
from svjax.volatility.space import ParameterSpace, build_space
from svjax.volatility.spec import as_model


def require_one_series(y: Any) -> None:
    """Refuse an array that is not one series."""
    if y.ndim != 1:
        raise InputError(f"y must be one series, not of shape {y.shape}. Use jax.vmap for several.")


def with_series(space: ParameterSpace, data: Data, y: Any) -> Data:
    """Return the data with another series in place of its own, unless y is None."""
    if y is None:
        return data
    if "ar1" in space.layout.coefficient_names:
        raise InputError("The lags in the mean belong to the series that was given first. Leave out y here.")
    y = as_float(y)
    require_one_series(y)
    if data.x is None and data.w is None:
        return Data(y)
    if y.shape != data.y.shape:
        raise InputError(f"y has {y.size} values, but the regressors have {data.y.size}.")
    # `with_design` marks a date that lacks a regressor by a missing y, and for the mean's by a row of zeros too.
    unusable = jnp.isnan(data.y) & (True if data.w is not None else ~jnp.any(data.x, axis=1))
    return data._replace(y=jnp.where(unusable, jnp.nan, y))


def bind(
    model: Model | None, priors: Priors | None, y: Any, x: Any, w: Any, **options: Any
) -> tuple[ParameterSpace, Data]:
    """Return the parameters' space and the data with their design matrices. Without y there can be no regressors."""
    model = as_model(model)
    if y is None and (x is not None or w is not None or model.mean_terms):
        raise InputError("A mean equation or a regressor needs the series: pass it as y.")
    if y is not None:
        y = y if isinstance(y, Array) else np.array(y, float)
        require_one_series(y)
    data, layout = with_design(model, y, x, w), Layout(model, column_names(x), column_names(w))
    return build_space(layout, Priors() if priors is None else priors, data, **options), data
