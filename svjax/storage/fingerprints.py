"""Short digests that tell whether a run is resumed with the same data and settings."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from svjax.model import Params, Priors
from svjax.model.records import record_priors


def _plain(value: Any) -> Any:
    """JSON values. What is empty or at its default is left out, so that a new option changes no digest."""
    if isinstance(value, Priors):
        return None if (record := record_priors(value)) == record_priors(Priors()) else record
    if isinstance(value, Params):
        return _plain(value._asdict())
    if is_dataclass(value):
        found = {field.name: (getattr(value, field.name), field.default) for field in fields(value)}
        return _plain({name: own for name, (own, default) in found.items() if own != default})
    if isinstance(value, pd.Series | pd.DataFrame):
        numbers = np.where(value.isna(), np.nan, value.to_numpy(float)).astype("<f8")
        names = list(map(str, getattr(value, "columns", ())))
        return [
            hashlib.sha256(numbers.tobytes()).hexdigest(),
            names,
            list(map(str, value.index[:1].append(value.index[-1:]))),
        ]
    if isinstance(value, Mapping):
        return {str(name): plain for name, part in value.items() if (plain := _plain(part)) not in (None, {})}
    return np.asarray(value).tolist() if hasattr(value, "dtype") else value


def fingerprint(value: object) -> str:
    """A digest of data, settings, or a mapping of them. Of an optax optimiser only the type can be told."""
    return hashlib.sha256(
        json.dumps(_plain(value), sort_keys=True, default=lambda other: type(other).__name__).encode()
    ).hexdigest()[:20]
