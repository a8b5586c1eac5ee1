"""The key of a compiled program in the cache: a digest of everything that can change its machine code."""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, reduce
from importlib import metadata
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jax.tree_util import PyTreeDef

_PROCESSOR_FIELDS = ("model name", "flags", "Features", "CPU implementer", "CPU part")
# The packages beside JAX whose code may be traced into a program.
_TRACED = ("blackjax", "numpyro", "optax")
# The packages whose classes a name and a version describe in full.
_VERSIONED = ("svjax", "blackjax", "builtins")


class ForeignCodeError(Exception):
    """A value may hold a user's own code, so a name can't identify it in the cache."""


def _source_digest() -> str | None:
    """Return a digest of svjax's source files, or None if it was installed without them."""
    try:
        sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    except OSError:
        return None
    return hashlib.sha256(b"\0".join(sources)).hexdigest() if sources else None


_IMPORTED_SOURCE = _source_digest()


def source_is_known() -> bool:
    """Say whether the files are still those that were imported. If not, this process may run a mix of versions."""
    return _IMPORTED_SOURCE is not None and _source_digest() == _IMPORTED_SOURCE


def _processor() -> list[str]:
    """Describe the processor well enough to tell whether machine code will run on it."""
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as file:
        first_core = iter(lambda: file.readline().strip(), "")  # Its lines end at a blank one.
        if found := [line for line in first_core if line.startswith(_PROCESSOR_FIELDS)]:
            return found
    # Without a list of the processor's instructions, a program serves only the machine that compiled it.
    return [platform.processor(), platform.node()]


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


@cache
def _environment() -> str:
    """Describe what all programs of this process share: the source, the libraries, the machine and XLA's flags."""
    libraries = [sys.version, jax.__version__, jaxlib.__version__, np.__version__, *map(_version, _TRACED)]
    machine = [sys.platform, platform.machine(), *_processor()]
    return repr([_IMPORTED_SOURCE, libraries, machine, os.environ.get("XLA_FLAGS")])


def _qualified_name(named: object) -> str:
    """Return the full name of a class or function, or raise `ForeignCodeError` if that can't stand for its code."""
    module = getattr(named, "__module__", None) or ""
    name = getattr(named, "__qualname__", "")
    if named is type(None):
        return name
    # A closure has no such name, and a wrapper may have borrowed its name from another function.
    found = reduce(lambda owner, part: getattr(owner, part, None), name.split("."), sys.modules.get(module))
    if module.partition(".")[0] not in _VERSIONED or found is not named:
        raise ForeignCodeError
    return f"{module}.{name}"


def describe(value: object) -> str:
    """Return text that differs for any two static values that could trace differently.

    Raises:
        ForeignCodeError: The value may hold a user's own code.
    """
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, PyTreeDef):
        return describe((value.node_data(), value.children()))
    if isinstance(value, tuple | list):
        return f"{_qualified_name(type(value))}({', '.join(map(describe, value))})"
    if is_dataclass(value) and not isinstance(value, type):
        return _qualified_name(type(value)) + describe([getattr(value, field.name) for field in fields(value)])
    return _qualified_name(value)


def key_of(*descriptions: str) -> str:
    """Return the key of a program with these descriptions, for this source, these libraries and this machine."""
    return hashlib.sha256("\0".join([_environment(), *descriptions]).encode()).hexdigest()
