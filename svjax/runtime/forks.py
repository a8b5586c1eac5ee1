"""Detect a process that was forked after JAX had started.

Such a process inherits JAX's back end without its threads, and would wait for them for ever. One that was forked before
JAX started is sound. This module doesn't import JAX.
"""

import os
import sys

from svjax.errors import InputError

_has_computed = False
_started_before_fork = False


def _jax_has_started() -> bool:
    """Say whether JAX has a back end. If JAX's private record of that is gone, say whether svjax has used JAX."""
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", _has_computed))


def _is_child_without_threads() -> bool:
    """Say whether this is a worker of `multiprocessing` that has only one thread. Only Linux reports that."""
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing is None or multiprocessing.parent_process() is None:
        return False
    try:
        return len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False


def _after_fork() -> None:
    global _started_before_fork
    _started_before_fork = _jax_has_started()


def watch_forks() -> None:
    """Take note of every later fork, and of one that came before svjax was imported."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_after_fork)
    if _jax_has_started() and _is_child_without_threads():
        _after_fork()


def require_unforked() -> None:
    """Refuse to compute in a process where JAX would hang. Call this just before using JAX."""
    global _has_computed
    if _started_before_fork:
        raise InputError(
            "This process was forked after JAX had started, and JAX would hang in it. Start processes by "
            '"spawn": use multiprocessing.get_context("spawn"), which a process pool takes as mp_context.'
        )
    _has_computed = True
