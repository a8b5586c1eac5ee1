"""Show the progress of a computation on one line of standard error."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE = 1.5  # The seconds before a progress line without a count appears.
_SECONDS_BETWEEN_REDRAWS = 0.2


class Count:
    """The progress of a computation, as `done` out of `total`. The caller sets both numbers as it goes."""

    def __init__(self) -> None:
        self.done = 0
        self.total = 0


def _has_viewer() -> bool:
    """Say whether the process runs in a notebook or writes to a terminal."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


# The process has one progress line. It belongs to the outermost `waiting`, and also names the latest inner one.
_line = threading.Lock()
_inner_labels: list[str] = []


@contextmanager
def _drawn(label: str, unit: str | None, count: Count) -> Iterator[None]:
    """Draw the progress line from another thread, because this one is busy.

    A line without a count appears only after a delay, and is erased at the end.
    """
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
        shown: Whether to show this progress and that of inner blocks. By default it shows in a terminal or a notebook.
        unit: What the `Count` counts. With a unit, the progress is drawn as a bar.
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
