"""Write a file atomically: into a draft beside it, which replaces the file once it is complete."""

import errno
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
# How a mount says that it can't flush a file. Any other error means that the data may not have arrived.
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)


def _remove_abandoned(folder: Path) -> None:
    """Remove the drafts that a killed process left long ago."""
    with suppress(OSError):
        for name in filter(re.compile(r"\.[0-9a-f]{32}\.part").fullmatch, os.listdir(folder)):
            if time.time() - (folder / name).stat().st_mtime > _ABANDONED_SECONDS:
                (folder / name).unlink()


class _StrandedError(InputError):
    """A finished draft can't be renamed at all, and must stay where it is."""


@contextmanager
def _draft(path: FilePath) -> Iterator[tuple[Path, Path]]:
    """Yield the real target of a path, and an empty file beside it that is removed after the block."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"Can't write {path}: it is {'a folder' if target.is_dir() else 'not a regular file'}.")
    _remove_abandoned(target.parent)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.touch(exist_ok=False)
        is_stranded = False
        try:
            if target.exists() and not os.access(target, os.W_OK):
                raise InputError(f"Can't write {path}: it is read-only.")
            yield target, draft
        except _StrandedError as error:
            is_stranded = True
            raise InputError(str(error)) from None
        finally:
            if not is_stranded:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Can't write {path}: {error.strerror or error}.") from None


def require_writable(path: FilePath) -> None:
    """Refuse a path that couldn't be written, and change nothing."""
    with _draft(path):
        pass


def _ignores_case(path: Path) -> bool:
    """Say whether the folder of a path ignores letter case, by trying it with an empty file."""
    with suppress(InputError), _draft(path) as (_, draft):
        return draft.with_name(draft.name.upper()).exists()
    return False


def is_same_file(first: FilePath, second: FilePath) -> bool:
    """Say whether two paths name one file, through any link or spelling. The file needn't exist yet."""
    one, other = (Path(os.path.realpath(os.path.expanduser(path))) for path in (first, second))
    if one == other:
        return True
    with suppress(OSError):
        if one.stat().st_ino:  # Some network drives give every file the number zero.
            return one.samefile(other)
    if one.name.casefold() != other.name.casefold() or one == one.parent:
        return False
    return is_same_file(one.parent, other.parent) and (one.name == other.name or _ignores_case(one))


def _flush(draft: Path) -> None:
    """Have the draft's content reach the disk, where the file system can be asked to."""
    with draft.open("rb+") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise


def _set_aside(draft: Path, target: Path, problem: str) -> InputError:
    """Give a finished draft a lasting name beside its target, and return the error that says where it is."""
    kept = target.with_name(f"{target.stem}.unsaved-{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        draft.rename(kept)
    except OSError:
        try:
            shutil.copyfile(draft, kept)
        except OSError:
            with suppress(OSError):
                kept.unlink()
            return _StrandedError(f"{problem} The finished file is {draft}. Move it within the hour, or it is removed.")
    return InputError(f"{problem} The finished file is kept as {kept}.")


@contextmanager
def replacing(path: FilePath, keep_draft: bool = True) -> Iterator[Path]:
    """Yield a file to write to, which takes the place of `path` if the block succeeds.

    Args:
        keep_draft: Whether the finished file stays under another name if it can't take that place.
    """
    with _draft(path) as (target, draft):
        yield draft
        _flush(draft)
        with suppress(OSError):  # The target may be new, and some mounts have no modes.
            shutil.copymode(target, draft)
        try:
            draft.replace(target)
        except OSError as error:
            if not keep_draft:
                raise
            problem = f"Can't write {path}: {error.strerror or error}. Another program may have it open."
            raise _set_aside(draft, target, problem) from None
