"""The models, one to a folder. They are found by looking, so that no list has to name them.

Each folder has a `family.py`, which tells the verbs what the model does, and a `command.py` with its flags.
"""

import pkgutil
from types import ModuleType

from svjax.imports import import_heavy

#: The folder that serves `svjax.Model`, and any call without a model.
DEFAULT_FOLDER = "univariate"


def folders() -> list[str]:
    """Return the names of the models' folders, with the default one first."""
    found = [module.name for module in pkgutil.iter_modules(__path__) if module.ispkg]
    return sorted(found, key=lambda folder: (folder != DEFAULT_FOLDER, folder))


def folder_of(model: object) -> str:
    """Return the folder that defines the model's class or a base of it, and for anything else the default one."""
    for kind in type(model).__mro__:
        if kind.__module__.startswith(f"{__name__}."):
            return kind.__module__.split(".")[2]
    return DEFAULT_FOLDER


def load_part(folder: str, part: str) -> ModuleType:
    """Import one module of a model's folder, such as "family". No other model's code is loaded for it."""
    return import_heavy(f"{__name__}.{folder}.{part}")
