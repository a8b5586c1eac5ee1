"""Check the values that a user gives for the parameters of a factor model."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from svjax.data.containers import as_numbers
from svjax.data.parameter_tables import as_vector, by_name
from svjax.errors import InputError
from svjax.messages import Option
from svjax.models.factor.model import FactorModel, FactorParams

_ENABLED_BY = {
    "nu": Option("errors", "t"),
    "factor_nu": Option("errors", "t"),
    "rho": Option("leverage", True),
    "factor_rho": Option("leverage", True),
    "constant": Option("constant", True),
}


def _as_frame(entries: Mapping[str, Any]) -> pd.DataFrame:
    """Arrange loadings with labels such as "USD, 1" as a frame [series, factor]."""
    rows: dict[str, dict[str, Any]] = defaultdict(dict)
    for place, value in entries.items():
        series, _, factor = place.rpartition(",")
        rows[series][factor.strip()] = value
    return pd.DataFrame(rows).T


def as_factor_params(values: Any, model: FactorModel) -> tuple[FactorParams, pd.Index, pd.Index]:
    """Return a complete set of parameters, and the labels of the series and of the factors."""
    given = by_name(values, model.parameters, enabled_by=_ENABLED_BY)
    table = given.pop("loadings")
    table = table if "loadings" in values else _as_frame(table)
    loadings = as_numbers("loadings", table)
    loadings = loadings[:, None] if loadings.ndim == 1 else loadings
    if loadings.shape[1:] != (model.factors,) or len(loadings) < 2 or not np.isfinite(loadings).all():
        raise InputError(
            f"loadings must be finite, with a row for each of several series and {model.factors} columns, but has "
            f"shape {loadings.shape}."
        )
    series = table.index if isinstance(table, pd.Series | pd.DataFrame) else pd.RangeIndex(len(loadings))
    if loadings[~model.free_loadings(series)].any():
        raise InputError(
            "loadings isn't zero where the model's ", Option("zero_loadings"), " holds it at zero. Change either one."
        )
    factors = pd.RangeIndex(1, model.factors + 1)
    vectors = {name: as_vector(name, given[name], factors if "factor_" in name else series) for name in given}
    return FactorParams(loadings, **vectors), series, factors
