"""The folder in which compiled programs are kept between processes.

A fault of the folder or of an entry is never an error here. It only costs the caller a compilation.
"""

import hashlib
import os
import stat
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import platformdirs

from svjax.errors import InputError
from svjax.runtime.writing import FilePath

#: The size beyond which the least recently used programs are dropped.
MOST_BYTES = 2**29
_ABANDONED_SECONDS = 3600  # A draft of this age was left by a killed process.
_CHECKSUM_BYTES = 32
# JAX scans its whole folder on each write, so it mustn't keep the tiny program of every operation outside `jit`.
_LEAST_COMPILE_SECONDS = 0.2

_chosen_folder: Path | None = None


def is_on() -> bool:
    """Say whether programs are kept, which they are unless SVJAX_CACHE_DIR is "off"."""
    return os.environ.get("SVJAX_CACHE_DIR", "").strip().lower() != "off"


def _default_folder() -> Path:
    """Return $SVJAX_CACHE_DIR, or else the user's own cache folder."""
    named = os.environ.get("SVJAX_CACHE_DIR") if is_on() else None
    return Path(os.path.expanduser(named or platformdirs.user_cache_dir("svjax")))


def location() -> Path:
    """Return the folder that `enable_cache` chose, or else $SVJAX_CACHE_DIR, or else the user's own cache folder."""
    return _chosen_folder or _default_folder()


def _programs() -> Path:
    """Return the folder of svjax's own entries, which lies inside the one that JAX's cache may share."""
    return location() / "programs"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    """Say whether only this user can have written a file. That matters because an entry is executed as code."""
    if not hasattr(os, "geteuid"):  # Windows keeps a user's folders private itself.
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def read(key: str) -> bytes | None:
    """Return the entry under a key if it is there, whole, and the user's own, and else None."""
    path = _programs() / f"{key}.program"
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum = file.read(_CHECKSUM_BYTES)
            content = file.read()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)  # Marks it as recently used.
    return content if checksum == _checksum(key, content) else None


def can_write() -> bool:
    """Make the folder if need be, and say whether it takes entries."""
    try:
        for folder in (location(), _programs()):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(_programs(), os.W_OK | os.X_OK)


def write(key: str, content: bytes) -> None:
    """Add an entry atomically, and drop the least recently used ones beyond `MOST_BYTES`."""
    with suppress(OSError):
        descriptor, draft = tempfile.mkstemp(".draft", dir=_programs())
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(_checksum(key, content) + content)
            os.replace(draft, _programs() / f"{key}.program")
        finally:
            Path(draft).unlink(missing_ok=True)
        _trim()


def _files(folder: Path, *patterns: str) -> dict[Path, os.stat_result]:
    """Return the status of each file in the folder that matches one of the patterns."""
    found = {}
    for pattern in patterns:
        with suppress(OSError):
            for path in folder.glob(pattern):
                with suppress(OSError):  # Another process may remove it first.
                    found[path] = path.stat()
    return found


def _trim() -> None:
    """Drop the least recently used entries beyond `MOST_BYTES`, and any abandoned drafts."""
    total = 0
    for path, status in sorted(_files(_programs(), "*.program").items(), key=lambda entry: -entry[1].st_mtime):
        total += status.st_size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)
    for path, status in _files(_programs(), "*.draft").items():
        if time.time() - status.st_mtime > _ABANDONED_SECONDS:
            path.unlink(missing_ok=True)


def _jax_files(suffix: str) -> dict[Path, os.stat_result]:
    """Return the files of JAX's own cache with this suffix. It writes "-cache" for each program, and then "-atime"."""
    return _files(location(), f"*-{'[0-9a-f]' * 64}-{suffix}")


def sizes() -> list[int]:
    """Return the size in bytes of each program in the folder."""
    return [status.st_size for status in (_files(_programs(), "*.program") | _jax_files("cache")).values()]


def clear() -> None:
    """Remove every program, and nothing else that the folder may hold."""
    for path in _files(_programs(), "*.program", "*.draft") | _jax_files("cache") | _jax_files("atime"):
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"Can't remove {path}: {error.strerror}.") from None


def enable_cache(folder: FilePath | None = None) -> Path:
    """Choose the folder of compiled programs, and keep your own jitted functions there too.

    svjax keeps its own programs without this call. This also turns on JAX's persistent cache for the whole process,
    which keeps what took at least 0.2 seconds to compile. Each of the two caches drops its least recently used programs
    past 512 MB. With `SVJAX_CACHE_DIR=off` the call does nothing.

    Args:
        folder: The folder, which is made if need be. The default is `$SVJAX_CACHE_DIR`, or else the user's own cache
            folder. The programs in it are executed, so nobody else should be able to write there.

    Returns:
        The folder's path.

    Raises:
        InputError: If the folder can't be made or written to.
    """
    global _chosen_folder
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    path = Path(folder).expanduser() if folder else _default_folder()
    if not is_on():
        return path
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Can't make the cache folder {path}: {error.strerror}.") from None
    if not os.access(path, os.W_OK | os.X_OK):
        raise InputError(f"Can't write to the cache folder {path}.")
    _chosen_folder = path.absolute()
    # JAX doesn't write atomically, and one entry that was cut short stops it from adding any other.
    for entry in _jax_files("cache"):
        if not entry.with_name(entry.name.removesuffix("cache") + "atime").exists():
            entry.unlink(missing_ok=True)
    if jax.config.values["jax_compilation_cache_dir"] != str(path):
        jax.config.update("jax_compilation_cache_dir", str(path))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _LEAST_COMPILE_SECONDS)
        jax.config.update("jax_compilation_cache_max_size", MOST_BYTES)
        compilation_cache.reset_cache()
    return path
