"""Open a workbook, and choose its sheet."""

import io
import re
import warnings
from typing import Any

import pandas as pd

from svjax.errors import InputError
from svjax.io.notes import Notes, some
from svjax.io.sources import ZIP, require_cells
from svjax.io.text import is_value

Sheet = list[list[Any]]

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_BEFORE_EXCEL_5 = re.compile(rb"\x09[\0\2\4\x08][\4\6\x08\x10]\0")
_FRONT_MATTER = re.compile(
    r"(?:table of )?(?:contents?|toc|notes?|read ?me|about|info|information|cover|title|disclaimer|description"
    r"|documentation|definitions|legend|metadata|inhalt|hinweise|sommaire)",
    re.IGNORECASE,
)
_WORDS = re.compile(r"[^\W\d_]{3}|[\u3040-\ud7ff]{2}")
_SAMPLE, _MOST_VALUES_IN_AN_ENTRY = 200, 5


def is_workbook(content: bytes) -> bool:
    return content.startswith((*ZIP, _COMPOUND_FILE)) or bool(_BEFORE_EXCEL_5.match(content))


def _open(content: bytes, engine: str) -> pd.ExcelFile:
    if engine != "xlrd":
        return pd.ExcelFile(io.BytesIO(content), engine=engine)
    import xlrd

    return pd.ExcelFile(xlrd.open_workbook(file_contents=content, logfile=io.StringIO()), engine=engine)


def _cells(book: pd.ExcelFile, name: str) -> Sheet:
    if book.engine == "calamine":
        last = book.book.get_sheet_by_name(name).end or (0, 0)
        require_cells((last[0] + 1) * (last[1] + 2))
    elif book.engine == "openpyxl":
        require_cells((book.book[name].max_row or 0) * ((book.book[name].max_column or 0) + 1))
    return pd.read_excel(book, name, header=None, dtype=object, na_filter=False).to_numpy().tolist()


def _survey(sheet: Sheet) -> tuple[int, bool]:
    """How many values the first rows hold, and whether they are a table's and not those of a list of contents."""
    rows = [[text for cell in row if (text := str(cell)) and cell == cell] for row in sheet[:_SAMPLE]]
    counts = [count for row in rows if (count := sum(map(is_value, row)))]
    # In contents and notes, each row has words of its own. In a table, words are few or repeat.
    words = {
        tuple(text for text in row if _WORDS.search(text) and not is_value(text))
        for row in rows
        if any(map(is_value, row))
    }
    listing = 2 * len(words - {()}) > len(counts)
    wide = sum(count > _MOST_VALUES_IN_AN_ENTRY for count in counts) > max(len(counts) / 2, 1)
    return sum(counts), wide or (len(counts) > 2 and not listing)


def _first_table(book: pd.ExcelFile) -> tuple[str, Sheet]:
    """The first sheet with a table, or else the one with the most values. Those named as notes are tried last."""
    most, best = -1, ("", Sheet())
    for name in sorted(book.sheet_names, key=lambda name: bool(_FRONT_MATTER.fullmatch(name.strip()))):
        values, is_table = _survey(sheet := _cells(book, name))
        if is_table:
            return name, sheet
        if values > most:
            most, best = values, (name, sheet)
    return best


def _chosen_sheet(book: pd.ExcelFile, wanted: str | None, notes: Notes) -> Sheet:
    names = book.sheet_names
    if wanted is not None:
        if not (found := [name for name in names if name.casefold() == str(wanted).casefold()]):
            raise InputError(f"It has no sheet {wanted!r}. Choose from {', '.join(map(repr, names))}.")
        return _cells(book, found[0])
    name, sheet = _first_table(book)
    if others := some(repr(other) for other in names if other != name):
        notes.append(f"sheet {name!r} (--sheet)")
        notes.doubts.append(f"This is the sheet {name!r}, and sheet= (--sheet) chooses another: {others}.")
    return sheet


def read_sheet(content: bytes, wanted: str | None, notes: Notes) -> Sheet:
    """A sheet's values. calamine is the fastest reader, but refuses some valid workbooks that the others open."""
    faults = []
    spare = "openpyxl" if content.startswith(ZIP) else "xlrd"
    for engine in (spare,) if _BEFORE_EXCEL_5.match(content) else ("calamine", spare):
        try:
            with warnings.catch_warnings(action="ignore"), _open(content, engine) as book:
                return _chosen_sheet(book, wanted, notes)
        except (InputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # Each reader has exceptions of its own, and Rust's panic is no Exception.
            faults.append(error)
    raise InputError(f"It is damaged, has a password, or is no spreadsheet ({faults[0]}). Save its table as CSV.")
