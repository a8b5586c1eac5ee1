"""Short digests that tell whether a run is resumed with the same data and settings."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from svjax.model import Priors
from svjax.model.records import record_priors


def _plain(value: Any) -> Any:
    """JSON values. A field at its default is left out, so that adding one changes no digest."""
    if isinstance(value, Priors):
        return record_priors(value)
    if is_dataclass(value):
        found = {field.name: (getattr(value, field.name), field.default) for field in fields(value)}
        return {name: _plain(own) for name, (own, default) in found.items() if own != default}
    if isinstance(value, pd.Series | pd.DataFrame):
        numbers = np.where(value.isna(), np.nan, value.to_numpy(float)).astype("<f8")
        names = list(map(str, getattr(value, "columns", ())))
        return [
            hashlib.sha256(numbers.tobytes()).hexdigest(),
            names,
            list(map(str, value.index[:1].append(value.index[-1:]))),
        ]
    if isinstance(value, Mapping):
        return {str(name): _plain(part) for name, part in value.items() if part is not None}
    return value.item() if isinstance(value, np.generic) else value


def fingerprint(value: Any) -> str:
    """A digest of data, settings, or a mapping of them."""
    return hashlib.sha256(
        json.dumps(_plain(value), sort_keys=True, default=lambda other: type(other).__name__).encode()
    ).hexdigest()[:20]
