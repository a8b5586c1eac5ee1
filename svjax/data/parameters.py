"""The values of parameters that a user gives, checked."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from svjax.errors import InputError
from svjax.volatility import Params
from svjax.volatility.layout import Layout
from svjax.volatility.params import flat_fields
from svjax.volatility.priors import check_value
from svjax.volatility.spec import lacking

#: Values by name.
ParameterValues: TypeAlias = Mapping[str, float] | pd.Series | Params


def _spread_out(params: Params, layout: Layout, argument: str) -> dict[str, Any]:
    values = flat_fields(params)
    for field, names in layout.vectors.items():
        entries = np.ravel(values.pop(field, ()))
        if entries.size not in (0, len(names)):
            raise InputError(f"{argument} has {entries.size} {field}, but the model has {len(names)} such terms.")
        values |= zip(names, entries, strict=False)
    return values


def check_values(
    values: ParameterValues, layout: Layout, argument: str, optional: tuple[str, ...] = ()
) -> dict[str, float]:
    """Some of the parameters as floats. sigma2, beta and intercept may stand in for theirs."""
    names = layout.names + optional
    if isinstance(values, Params):
        values = _spread_out(values, layout, argument)
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f"{argument} must map names to numbers, such as {{'sigma': 0.2}}, not {values!r}.")
    checked = {name: check_value(name, value, layout.domain(name)) for name, value in values.items()}
    if "sigma2" in checked and "sigma" not in checked:
        checked["sigma"] = math.sqrt(checked.pop("sigma2"))
    if checked.get("beta", 0) > 0 and "mu" not in checked and "beta" not in names:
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


def as_params(values: ParameterValues, layout: Layout) -> Params:
    """A complete set of parameters, as NumPy floats."""
    checked = layout.fixed_by_observation | check_values(values, layout, "params", ("h0_sd",) * ("h0" in layout.names))
    if absent := [name for name in layout.names if name not in checked]:
        raise InputError(f"params lacks {', '.join(absent)}, which this model needs.")
    return layout.params({name: np.float64(value) for name, value in checked.items()})
