"""The progress bar."""

import sys
from typing import Any

from tqdm.auto import tqdm


def progress_bar(total: int, progress: bool | None, label: str, unit: str) -> Any:
    """A bar on standard error. By default it shows in a terminal or a notebook only."""
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc=label, unit=unit, disable=not progress)
