"""Import modules that bring JAX and pandas with them, as quickly as Python allows."""

import gc
from importlib import import_module
from types import ModuleType


def import_heavy(name: str) -> ModuleType:
    """Import a module with garbage collection paused. Collection would take a fifth of the time and free nothing."""
    # Only the thread that finds collection on turns it off, and it always turns it on again.
    was_collecting = gc.isenabled()
    if was_collecting:
        gc.disable()
    try:
        return import_module(name)
    finally:
        if was_collecting:
            gc.enable()
