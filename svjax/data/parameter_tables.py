"""Parameters of several series as a user gives them: whole, or by entries such as "phi[USD]"."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from svjax.data.tables import as_rows
from svjax.errors import InputError
from svjax.volatility.params import DOMAINS, REAL_LINE
from svjax.volatility.priors import check_value


def by_name(values: Any, names: Sequence[str], ignored: Sequence[str] = ()) -> dict[str, Any]:
    """The value of each of these names. Entries, as a posterior's `params` has them, become a dict by their place."""
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f"params must map names to numbers or arrays, such as {{'phi': 0.95}}, not {values!r}.")
    whole: dict[str, Any] = {}
    entries: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, value in values.items():
        if match := re.fullmatch(r"(\w+)\[(.+)\]", str(key), re.DOTALL):
            entries[match[1]][match[2]] = value
        elif key not in ignored:
            whole[key] = value
    if twice := [name for name in entries if name in whole]:
        raise InputError(f"params has {twice[0]} both whole and by its entries. Give it one way.")
    given = whole | entries
    if unknown := [name for name in given if name not in names]:
        raise InputError(f"params has {unknown[0]!r}, which this model lacks. It has {', '.join(names)}.")
    if absent := [name for name in names if name not in given]:
        raise InputError(f"params lacks {', '.join(absent)}, which this model needs.")
    return given


def as_vector(name: str, value: Any, labels: pd.Index) -> np.ndarray:
    """One number for all, or one for each by name or in order."""
    if not isinstance(value, Mapping) and np.ndim(value) == 0:
        value = [value] * len(labels)
    rows, domain = as_rows(value, labels, name)[0], DOMAINS.get(name.removeprefix("factor_"), REAL_LINE)
    if len(rows) > 1:
        raise InputError(f"{name} must be one number, or one for each of {len(labels)}, but has shape {rows.shape}.")
    return np.array([check_value(name, number, domain) for number in rows.iloc[0]])
