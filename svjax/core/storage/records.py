"""The JSON record that every saved result has, whatever its model."""

import json
import platform
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from svjax.core.storage import labels
from svjax.core.storage.inference_data import Group
from svjax.core.storage.netcdf import File
from svjax.errors import Caveat, SvjaxWarning, note
from svjax.version import __version__

Record = dict[str, Any]

_WARNINGS = {kind.__name__: kind for kind in SvjaxWarning.__subclasses__()}


def note_unsaved(priors: object) -> None:
    """Say so if the record of some priors can't bring them all back."""
    if '"unsaved":' in json.dumps(priors):
        note("A prior isn't built from NumPyro's own classes, so the file has only its description.")


def svjax_group(record: Record, facts: Mapping[str, object], index: pd.Index, caveats: Iterable[Caveat]) -> Group:
    """The record as an array, with a result's own plain fields, its dates, its warnings and the versions."""
    described, numbers = labels.record_index(index)
    libraries = {name: version(name) for name in ("jax", "numpy", "numpyro", "pandas")}
    record = record | {name: labels.record_label(value) for name, value in facts.items()}
    record |= {
        "index": described,
        "warnings": [(kind.__name__, message) for kind, message in caveats],
        "versions": {"svjax": __version__, "python": platform.python_version()} | libraries,
    }
    group: Group = {"record": (("byte",), np.frombuffer(json.dumps(record).encode(), np.uint8))}
    return group if numbers is None else group | {"index": (("time",), numbers)}


def read_record(file: File) -> Record:
    """The record of an opened file."""
    return json.loads(file["svjax/record"][:].tobytes())


def restore_dates(record: Record, file: File) -> pd.Index:
    """The index of the data."""
    return labels.restore_index(record["index"], file["svjax/index"][:] if "svjax/index" in file else None)


def restore_caveats(record: Record) -> tuple[Caveat, ...]:
    """The warnings of the fit."""
    return tuple(Caveat(_WARNINGS[name], message) for name, message in record["warnings"])
