"""The values of a factor model's parameters that a user gives, checked."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from svjax.errors import InputError
from svjax.model.factor import FactorModel, FactorParams
from svjax.model.params import DOMAINS, REAL_LINE
from svjax.model.priors import check_value
from svjax.series.containers import as_numbers
from svjax.series.tables import as_rows


def _gathered(values: Mapping[str, Any] | pd.Series) -> dict[str, Any]:
    """Entries such as "phi[USD]" and "loadings[USD, 1]", as a posterior's `params` has them, under one name each."""
    found: dict[str, Any] = {}
    entries: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, value in values.items():
        if match := re.fullmatch(r"(\w+)\[(.+)\]", str(key), re.DOTALL):
            entries[match[1]][match[2]] = value
        else:
            found[key] = value
    if twice := [name for name in entries if name in found]:
        raise InputError(f"params has {twice[0]} both whole and by its entries. Give it one way.")
    if "loadings" in entries:
        rows: dict[str, dict[str, Any]] = defaultdict(dict)
        for place, value in entries.pop("loadings").items():
            series, _, factor = place.rpartition(",")
            rows[series][factor.strip()] = value
        found["loadings"] = pd.DataFrame(rows).T
    return found | entries


def _vector(name: str, value: Any, labels: pd.Index) -> np.ndarray:
    """One number for all, or one for each by name or in order."""
    if not isinstance(value, Mapping) and np.ndim(value) == 0:
        value = [value] * len(labels)
    rows, domain = as_rows(value, labels, name)[0], DOMAINS.get(name.removeprefix("factor_"), REAL_LINE)
    if len(rows) > 1:
        raise InputError(f"{name} must be one number, or one for each of {len(labels)}, but has shape {rows.shape}.")
    return np.array([check_value(name, number, domain) for number in rows.iloc[0]])


def as_factor_params(values: Any, model: FactorModel) -> tuple[FactorParams, pd.Index, pd.Index]:
    """A complete set of parameters, and the labels of the series and of the factors."""
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f"params must map names to numbers or arrays, such as {{'phi': 0.95}}, not {values!r}.")
    given = _gathered(values)
    if unknown := [name for name in given if name not in model.parameters]:
        raise InputError(f"params has {unknown[0]!r}, which this model lacks. It has {', '.join(model.parameters)}.")
    if absent := [name for name in model.parameters if name not in given]:
        raise InputError(f"params lacks {', '.join(absent)}, which this model needs.")
    table = given.pop("loadings")
    loadings = as_numbers("loadings", table)
    loadings = loadings[:, None] if loadings.ndim == 1 else loadings
    if loadings.shape[1:] != (model.factors,) or len(loadings) < 2 or not np.isfinite(loadings).all():
        raise InputError(
            f"loadings must be finite, with a row for each of several series and {model.factors} columns, but has "
            f"shape {loadings.shape}."
        )
    series = table.index if isinstance(table, pd.Series | pd.DataFrame) else pd.RangeIndex(len(loadings))
    if loadings[~model.free_loadings(series)].any():
        raise InputError("loadings isn't zero where the model's zero_loadings holds it at zero. Change either one.")
    factors = pd.RangeIndex(1, model.factors + 1)
    vectors = {name: _vector(name, given[name], factors if "factor_" in name else series) for name in given}
    return FactorParams(loadings, **vectors), series, factors
