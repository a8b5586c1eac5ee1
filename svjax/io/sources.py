"""From a file, a stream or standard input to rows of text cells."""

import codecs
import csv
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator
from importlib.util import find_spec
from typing import IO, Any

import pandas as pd

from svjax.errors import InputError
from svjax.io.dates import COMPACT_MOMENT, DATE
from svjax.io.layout import Layout
from svjax.io.numbers import NUMBER

Source = str | os.PathLike[str] | IO[Any]
#: Each row's line number and cells.
Rows = Iterator[tuple[int, list[str]]]

MOST_BYTES, MOST_CELLS = 2**30, 5 * 10**7
WHITESPACE = " "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WORKBOOKS, _OLD_WORKSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), (b"\x09\x00", b"\x09\x02", b"\x09\x04", b"\x09\x08")
_OLD_HEADS = (b"\x04\x00", b"\x06\x00", b"\x08\x00", b"\x10\x00")
_SAMPLE, _WIDEST_SAMPLE, _TALLEST_CELL = 200, 2000, 3
# Between spaces, a date with its time is one cell, and so is a number with its unit.
_TOKEN = re.compile(rf'"([^"]*)"|((?:{DATE.pattern})(?!\S)|(?:[$€£¥] )?[^ \t]+(?: [%$€£¥](?!\S))?)', re.IGNORECASE)


def require_cells(count: int) -> None:
    """Refuse a table with too many cells. The end of each row counts as one."""
    if count > MOST_CELLS:
        raise InputError(f"It is over the limit of {MOST_CELLS:,} cells. Split it, or pass arrays.")


def _bounded(stream: Any, what: str) -> bytes:
    content = stream.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise InputError(f"{what} is over the limit of {MOST_BYTES:,} bytes. Split it, or pass arrays.")
    return codecs.BOM_UTF8 + content.removeprefix("\ufeff").encode() if isinstance(content, str) else content


def read_bytes(source: Source) -> bytes:
    """The content, without any gzip compression. The path "-" is standard input."""
    try:
        if not isinstance(source, str | os.PathLike):
            if not hasattr(source, "read"):
                raise InputError(f"A path or an open file is needed, not a {type(source).__name__}.")
            content = _bounded(source, "It")
        elif source == "-":
            content = _bounded(getattr(sys.stdin, "buffer", sys.stdin), "It")
        else:
            with open(os.path.expanduser(source), "rb") as file:
                if os.fstat(file.fileno()).st_size > MOST_BYTES:
                    raise InputError(f"It is over the limit of {MOST_BYTES:,} bytes. Split it, or pass arrays.")
                content = _bounded(file, "It")
        return (
            _bounded(gzip.GzipFile(fileobj=io.BytesIO(content)), "Unpacked, it")
            if content[:2] == b"\x1f\x8b"
            else content
        )
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"Its gzip compression is truncated or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    guesses = [encoding] if encoding else [name for mark, name in _MARKS.items() if content.startswith(mark)][:1]
    if not guesses and b"\0" in content[:4]:
        guesses = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    for guess in guesses or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(guess)
        except LookupError:
            raise InputError(f"encoding={guess!r} is not known.") from None
        except UnicodeDecodeError:
            continue
        if "\0" in text.rstrip("\0"):
            break
        notes += [f"encoding {guess} (--encoding)"] * (not encoding and not guess.startswith("utf-8"))
        return re.sub(r"\r+\n|\r", "\n", text.removeprefix("\ufeff").rstrip("\0\x1a"))
    raise InputError("It is no text in a known encoding, no spreadsheet and no Parquet. Try encoding= (--encoding).")


def _words(line: str) -> list[str]:
    return [match[2] if match[1] is None else match[1] for match in _TOKEN.finditer(line.strip())]


