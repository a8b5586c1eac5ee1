"""The settings under which programs are traced and compiled."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, Literal, ParamSpec, TypeVar

import jax

from svjax.runtime.blas import one_blas_thread
from svjax.runtime.forks import require_unforked
from svjax.runtime.progress import Count, waiting

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")

# At these sizes, calling the reductions of XLA's YNNPACK library costs more than running them. Wide vectors help the
# rest.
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


def chosen_device() -> Any:
    """Return the device that this thread computes on: that of `jax.default_device`, or else JAX's first."""
    chosen = jax.config.values["jax_default_device"]
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def is_on_cpu() -> bool:
    """Say whether this thread computes on a CPU. Unlike `jax.default_backend` this follows `jax.default_device`."""
    return chosen_device().platform == "cpu"


def with_this_threads_choices(work: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """Return a function that does the work on any thread with this thread's device and form of scans.

    JAX keeps such choices for each thread, so a pool's threads would otherwise fall back to the defaults.
    """
    device = jax.config.values["jax_default_device"]
    form = scan_form.value

    def chosen(*arguments: Arguments.args, **options: Arguments.kwargs) -> Output:
        with jax.default_device(device), scan_form(form):
            return work(*arguments, **options)

    return chosen


def trace_settings() -> tuple[tuple[str, object], ...]:
    """Return this thread's settings that can change a program. Those of logging and of JAX's own cache can't."""
    device = chosen_device()
    # A program is bound to its device, however that was chosen.
    place = device.platform, device.id, device.device_kind, device.client.platform_version
    values = jax.config.values | {"scans": scan_form.value, "jax_default_device": place}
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
    options = _CPU_OPTIONS | _OPTIONS_BY_EFFORT[effort] if is_on_cpu() else {}
    return {name: value for name, value in options.items() if _is_known(name, value)}


@contextmanager
def computing(label: str, shown: bool | None = None, unit: str | None = None) -> Iterator[Count]:
    """Enter the context in which `sample`, `fit` and the like compute, and yield the `Count` of their progress.

    It gives double precision, holds BLAS to one thread, and shows a progress line with this label (see `waiting`).
    """
    with precision(), one_blas_thread(), waiting(label, shown, unit) as count:
        yield count
