"""Check the values that a user gives for the parameters of a VAR."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from svjax.data.containers import as_numbers
from svjax.data.parameter_tables import as_vector, by_name
from svjax.errors import InputError
from svjax.messages import Option
from svjax.models.var.equations import gathered
from svjax.models.var.model import VAR, VARParams
from svjax.models.var.priors import DOMAINS
from svjax.volatility.priors import check_value

_ENABLED_BY = {
    "nu": Option("errors", "t"),
    "outlier_rate": Option("outliers", True),
    "constant": Option("constant", True),
}


def _needed(model: VAR, regressors: Sequence[str]) -> list[str]:
    """Return the names of the parameters that this VAR has."""
    names = ["lags"]
    if model.constant:
        names.append("constant")
    if regressors:
        names.append("slopes")
    names += ["impact", *model.shock_parameters]
    if model.outliers:
        names.append("outlier_rate")
    return names


def _series(given: Mapping[str, Any]) -> pd.Index:
    """Return the series' names, from whichever parameter has them."""
    impact = given["impact"]
    sigma = given["sigma"]
    if isinstance(impact, pd.DataFrame):
        return impact.columns
    if isinstance(sigma, Mapping | pd.Series):
        return pd.Index(list(sigma.keys()))
    return pd.RangeIndex(len(np.atleast_1d(as_numbers("impact", impact))))


def _array(name: str, value: Any, *axes: Sequence[object]) -> np.ndarray:
    """Return an array with these axes, given whole or by its entries' labels, as a posterior's `params` has them."""
    shape = tuple(map(len, axes))
    if isinstance(value, Mapping):
        places = [", ".join(map(str, place)) for place in itertools.product(*axes)]
        if odd := sorted(set(places) ^ set(value)):
            raise InputError(f"params {'lacks' if odd[0] in places else 'has the unknown'} {name}[{odd[0]}].")
        value = np.reshape([value[place] for place in places], shape)
    array = as_numbers(name, value)
    squeezed = shape[1:] if shape[0] == 1 else shape  # One lag may be given as a plain matrix.
    if array.shape not in (shape, squeezed) or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite and of shape {shape}, but has shape {array.shape}.")
    return array.reshape(shape)


def as_var_params(values: Any, model: VAR, regressors: Sequence[str]) -> tuple[VARParams, pd.Index]:
    """Return a complete set of parameters, and the labels of the series. A prior's tightness may be among them."""
    needed = _needed(model, regressors)
    tightnesses = [name for name in DOMAINS if name.endswith("tightness")]
    given = by_name(values, needed, tightnesses, _ENABLED_BY)
    series = _series(given)
    if len(series) < 2:
        raise InputError("impact must be a square matrix, with a column for each of several series.")
    axes: dict[str, list[Any]] = {"lags": [range(1, model.lags + 1), series, series], "impact": [series, series]}
    axes["slopes"] = [series, regressors]
    found: dict[str, Any] = {name: _array(name, given.pop(name), *axes[name]) for name in axes if name in needed}
    if model.outliers:
        found["outlier_rate"] = np.float64(
            check_value("outlier_rate", given.pop("outlier_rate"), DOMAINS["outlier_rate"])
        )
    impact = found["impact"]
    if model.impact == "triangular" and (np.triu(impact) != np.eye(len(series))).any():
        raise InputError(
            "With ", Option("impact", "triangular"), ", impact must have ones on its diagonal and zeros above it."
        )
    if np.linalg.slogdet(impact)[0] == 0:
        raise InputError("impact is singular, so it gives no residuals. Make its rows independent.")
    return gathered(model, found | {name: as_vector(name, value, series) for name, value in given.items()}), series
