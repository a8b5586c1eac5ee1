"""The JSON record that every saved result has, whatever its model."""

import json
import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from svjax.core.storage.inference_data import Group
from svjax.core.storage.netcdf import File
from svjax.errors import Caveat, SvjaxWarning
from svjax.messages import Message, Option, Part, Wording
from svjax.version import __version__

Record = dict[str, Any]

_WARNINGS = {kind.__name__: kind for kind in SvjaxWarning.__subclasses__()}
_LIBRARIES = ("jax", "numpy", "numpyro", "pandas")


def _record_part(part: Part) -> object:
    if isinstance(part, Option):
        return {"option": part.name} if part.value is ... else {"option": part.name, "value": part.value}
    return vars(part) if isinstance(part, Wording) else part


def _restore_part(record: Any) -> Part:
    if isinstance(record, str):
        return record
    return Option(record["option"], record.get("value", ...)) if "option" in record else Wording(**record)


def record_caveats(caveats: Sequence[Caveat]) -> Record:
    """Return each warning's class and text, and beside them the parts of each text, which the command rewords."""
    return {
        "warnings": [(kind.__name__, message) for kind, message in caveats],
        "warning_parts": [list(map(_record_part, Message(message).parts)) for _, message in caveats],
    }


def restore_caveats(record: Record) -> tuple[Caveat, ...]:
    """Return the warnings of the fit. A file without their parts gives them as plain text."""
    all_parts = record.get("warning_parts") or [[message] for _, message in record["warnings"]]
    return tuple(
        Caveat(_WARNINGS[name], Message(*map(_restore_part, parts)))
        for (name, _), parts in zip(record["warnings"], all_parts, strict=True)
    )


def record_group(record: Record) -> Group:
    """Return the record as an array of bytes, with the versions of the libraries that made the result."""
    versions = {"svjax": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    text = json.dumps(record | {"versions": versions})
    return {"record": (("byte",), np.frombuffer(text.encode(), np.uint8))}


def read_record(file: File) -> Record:
    """Return the record of an opened file."""
    return json.loads(file["svjax/record"][:].tobytes())
