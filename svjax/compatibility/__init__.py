"""Open the pickles of earlier releases, which name each class by the module that it was in.

Those modules are served on demand from the tables in `moved`. Nothing else in svjax imports from them.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from svjax.compatibility.moved import MOVED_CLASSES, MOVED_MODULES


def _find_name(old_module: str, name: str) -> Any:
    """Return the object that replaces a name in an old module."""
    home = MOVED_CLASSES.get(f"{old_module}.{name}")
    if home is None and old_module in MOVED_MODULES and not name.startswith("__"):
        home = f"{MOVED_MODULES[old_module]}.{name}"
    if home is None:
        raise AttributeError(f"module 'svjax.{old_module}' has no attribute {name!r}")
    module, _, new_name = home.rpartition(".")
    return getattr(import_module(f"svjax.{module}"), new_name)


class _OldModules:
    """A finder and a loader for `sys.meta_path`. It comes last there, so it never hides a module that exists."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old_module = name.partition(".")
        if package != "svjax":
            return None
        if any(f"{known}.".startswith(f"{old_module}.") for known in (*MOVED_MODULES, *MOVED_CLASSES)):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find_name, module.__name__.removeprefix("svjax."))


def serve_old_modules() -> None:
    """Let Python import the old modules from now on."""
    sys.meta_path.append(_OldModules())
