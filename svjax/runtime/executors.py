"""Where a batch runs: this machine's threads, a user's executor, or a Dask cluster."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import islice
from pickle import PicklingError
from typing import Any

from svjax.errors import InputError
from svjax.messages import Option
from svjax.runtime.backend import available_cores, with_this_threads_choices
from svjax.runtime.forks import require_unforked
from svjax.runtime.programs import stop_when

_LEAST_IN_FLIGHT = 16  # The tasks to keep in a Dask cluster, however few workers it has so far.
_ASSUMED_WORKERS = 128  # The number of workers that is assumed for an executor that doesn't say how many it has.


class WorkersLostError(InputError, BrokenExecutor):
    """An executor has lost the workers that run its tasks."""


@contextmanager
def _dask(address: str) -> Iterator[Any]:
    """Connect to the Dask scheduler at this address, for the length of the block."""
    if find_spec("distributed") is None:
        raise InputError("A scheduler's address needs Dask. Install svjax with its extra [dask].")
    from distributed import Client

    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Can't reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


@contextmanager
def opened(executor: Any, threads: int | None = None) -> Iterator[tuple[Executor, int]]:
    """Yield an executor, and how many tasks to keep in it. A user's own executor stays open afterwards.

    Args:
        executor: A `concurrent.futures` executor, a Dask client or its address, or None for this machine's threads.
        threads: The number of this machine's threads to use. By default there is one for each core.
    """
    if executor is None:
        require_unforked()  # Else each series would fail by itself.
        stop = threading.Event()
        threads = threads or available_cores()
        with ThreadPoolExecutor(threads, initializer=stop_when, initargs=(stop,)) as pool:
            try:
                yield pool, threads + 1
            finally:
                stop.set()  # After Ctrl-C or an error, nobody is left to take the running work's results.
    elif isinstance(executor, str):
        with _dask(executor) as client, opened(client) as found:
            yield found
    elif hasattr(executor, "get_executor"):
        yield executor.get_executor(pure=False), max(_LEAST_IN_FLIGHT, 2 * sum(executor.nthreads().values()))
    elif not isinstance(executor, Executor):
        raise InputError(
            Option("executor"),
            f" must be a concurrent.futures executor, a Dask client or its address, not {executor!r}.",
        )
    elif (context := getattr(executor, "_mp_context", None)) and context.get_start_method() == "fork":
        raise InputError('JAX can\'t be forked. Give the pool mp_context=multiprocessing.get_context("spawn").')
    else:
        yield executor, 2 * getattr(executor, "_max_workers", _ASSUMED_WORKERS)


def _lost(cause: object) -> WorkersLostError:
    """Return the error for workers that have died or can't be reached."""
    return WorkersLostError(
        f"The workers or their scheduler are lost ({cause}). With ",
        Option("out", ...),
        " the finished series are saved, and a rerun resumes with the rest.",
    )


def as_finished(
    pool: Executor, most_in_flight: int, work: Callable[[Any], Any], tasks: Iterable[Any]
) -> Generator[tuple[Any, Future[Any]], None, None]:
    """Run `work` on each task in the pool, and yield the task with its future when it has finished.

    At most `most_in_flight` tasks are under way at once, so memory doesn't grow with their number. Threads
    compute on the caller's device, and other processes on their own.
    """
    if isinstance(pool, ThreadPoolExecutor):
        work = with_this_threads_choices(work)
    tasks = iter(tasks)
    running: dict[Future[Any], Any] = {}
    try:
        while True:
            for task in islice(tasks, most_in_flight - len(running)):
                try:
                    running[pool.submit(work, task)] = task
                except (TypeError, PicklingError):  # The work is at fault, not the workers.
                    raise
                except Exception as error:
                    raise _lost(error) from error
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                if future.cancelled() or isinstance(future.exception(), BrokenExecutor | CancelledError):
                    raise _lost("its tasks were cancelled" if future.cancelled() else future.exception())
                yield running.pop(future), future
    finally:
        for future in running:
            future.cancel()
