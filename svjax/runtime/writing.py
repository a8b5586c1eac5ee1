"""Write a file whole or not at all."""

import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from svjax.errors import InputError

FilePath = str | os.PathLike[str]

_ABANDONED_SECONDS = 3600


def _remove_abandoned(folder: Path) -> None:
    """Remove the drafts that a killed process left long ago."""
    with suppress(OSError):
        for name in filter(re.compile(r"\.[0-9a-f]{32}\.part").fullmatch, os.listdir(folder)):
            if time.time() - (folder / name).stat().st_mtime > _ABANDONED_SECONDS:
                (folder / name).unlink()


@contextmanager
def _draft(path: FilePath) -> Iterator[tuple[Path, Path]]:
    """Yield the real target of a path, and an empty file beside it that doesn't outlive the block."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"Can't write {path}: it is {'a folder' if target.is_dir() else 'not a regular file'}.")
    _remove_abandoned(target.parent)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.touch(exist_ok=False)
        try:
            if target.exists() and not os.access(target, os.W_OK):
                raise InputError(f"Can't write {path}: it is read-only.")
            yield target, draft
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Can't write {path}: {error.strerror or error}.") from None


def require_writable(path: FilePath) -> None:
    """Refuse a path that couldn't be written, and change nothing."""
    with _draft(path):
        pass


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a file to write to, which takes the place of `path` if the block succeeds."""
    with _draft(path) as (target, draft):
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
