"""The output folder of a batch. docs/files.md describes the format."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from svjax.core.storage import netcdf
from svjax.errors import InputError
from svjax.messages import Message, Option
from svjax.runtime.resuming import differences
from svjax.runtime.writing import FilePath, replacing, require_writable

FORMAT = 1
# A series' files are called after the start of its name and the start of that name's digest.
_NAME_LENGTH = 40
_DIGEST_LENGTH = 12
_ANY_STEM = f"*-{'[0-9a-f]' * _DIGEST_LENGTH}"
# The lock is held only for moments. Waiting is limited because some versions of filelock mistake a file system
# without locks for a lock that is held.
_LOCK_SECONDS = 10
_AFRESH = Message("start afresh with ", Option("overwrite", True))

#: A series' rows of the summary.
SummaryRows = list[dict[str, Any]]


def name_digest(name: object) -> str:
    """Return a digest of a series' name, which seeds its fit and tells its files apart."""
    return hashlib.sha256(str(name).encode(errors="backslashreplace")).hexdigest()


def _stem(name: object) -> str:
    """Return a safe file name for a series, which stays inside the folder and is unique even if case is ignored."""
    readable = re.sub("[^A-Za-z0-9]+", "_", str(name)).strip("_")[:_NAME_LENGTH] or "series"
    return f"{readable}-{name_digest(name)[:_DIGEST_LENGTH]}"


def _write(path: Path, record: dict[str, Any]) -> None:
    """Write a record as JSON with the format's number, atomically."""
    with replacing(path) as draft:
        draft.write_text(json.dumps({"svjax_batch": FORMAT, **record}, indent=1), "utf-8")


def _read(path: Path, *keys: str) -> list[Any]:
    """Return a record's values for these keys, with None for any that it lacks. Refuse a damaged or a newer file."""
    try:
        record = json.loads(path.read_text("utf-8"))
        number = int(record["svjax_batch"])
        values = [record.get(key) for key in keys]
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            f"{path} is damaged, or not from a batch of svjax. Remove it or choose another folder."
        ) from None
    if number > FORMAT:
        raise InputError(f"{path} has the newer format {number}. Upgrade svjax.")
    return values


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other batches out of the folder during the block, if its file system has locks that work."""
    lock = FileLock(folder / ".lock", timeout=_LOCK_SECONDS)
    with suppress(OSError, NotImplementedError):
        lock.acquire()
    try:
        yield
    finally:
        with suppress(OSError):
            lock.release()


class Folder:
    """A batch's folder, which holds each finished series in files of its own, and a manifest of the settings.

    Args:
        path: The folder, which is made if it doesn't exist.
        identity: Digests, by name, of what a resumed batch must share with this one.
        named: The settings as text, so that a refusal can say which one differs.
        overwrite: Whether to remove the files of any earlier batch.
    """

    def __init__(
        self, path: FilePath, identity: dict[str, str], named: dict[str, str] | None = None, overwrite: bool = False
    ) -> None:
        self.path = Path(path).expanduser()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Can't make the folder {path}: {error.strerror}.") from None
        self._manifest = self.path / "batch.json"
        self._summary = self.path / "summary.csv"
        self._identity = identity
        self._named = named or {}
        require_writable(self._manifest)
        if self._summary.is_file():
            with self._summary.open("rb") as file:
                if not file.readline(100).startswith(b"series,status,"):
                    raise InputError(f"The batch's summary would overwrite {self._summary}. Choose another folder.")
        if overwrite:
            self._clear()
        self._require_own()

    def _clear(self) -> None:
        """Remove an earlier batch. The manifest goes last, so that no series outlives the record of its settings."""
        if self._manifest.exists():
            _read(self._manifest)  # A folder that is no batch's is refused.
            with _locked(self.path):
                series = [path for suffix in (".json", ".nc") for path in self.path.glob(_ANY_STEM + suffix)]
                for path in (*series, self._summary, self._manifest):
                    try:
                        path.unlink(missing_ok=True)
                    except OSError as error:
                        raise InputError(f"Can't remove {path}: {error.strerror}.") from None

    def _require_own(self) -> None:
        """Refuse a folder that holds a batch with other settings."""
        if not self._manifest.exists():
            return
        named, *saved = _read(self._manifest, "named", *self._identity)
        # An older manifest lacks the newer parts.
        if any(found not in (None, own) for found, own in zip(saved, self._identity.values(), strict=True)):
            raise InputError(
                f"{self.path} holds a batch with other settings.",
                differences(named, self._named),
                " Use those, choose another folder, or ",
                _AFRESH,
                ".",
            )

    def _claim(self) -> None:
        """Write this batch's manifest, and refuse if a batch with other settings has taken the folder meanwhile."""
        if not self._manifest.exists():
            with _locked(self.path):
                if not self._manifest.exists():
                    _write(self._manifest, {**self._identity, "named": self._named})
        self._require_own()

    def _is_whole(self, rows: SummaryRows) -> bool:
        """Tell whether the result's file, if the rows name one, is still there in full."""
        if "file" not in rows[0]:
            return True
        try:
            with netcdf.opened(self.path / rows[0]["file"]):
                return True
        except InputError:
            return False

    def write_summary(self, write: Callable[[Path], None]) -> None:
        """Write the summary, unless the folder has become another batch's."""
        self._require_own()
        write(self._summary)

    def finished(self, name: object, data: str, reading: dict[str, str] | None = None) -> SummaryRows | None:
        """Return a series' rows of the summary, or None if it has yet to be fitted. Refuse a fit to other data.

        Args:
            data: A digest of the series' data.
            reading: The options with which a command read the series.
        """
        path = self.path / f"{_stem(name)}.json"
        if not path.exists():
            return None
        self._require_own()
        digest, rows, read_as = _read(path, "data", "rows", "reading")
        if digest != data:
            cause = differences(read_as, reading) if reading else ""
            raise InputError(
                f"{self.path} holds a fit of {name!r} to other data.",
                cause or " Check how they were read and scaled.",
                f" For new data choose another folder, remove {path.name}, or ",
                _AFRESH,
                ".",
            )
        return rows if self._is_whole(rows) else None

    def others(self, names: Iterable[object]) -> dict[str, SummaryRows]:
        """Return the rows of each finished series whose name isn't among these."""
        own = {_stem(name) for name in names}
        paths = [path for path in sorted(self.path.glob(f"{_ANY_STEM}.json")) if path.stem not in own]
        found = (_read(path, "series", "rows") for path in paths)
        return {name: rows for name, rows in found if self._is_whole(rows)}

    def add(
        self,
        name: object,
        data: str,
        rows: SummaryRows,
        save: Callable[[Path], None] | None,
        reading: dict[str, str] | None = None,
    ) -> SummaryRows:
        """Write a series' files, and return its rows with the name of its result's file.

        The rows are written last, and mark the series as done.

        Args:
            data, reading: As in `finished`.
            save: Writes the result to a path. Without it, only the rows are kept.
        """
        self._claim()  # Claiming only now lets a user correct settings under which every series fails.
        if save is not None:
            file = f"{_stem(name)}.nc"
            save(self.path / file)
            rows = [row | {"file": file} for row in rows]
        _write(self.path / f"{_stem(name)}.json", {"series": str(name), "data": data, "reading": reading, "rows": rows})
        return rows
