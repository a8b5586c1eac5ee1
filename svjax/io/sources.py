"""Read the bytes of a file, a stream or standard input, unpacked and within the limits."""

import codecs
import gzip
import io
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

from svjax.errors import InputError
from svjax.io.notes import some

#: A path, an open file, or "-" for standard input.
Source = str | os.PathLike[str] | IO[Any]
#: Each row's line number and cells.
Rows = Iterator[tuple[int, list[str]]]

MOST_BYTES = 2**30
MOST_CELLS = 5 * 10**7
#: The first bytes of a zip archive.
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_DEEPEST_PACKING = 3
# To tell a table from prose, at most this many of an archive's files are opened.
_MOST_PEEKS = 10
_PASSWORD_FLAG = 0x1
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "META-INF/manifest.xml"}
_LITTER = re.compile(r"(?:^|/)(?:__MACOSX/|\.[^./]|Thumbs\.db$|desktop\.ini$)|/$")
_DOCUMENT = re.compile(
    r"(?:^|/)(?:read_?me|licen[cs]e|notes?\b|terms|disclaimer|codebook|citation)[^/]*$|meta_?data[^/]*$"
    r"|\.(?:pdf|docx?|rtf|md|html?|json|xml|png|jpg)$",
    re.IGNORECASE,
)


def require_cells(count: int) -> None:
    """Refuse a table with too many cells. The end of each row counts as one."""
    if count > MOST_CELLS:
        raise InputError(f"It is over the limit of {MOST_CELLS:,} cells. Split it, or pass arrays.")


def _require_bytes(count: int, what: str) -> None:
    """Refuse content that is too large. `what` names it in the message."""
    if count > MOST_BYTES:
        raise InputError(f"{what} is over the limit of {MOST_BYTES:,} bytes. Split it, or pass arrays.")


def _bounded(stream: Any, what: str) -> bytes:
    """Read a stream's bytes, but no more than the limit. Text becomes UTF-8 with its byte order mark."""
    content = stream.read(MOST_BYTES + 1)
    _require_bytes(len(content), what)
    if isinstance(content, str):
        return codecs.BOM_UTF8 + content.removeprefix("\ufeff").encode(errors="replace")
    return content


def _content(source: Source) -> bytes:
    """Read the bytes of a source as they are."""
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise InputError(f"A path or an open file is needed, not a {type(source).__name__}.")
        return _bounded(source, "It")
    if source == "-":
        return _bounded(getattr(sys.stdin, "buffer", sys.stdin), "It")
    with open(os.path.expanduser(source), "rb") as file:
        _require_bytes(os.fstat(file.fileno()).st_size, "It")
        return _bounded(file, "It")


def _gunzipped(content: bytes) -> bytes:
    """Unpack gzip."""
    try:
        return _bounded(gzip.GzipFile(fileobj=io.BytesIO(content)), "Unpacked, it")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"Its gzip compression is truncated or damaged ({error}).") from None


def _is_prose(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    """Say whether a text file has too few digits to be a table."""
    if not member.filename.lower().endswith(".txt") or member.flag_bits & _PASSWORD_FLAG:
        return False
    with archive.open(member) as file:
        start = file.read(20_000)
    return 20 * len(re.findall(rb"\d", start)) <= len(start)


def _only_table(archive: zipfile.ZipFile, notes: list[str]) -> bytes:
    """Unpack the one file of an archive that is neither documentation nor a system file such as Thumbs.db."""
    files = [member for member in archive.infolist() if not _LITTER.search(member.filename)]
    tables = [member for member in files if not _DOCUMENT.search(member.filename)] or files
    if 1 < len(tables) <= _MOST_PEEKS:
        tables = [member for member in tables if not _is_prose(archive, member)] or tables
    if not tables:
        raise InputError("It is a zip archive with no file.")
    if len(tables) > 1:
        names = some(repr(member.filename) for member in tables)
        raise InputError(f"It is a zip archive with several files: {names}. Unpack it, and read one of them.")
    if tables[0].flag_bits & _PASSWORD_FLAG:
        raise InputError("It is a zip archive with a password. Unpack it first.")
    notes.append(f"the file {tables[0].filename!r} in the archive")
    _require_bytes(tables[0].file_size, "Unpacked, it")
    with archive.open(tables[0]) as file:
        return _bounded(file, "Unpacked, it")


def _unzipped(content: bytes, notes: list[str]) -> bytes | None:
    """Return the one table in a zip archive, or None if the archive is a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                return _only_table(archive, notes)
            _require_bytes(sum(member.file_size for member in archive.infolist()), "Unpacked, it")
            return None
    except InputError:
        raise
    except Exception as error:  # Each method of compression has exceptions of its own.
        raise InputError(f"It is a damaged spreadsheet or zip archive ({error}). Fetch or save it again.") from None


def read_bytes(source: Source, notes: list[str]) -> bytes:
    """Return a source's content, out of any gzip or zip packing. The path "-" is standard input."""
    try:
        content = _content(source)
    except OSError as error:
        raise InputError(f"{error.strerror or error}.") from None
    for _ in range(_DEEPEST_PACKING + 1):
        if content.startswith(b"\x1f\x8b"):
            content = _gunzipped(content)
        elif content.startswith(ZIP) and (table := _unzipped(content, notes)) is not None:
            content = table
        else:
            return content
    raise InputError(f"It is packed more than {_DEEPEST_PACKING} times over. Unpack it first.")
