"""The arguments that every sampler's factory takes."""

from typing import Any

import numpy as np
from jax import Array

from svjax.errors import InputError
from svjax.model import Model, Priors
from svjax.model.data import Data, regressor_names, with_design
from svjax.model.space import Space, build_space


def require_one_series(y: Any) -> None:
    """Refuse a matrix."""
    if y.ndim != 1:
        raise InputError(f"y must be one series, not of shape {y.shape}. Use jax.vmap for several.")


def bind(model: Model | None, priors: Priors | None, y: Any, x: Any, **options: Any) -> tuple[Space, Data]:
    """The parameters' space and the data. Without y there can be no mean equation."""
    model = Model() if model is None else model
    if y is None and (x is not None or model.mean_terms):
        raise InputError("A mean equation needs the series: pass it as y.")
    if y is not None:
        y = y if isinstance(y, Array) else np.array(y, float)
        require_one_series(y)
    data = with_design(model, y, x)
    return build_space(model, Priors() if priors is None else priors, regressor_names(model, x), data, **options), data
