"""Hold BLAS to one thread while `sample`, `fit` or the like runs.

The chains already use every core. BLAS's own threads then spin while they wait for one, which makes a run several times
as slow. The limit applies to the whole process, so the user's own setting returns when the last such call has ended.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.special  # noqa: F401  # This loads the BLAS that JAX borrows from SciPy, so that it can be found.
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_running_verbs = 0


@cache
def _libraries() -> ThreadpoolController:
    """Find the loaded BLAS libraries once, because the search takes longer than a small fit."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside the block. Blocks may nest, and may overlap on several threads."""
    global _running_verbs
    with _lock:
        if _running_verbs == 0:
            _limit.enter_context(_libraries().limit(limits=1))
        _running_verbs += 1
    try:
        yield
    finally:
        with _lock:
            _running_verbs -= 1
            if _running_verbs == 0:
                _limit.close()
