"""The settings under which programs are traced and compiled."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, Literal

import jax

from svjax.runtime.blas import one_blas_thread
from svjax.runtime.forks import require_unforked
from svjax.runtime.progress import Count, waiting

# YNNPACK's reductions cost more to call than to run at these sizes, and wide vectors help the rest.
_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_prefer_vector_width": 512}

#: How hard to optimise a program: "none" for one that runs a few times, "quick" for one that runs briefly, or "full".
Effort = Literal["none", "quick", "full"]
# XLA's older emitter, where it still exists, compiles in half the time. Its code can be several times slower.
_QUICK: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
_OPTIONS_BY_EFFORT = {"none": _QUICK | {"xla_backend_optimization_level": 0}, "quick": _QUICK, "full": {}}

#: The form of scan that `svjax.kernels.scans` has chosen on this thread, or None.
scan_form = jax.make_user_context(None)
#: The dates that a sequential scan takes in each iteration of its loop. An iteration passes its state through memory,
#: which on jax 0.10 is slower than the arithmetic. Under `vmap`, one of several dates wouldn't run natively.
scan_unroll = jax.make_user_context(1)


def precision() -> AbstractContextManager[object]:
    """Return a context of double precision for the current thread. It must be entered outside any jitted function."""
    require_unforked()
    return jax.enable_x64(True)


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def trace_settings() -> tuple[tuple[str, object], ...]:
    """Return this thread's settings that can change a program. Those of logging and of JAX's own cache can't."""
    values = jax.config.values | {"scans": scan_form.value}
    return tuple((name, value) for name, value in values.items() if "cache" not in name and "_log_" not in name)


@cache
def _is_known(name: str, value: Any) -> bool:
    """Say whether this version of XLA accepts a compiler option."""
    try:
        jax.jit(lambda: 0).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiler_options(effort: Effort) -> dict[str, Any]:
    """Return the compiler options for this effort, as far as this version of XLA knows them."""
    options = {} if jax.default_backend() != "cpu" else _CPU_OPTIONS | _OPTIONS_BY_EFFORT[effort]
    return {name: value for name, value in options.items() if _is_known(name, value)}


@contextmanager
def computing(label: str, shown: bool | None = None, unit: str | None = None) -> Iterator[Count]:
    """Enter what a verb computes in: double precision, one BLAS thread, and a `waiting` with this label."""
    with precision(), one_blas_thread(), waiting(label, shown, unit) as count:
        yield count