def _split(lines: list[str], sep: str) -> Rows:
    if sep == WHITESPACE:
        width = len(_words(lines[len(lines) // 2])) if lines else 0
        for number, line in enumerate(lines, 1):
            cells = _words(line)
            if len(cells) > width > 1 and not _is_value(cells[0]):
                # In a header of fixed widths, one space is part of a name.
                names = re.split(r"\s{2,}", line.strip())
                cells = names if len(names) == width else cells
            yield number, cells
        return
    reader, number = csv.reader(lines, delimiter=sep, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > number + _TALLEST_CELL:
                raise csv.Error("a quotation mark isn't closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {number} can't be split into cells: {error}.") from None


def _cells(line: str, sep: str) -> list[str]:
    return next(_split([line], sep))[1]


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell := cell.strip()) or DATE.fullmatch(cell) or COMPACT_MOMENT.fullmatch(cell))


def _one_number_or_several(sample: list[str], single: list[bool], decimal: str | None) -> str:
    """The separator of lines that each read as one number, as "1,5" does. A header says how many they hold."""
    head, body = sample[: single.index(True)][-1:], [line for line, one in zip(sample, single, strict=True) if one]
    for sep in () if decimal else (",", WHITESPACE):
        widths = {len(_cells(line, sep)) for line in body}
        if len(widths) == 1 and widths != {1}:
            if (head and widths == {len(_cells(head[0], sep))}) or body[0].strip() == ",0":  # pandas' bare header
                return sep
            if not head and (sep == WHITESPACE or not re.search(r"\..*,", "\n".join(body))):
                raise InputError(
                    f"Line 1, {body[0].strip()!r}, may be one number or several. "
                    f'Give decimal= (--decimal) for one, or sep="{sep}" (--sep) for several.'
                )
    return "\t"


def _choose_separator(lines: list[str], decimal: str | None) -> str:
    """The separator that leaves the fewest digits outside cells that are whole numbers or dates."""
    sample = [line for line in lines[:_SAMPLE] if line.strip()]
    single = [_is_value(re.sub(r'^"([^"]*)"$', r"\1", line.strip())) for line in sample]
    if sum(single) > len(sample) / 2 and not any("\t" in line.strip() for line in sample[len(sample) // 2 :]):
        return _one_number_or_several(sample, single, decimal)
    sample = sample[-_SAMPLE // 2 :]

    def digits(sep: str) -> float:
        rows = [_cells(line[:_WIDEST_SAMPLE], sep) for line in sample]
        count = sum(sum(map(str.isdigit, cell)) for row in rows if len(row) > 1 for cell in row if _is_value(cell))
        return count * (0.8 if sep == WHITESPACE else 1)  # Spaces also find the numbers in a title.

    return max(("\t", ";", "|", ",", WHITESPACE), key=digits)


def _text_rows(text: str, sep: str | None, decimal: str | None, notes: list[str]) -> tuple[Rows, str]:
    # Lines and cells take far more memory as objects than as text, so they are counted first.
    require_cells(2 * (rows := text.count("\n")))
    lines = io.StringIO(text).readlines()
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        sep, lines[0] = sep or hint[1], "\n"
    if sep is None:
        sep = _choose_separator(lines, decimal)
        notes += [f"separator {sep!r} (--sep)"] * (sep != "," and sep in text.strip())
    require_cells(2 * rows + (0 if sep == WHITESPACE else text.count(sep)))
    return _split(lines, sep), sep


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else str(int(value)) if value.is_integer() else repr(value)
    return "" if value is None or value is pd.NaT or value is pd.NA else str(value)


def _sheet(content: bytes, sheet: str | None, notes: list[str]) -> list[Any]:
    if content.startswith(_OLD_WORKSHEETS):  # calamine doesn't read the formats before Excel 5, which have one sheet.
        import xlrd

        old = xlrd.open_workbook(file_contents=content, logfile=io.StringIO()).sheet_by_index(0)
        return [old.row_values(row) for row in range(old.nrows)]
    with pd.ExcelFile(io.BytesIO(content), engine="calamine") as book:
        names = book.sheet_names
        chosen = [name for name in names if sheet is None or str(name).casefold() == str(sheet).casefold()]
        if not chosen:
            raise InputError(f"It has no sheet {sheet!r}. Choose from {', '.join(map(repr, names))}.")
        for name in chosen:
            last = book.book.get_sheet_by_name(name).end or (0, 0)
            require_cells((last[0] + 1) * (last[1] + 2))
            cells = pd.read_excel(book, name, header=None, dtype=object, na_filter=False).to_numpy().tolist()
            if sum(any(_is_value(_as_text(cell)) for cell in row) for row in cells[:_SAMPLE]) > 2:
                break
    notes += [f"sheet {name!r} (--sheet)"] * (sheet is None and len(names) > 1)
    return cells


def _parquet(content: bytes) -> list[Any]:
    if find_spec("pyarrow") is None:
        raise InputError("Parquet needs pyarrow. Install svjax with its extra [parquet].")
    from pyarrow import parquet

    size = parquet.read_metadata(io.BytesIO(content))
    require_cells(size.num_rows * (size.num_columns + 1))
    table = pd.read_parquet(io.BytesIO(content))
    table = table.reset_index(drop=table.index.dtype.kind in "iu" and table.index.name is None)
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in table]
    return [names, *table.astype(object).to_numpy().tolist()]


def read_rows(source: Source, layout: Layout, notes: list[str]) -> tuple[Rows, str | None]:
    """The rows, and the separator of a text file. Adds what was decided to `notes`."""
    content = read_bytes(source)
    workbook = content.startswith(_WORKBOOKS) or (content.startswith(_OLD_WORKSHEETS) and content[2:4] in _OLD_HEADS)
    if layout.sheet is not None and not workbook:
        raise InputError("It is no spreadsheet, so it takes no sheet= (--sheet).")
    if not (workbook or content[:4] == content[-4:] == b"PAR1"):
        return _text_rows(_decode(content, layout.encoding, notes), layout.sep, layout.decimal, notes)
    try:
        cells = _sheet(content, layout.sheet, notes) if workbook else _parquet(content)
    except InputError:
        raise
    except Exception as error:  # Each parser has exceptions of its own.
        kind = "spreadsheet" if workbook else "Parquet table"
        advice = " If it is a zip archive, unpack it first." * content.startswith(b"PK")
        raise InputError(f"It is damaged, or no {kind} ({error}).{advice}") from None
    return enumerate(([_as_text(value) for value in row] for row in cells), 1), None
