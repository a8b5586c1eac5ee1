"""Show what a wait is for, on one line of standard error."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE = 1.5  # The seconds before a wait without a count shows.
_SECONDS_BETWEEN_REDRAWS = 0.2


class Count:
    """How much of a wait is done. The caller sets both numbers as it goes."""

    def __init__(self) -> None:
        self.done = 0
        self.total = 0


def _has_viewer() -> bool:
    """Say whether the process runs in a notebook or writes to a terminal."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


# One line serves the process. It belongs to the first wait, and names the latest of the others.
_line = threading.Lock()
_inner_labels: list[str] = []


@contextmanager
def _drawn(label: str, unit: str | None, count: Count) -> Iterator[None]:
    """Draw from another thread, because this one is busy. A wait without a count shows late and leaves no trace."""
    from tqdm.auto import tqdm

    if unit is None:
        bar = tqdm(desc=label, delay=_PATIENCE, leave=False, miniters=0, bar_format="{desc}: {elapsed}{postfix}")
    else:
        bar = tqdm(desc=label, total=1, unit=unit, miniters=0, smoothing=0)
    ended = threading.Event()

    def draw() -> None:
        if count.total:
            bar.total = count.total
        bar.set_postfix_str("".join(_inner_labels[-1:]).lower(), refresh=False)
        bar.update(count.done - bar.n)

    def keep_drawing() -> None:
        while not ended.wait(_SECONDS_BETWEEN_REDRAWS):
            draw()

    thread = threading.Thread(target=keep_drawing, name="svjax progress", daemon=True)
    with bar:
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
            draw()


@contextmanager
def waiting(label: str, shown: bool | None = None, unit: str | None = None) -> Iterator[Count]:
    """Name what the user is waiting for during the block, and yield the `Count` of its progress.

    Args:
        shown: Whether this wait and those inside it show. By default they do in a terminal or a notebook.
        unit: What the `Count` counts. With it the wait is a bar.
    """
    count = Count()
    if _line.acquire(blocking=False):
        try:
            if shown is None:
                shown = _has_viewer()
            if shown:
                with _drawn(label, unit, count):
                    yield count
            else:
                yield count
        finally:
            _line.release()
    else:
        _inner_labels.append(label)
        try:
            yield count
        finally:
            _inner_labels.remove(label)
