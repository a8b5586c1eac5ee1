"""Check the parameters of several series, which a user gives whole, or by entries such as "phi[USD]"."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from svjax.data.parameters import require_complete, require_mapping
from svjax.data.tables import as_rows
from svjax.errors import InputError
from svjax.messages import Message, Option
from svjax.volatility.params import DOMAINS, REAL_LINE
from svjax.volatility.priors import check_value


def by_name(
    values: Any, names: Sequence[str], ignored: Sequence[str] = (), enabled_by: Mapping[str, Option] | None = None
) -> dict[str, Any]:
    """Return the value of each of the model's `names`.

    Entries such as "phi[USD]", as a posterior's `params` has them, become a dict by the label in their brackets.

    Args:
        ignored: Further names that may be among the values, and are dropped.
        enabled_by: For a parameter that this model lacks, the option that would add it.
    """
    require_mapping(values, "params")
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
        option = (enabled_by or {}).get(unknown[0])
        remedy = f"It has {', '.join(names)}." if option is None else Message("Use ", option, ".")
        raise InputError(f"params has {unknown[0]!r}, which this model lacks. ", remedy)
    require_complete(given, names)
    return given


def as_vector(name: str, value: Any, labels: pd.Index) -> np.ndarray:
    """Return a parameter's value for each label, from one number for all or one for each by name or in order."""
    if not isinstance(value, Mapping) and np.ndim(value) == 0:
        value = [value] * len(labels)
    rows = as_rows(value, labels, name)[0]
    domain = DOMAINS.get(name.removeprefix("factor_"), REAL_LINE)
    if len(rows) > 1:
        raise InputError(f"{name} must be one number, or one for each of {len(labels)}, but has shape {rows.shape}.")
    return np.array([check_value(name, number, domain) for number in rows.iloc[0]])
