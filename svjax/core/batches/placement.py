"""Which series make a group, and on which device each group runs."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

import jax

from svjax.core.batches.work import Item, Outcome, Work
from svjax.errors import InputError, require_count
from svjax.messages import Option
from svjax.runtime import executors
from svjax.runtime.backend import available_cores, chosen_device, is_on_cpu
from svjax.runtime.chunks import wants_batches
from svjax.runtime.forks import require_unforked

# By default the series of a vmapped group have at most so many dates together, which bounds its memory.
_SAMPLED_DATES = 2**16
_FITTED_DATES = 2**18
_SHORTEST_COUNTED = 256  # A shorter series takes about as much memory as one of so many dates.


def is_vectorised(executor: object, vectorised: bool | None, batch_size: int | None) -> bool:
    """Say whether groups of series run under `vmap`. By default they do on a local device other than a CPU."""
    if batch_size is None:
        return wants_batches(vectorised) if executor is None else bool(vectorised)
    require_count("batch_size", batch_size)
    if vectorised is not None and not vectorised:
        raise InputError(Option("batch_size", ...), " runs series under vmap, which vectorised=False forbids.")
    return True


def _devices() -> list[Any]:
    """Return the device that the user has chosen, or else all local ones of the default kind."""
    require_unforked()
    device = chosen_device()
    is_chosen = jax.config.values["jax_default_device"] is device
    return [device] if is_chosen else jax.local_devices(backend=device.platform)


def grouped(lengths: Mapping[Any, int], work: Work, batch_size: int | None, executor: object) -> list[list[Any]]:
    """Return the names of the series in each group, given the length of each series by its name."""
    if not (work.vectorised and lengths):
        return [[name] for name in lengths]
    if batch_size is None:
        dates = _SAMPLED_DATES if work.samples else _FITTED_DATES
        batch_size = max(1, dates >> (max(_SHORTEST_COUNTED, *lengths.values()) - 1).bit_length())
    if executor is None:  # Every device gets a share.
        batch_size = min(batch_size, -(-len(lengths) // len(_devices())))
    names = sorted(lengths, key=lengths.__getitem__)  # Series of similar lengths share a program.
    return [names[first : first + batch_size] for first in range(0, len(names), batch_size)]


@contextmanager
def placed(work: Work, executor: object) -> Iterator[tuple[Any, int, Callable[[list[Item]], list[Outcome]]]]:
    """Yield an executor, how many groups to keep in it, and the work on a group wherever that is to run.

    On this machine, each vmapped group takes the next free device. A CPU's cores share its devices.
    """
    if executor is not None or not work.vectorised:
        with executors.opened(executor) as opened:
            yield *opened, work
        return
    devices = _devices()
    places = devices * max(1, available_cores() // len(devices)) if is_on_cpu() else devices
    free: SimpleQueue[Any] = SimpleQueue()
    for device in places:
        free.put(device)

    def on_free_device(items: list[Item]) -> list[Outcome]:
        device = free.get()
        try:
            with jax.default_device(device):
                return work(items)
        finally:
            free.put(device)

    with executors.opened(None, threads=len(places)) as opened:
        yield *opened, on_free_device
