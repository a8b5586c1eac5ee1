"""The values of parameters that a user gives, checked."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from svjax.errors import InputError
from svjax.model import Model, Params
from svjax.model.priors import check_value
from svjax.model.spec import lacking

#: Values by name.
ParameterValues: TypeAlias = Mapping[str, float] | pd.Series | Params


def _spread_out(params: Params, terms: tuple[str, ...], argument: str) -> dict[str, Any]:
    values = {name: value for name, value in params._asdict().items() if value is not None}
    coefficients = np.ravel(values.pop("coefficients", ()))
    if coefficients.size not in (0, len(terms)):
        raise InputError(f"{argument} has {coefficients.size} coefficients, but the mean has {len(terms)} terms.")
    return values | dict(zip(terms, coefficients, strict=False))


def check_values(values: ParameterValues, names: tuple[str, ...], argument: str) -> dict[str, float]:
    """Some of the named parameters as floats. sigma2, beta and intercept may stand in for theirs."""
    if isinstance(values, Params):
        values = _spread_out(values, tuple(name for name in names if name not in Params._fields), argument)
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f"{argument} must map names to numbers, such as {{'sigma': 0.2}}, not {values!r}.")
    checked = {name: check_value(name, value) for name, value in values.items()}
    if "sigma2" in checked and "sigma" not in checked:
        checked["sigma"] = math.sqrt(checked.pop("sigma2"))
    if checked.get("beta", 0) > 0 and "mu" not in checked:
        checked["mu"] = 2 * math.log(checked.pop("beta"))
    if "intercept" in checked and "mu" in names:
        if "phi" not in checked:
            raise InputError(
                f"{argument} has 'intercept', which gives mu only with phi beside it. Add phi, or give mu."
            )
        # A posterior under a prior on the intercept reports mu as well.
        checked.setdefault("mu", checked.pop("intercept") / (1 - checked["phi"]))
    for name in checked:
        if name not in names:
            raise lacking(f"{argument} has", name, names)
    return checked


def as_params(values: ParameterValues, model: Model, regressors: tuple[str, ...] = ()) -> Params:
    """A complete set of parameters, as NumPy floats."""
    terms = model.mean_terms + regressors
    optional = ("h0_sd",) * ("h0" in model.parameters)
    checked = check_values(values, model.parameters + terms + optional, "params")
    if absent := [name for name in model.parameters + terms if name not in checked]:
        raise InputError(f"params lacks {', '.join(absent)}, which this model needs.")
    coefficients = np.array([checked[name] for name in terms]) if terms else None
    return Params(
        **{name: np.float64(checked[name]) for name in checked if name not in terms}, coefficients=coefficients
    )
