"""Check the values that a user gives for the parameters of a model."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from svjax.errors import InputError
from svjax.messages import Message, Option
from svjax.volatility import Params
from svjax.volatility.layout import Layout
from svjax.volatility.params import flat_fields
from svjax.volatility.priors import check_value
from svjax.volatility.spec import lacking

#: The values of parameters by their names.
ParameterValues: TypeAlias = Mapping[str, float] | pd.Series | Params


def require_mapping(values: object, argument: str) -> None:
    """Refuse values that aren't given by name."""
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(Option(argument), f" must map names to numbers, such as {{'sigma': 0.2}}, not {values!r}.")


def require_complete(given: Collection[str], names: Sequence[str]) -> None:
    """Refuse parameters that lack any of the model's `names`."""
    if absent := [name for name in names if name not in given]:
        raise InputError(f"params lacks {', '.join(absent)}, which this model needs.")


def _spread_out(params: Params, layout: Layout, argument: str) -> dict[str, Any]:
    """Return the fields of `Params` by name, with each vector of coefficients split into named entries."""
    values = flat_fields(params)
    for field, names in layout.vectors.items():
        entries = np.ravel(values.pop(field, ()))
        if entries.size not in (0, len(names)):
            raise InputError(
                Option(argument), f" has {entries.size} {field}, but the model has {len(names)} such terms."
            )
        values |= zip(names, entries, strict=False)
    return values


def check_values(
    values: ParameterValues, layout: Layout, argument: str, optional: tuple[str, ...] = ()
) -> dict[str, float]:
    """Return some of the parameters as floats, each inside its domain.

    sigma2 may stand in for sigma, and beta or intercept for mu. The `optional` names are allowed besides the model's.
    """
    names = layout.names + optional
    if isinstance(values, Params):
        values = _spread_out(values, layout, argument)
    require_mapping(values, argument)
    checked = {name: check_value(name, value, layout.domain(name)) for name, value in values.items()}
    if "sigma2" in checked and "sigma" not in checked:
        checked["sigma"] = math.sqrt(checked.pop("sigma2"))
    if checked.get("beta", 0) > 0 and "mu" not in checked and "beta" not in names:
        checked["mu"] = 2 * math.log(checked.pop("beta"))
    if "intercept" in checked and "mu" in names:
        if "phi" not in checked:
            raise InputError(
                Option(argument), " has 'intercept', which gives mu only with phi beside it. Add phi, or give mu."
            )
        # A posterior under a prior on the intercept reports mu as well.
        checked.setdefault("mu", checked.pop("intercept") / (1 - checked["phi"]))
    for name in checked:
        if name not in names:
            raise lacking(Message(Option(argument), " has"), name, names)
    return checked


def as_params(values: ParameterValues, layout: Layout) -> Params:
    """Return a complete set of parameters, as NumPy floats."""
    optional = ("h0_sd",) if "h0" in layout.names else ()
    checked = layout.fixed_by_observation | check_values(values, layout, "params", optional)
    require_complete(checked, layout.names)
    return layout.params({name: np.float64(value) for name, value in checked.items()})
