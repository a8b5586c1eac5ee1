"""The output folder of a batch. docs/files.md describes the format."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from filelock import FileLock

from svjax.core.storage import netcdf
from svjax.errors import InputError
from svjax.runtime.resuming import differences
from svjax.runtime.writing import FilePath, replacing, require_writable

FORMAT = 1
_DIGESTED = f"*-{'[0-9a-f]' * 12}"
_AFRESH = "start afresh with overwrite=True (--overwrite)"

#: A series' rows of the summary.
SummaryRows = list[dict[str, Any]]


def name_digest(name: object) -> str:
    """A digest of a series' name, which seeds it and tells its files apart."""
    return hashlib.sha256(str(name).encode(errors="backslashreplace")).hexdigest()


def _stem(name: object) -> str:
    """A file name that stays in the folder, and differs even where the file system ignores letter case."""
    return f"{re.sub('[^A-Za-z0-9]+', '_', str(name)).strip('_')[:40] or 'series'}-{name_digest(name)[:12]}"


def _write(path: Path, record: dict[str, Any]) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps({"svjax_batch": FORMAT, **record}, indent=1), "utf-8")


def _read(path: Path, *keys: str) -> list[Any]:
    try:
        record = json.loads(path.read_text("utf-8"))
        number, values = int(record["svjax_batch"]), [record.get(key) for key in keys]
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            f"{path} is damaged, or not from a batch of svjax. Remove it or choose another folder."
        ) from None
    if number > FORMAT:
        raise InputError(f"{path} has the newer format {number}. Upgrade svjax.")
    return values


class Folder:
    """Finished series, each in files of its own.

    Args:
        identity: Digests, by name, of what a resumed batch must share with this one.
        named: The settings as text, so that a refusal can say which one differs.
        overwrite: Remove the files of any earlier batch.
    """

    def __init__(
        self, path: FilePath, identity: dict[str, str], named: dict[str, str] | None = None, overwrite: bool = False
    ) -> None:
        self.path = Path(path).expanduser()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Can't make the folder {path}: {error.strerror}.") from None
        self._manifest, self._identity, self._named = self.path / "batch.json", identity, named or {}
        require_writable(self._manifest)
        if (summary := self.path / "summary.csv").is_file():
            with summary.open("rb") as file:
                if not file.readline(100).startswith(b"series,status,"):
                    raise InputError(f"The batch's summary would overwrite {summary}. Choose another folder.")
        if overwrite:
            self._clear()
        self._require_own()

    def _clear(self) -> None:
        """The manifest goes last, so that no series outlives the record of its settings."""
        if self._manifest.exists():
            _read(self._manifest)  # A folder that is no batch's is refused.
            with FileLock(self.path / ".lock"):
                series = [path for suffix in (".json", ".nc") for path in self.path.glob(_DIGESTED + suffix)]
                for path in (*series, self.path / "summary.csv", self._manifest):
                    path.unlink(missing_ok=True)

    def _require_own(self) -> None:
        # An older manifest lacks the newer parts.
        if self._manifest.exists():
            named, *saved = _read(self._manifest, "named", *self._identity)
            if any(found not in (None, own) for found, own in zip(saved, self._identity.values(), strict=True)):
                raise InputError(
                    f"{self.path} holds a batch with other settings.{differences(named, self._named)} Use those, "
                    f"choose another folder, or {_AFRESH}."
                )

    def _claim(self) -> None:
        """Make the folder this batch's, unless one with other settings has taken it since the start."""
        with FileLock(self.path / ".lock"):
            self._require_own()
            if not self._manifest.exists():
                _write(self._manifest, {**self._identity, "named": self._named})

    def _is_whole(self, rows: SummaryRows) -> bool:
        """Whether the result's file, if the rows name one, is still there in full."""
        try:
            with netcdf.opened(self.path / rows[0]["file"]) if "file" in rows[0] else nullcontext():
                return True
        except InputError:
            return False

    def write_summary(self, write: Callable[[Path], None]) -> None:
        """Write the summary, unless the folder has become another batch's."""
        self._require_own()
        write(self.path / "summary.csv")

    def finished(self, name: object, data: str, reading: dict[str, str] | None = None) -> SummaryRows | None:
        """The series' rows, if it is done. `reading` has the options with which a command read it."""
        if not (path := self.path / f"{_stem(name)}.json").exists():
            return None
        self._require_own()
        digest, rows, read_as = _read(path, "data", "rows", "reading")
        if digest != data:
            cause = (reading and differences(read_as, reading)) or " Check how they were read and scaled."
            raise InputError(
                f"{self.path} holds a fit of {name!r} to other data.{cause} For new data choose another folder, "
                f"remove {path.name}, or {_AFRESH}."
            )
        return rows if self._is_whole(rows) else None

    def others(self, names: Iterable[object]) -> dict[str, SummaryRows]:
        """The rows of the finished series besides these."""
        own = {_stem(name) for name in names}
        paths = [path for path in sorted(self.path.glob(f"{_DIGESTED}.json")) if path.stem not in own]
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
        """Write a series, and return its rows with its result's file. The rows, written last, mark it as done."""
        self._claim()  # Not sooner, so that settings under which all series fail can be corrected.
        if save is not None:
            save(self.path / (file := f"{_stem(name)}.nc"))
            rows = [row | {"file": file} for row in rows]
        _write(self.path / f"{_stem(name)}.json", {"series": str(name), "data": data, "reading": reading, "rows": rows})
        return rows
