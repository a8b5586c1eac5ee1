"""Open a workbook, and choose its sheet."""

import io
import re
import warnings
from typing import Any

import pandas as pd
from python_calamine import SheetVisibleEnum

from svjax.errors import InputError
from svjax.io.dates import DATE
from svjax.io.notes import Notes, decision, some
from svjax.io.seasons import YEAR
from svjax.io.sources import ZIP, require_cells
from svjax.io.text import is_value
from svjax.messages import Message, Option

#: The values in each row of a sheet.
Sheet = list[list[Any]]

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_BEFORE_EXCEL_5 = re.compile(rb"\x09[\0\2\4\x08][\4\6\x08\x10]\0")
_FRONT_MATTER = re.compile(
    r"(?:table of )?(?:contents?|toc|notes?|read ?me|about|info|information|cover|title|disclaimer|description"
    r"|documentation|definitions|legend|metadata|structure|inhalt|hinweise|sommaire)",
    re.IGNORECASE,
)
_WORDS = re.compile(r"[^\W\d_]{3}|[\u3040-\ud7ff]{2}")
_SAMPLED_ROWS = 200
# An entry in a list of contents has no more numbers and dates than this.
_MOST_VALUES_IN_AN_ENTRY = 5


def is_workbook(content: bytes) -> bool:
    """Say whether the bytes are those of a spreadsheet. `read_bytes` has already unpacked any other zip archive."""
    return content.startswith((*ZIP, _COMPOUND_FILE)) or bool(_BEFORE_EXCEL_5.match(content))


def _open(content: bytes, engine: str) -> pd.ExcelFile:
    """Open a workbook with this engine, which mustn't print anything."""
    if engine != "xlrd":
        return pd.ExcelFile(io.BytesIO(content), engine=engine)
    import xlrd

    return pd.ExcelFile(xlrd.open_workbook(file_contents=content, logfile=io.StringIO()), engine=engine)


def _cells(book: pd.ExcelFile, name: str) -> Sheet:
    """Return the values of the sheet of this name, if they are within the limit."""
    if book.engine == "calamine":
        last = book.book.get_sheet_by_name(name).end or (0, 0)
        require_cells((last[0] + 1) * (last[1] + 2))
    elif book.engine == "openpyxl":
        require_cells((book.book[name].max_row or 0) * ((book.book[name].max_column or 0) + 1))
    return pd.read_excel(book, name, header=None, dtype=object, na_filter=False).to_numpy().tolist()


def _visible(book: pd.ExcelFile) -> list[str]:
    """Return the names of the sheets that aren't hidden."""
    if book.engine == "calamine":
        hidden = {sheet.name for sheet in book.book.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible}
    elif book.engine == "openpyxl":
        hidden = {sheet.title for sheet in book.book.worksheets if sheet.sheet_state != "visible"}
    else:
        hidden = {sheet.name for sheet in book.book.sheets() if sheet.visibility}
    return [name for name in book.sheet_names if name not in hidden]


def _survey(sheet: Sheet) -> tuple[int, bool]:
    """Count the values in a sheet's first rows, and say whether they form a table and not a list of contents."""
    rows = [[text for cell in row if (text := str(cell)) and cell == cell] for row in sheet[:_SAMPLED_ROWS]]
    counts = [count for row in rows if (count := sum(map(is_value, row)))]
    # In contents and notes, each row has words of its own. In a table, words are few or repeat.
    words = {
        tuple(text for text in row if _WORDS.search(text) and not is_value(text))
        for row in rows
        if any(map(is_value, row))
    }
    # A list of the periods that a table covers has no numbers but those.
    values = (text for row in rows for text in row if is_value(text))
    only_periods = bool(words - {()}) and all(YEAR.fullmatch(text) or DATE.fullmatch(text) for text in values)
    listing = only_periods or 2 * len(words - {()}) > len(counts)
    wide = sum(count > _MOST_VALUES_IN_AN_ENTRY for count in counts) > max(len(counts) / 2, 1)
    return sum(counts), wide or (len(counts) > 2 and not listing)


def _first_table(book: pd.ExcelFile) -> tuple[str, Sheet]:
    """Return the name and values of the first visible sheet with a table, or else of the one with the most values.

    Sheets that are named as notes are tried last.
    """
    most = -1
    best = ("", Sheet())
    for name in sorted(
        _visible(book) or book.sheet_names, key=lambda name: bool(_FRONT_MATTER.fullmatch(name.strip()))
    ):
        sheet = _cells(book, name)
        values, is_table = _survey(sheet)
        if is_table:
            return name, sheet
        if values > most:
            most = values
            best = (name, sheet)
    return best


def _chosen_sheet(book: pd.ExcelFile, wanted: str | None, notes: Notes) -> Sheet:
    """Return the values of the wanted sheet, or else of the first with a table."""
    names = book.sheet_names
    if wanted is not None:
        found = [name for name in names if name.casefold() == str(wanted).casefold()]
        if not found:
            raise InputError(f"It has no sheet {wanted!r}. Choose from {', '.join(map(repr, names))}.")
        return _cells(book, found[0])
    name, sheet = _first_table(book)
    if others := some(repr(other) for other in names if other != name):
        notes.append(decision(f"sheet {name!r}", "sheet"))
        notes.doubts.append(
            Message(f"This is the sheet {name!r}, and ", Option("sheet", ...), f" chooses another: {others}.")
        )
    return sheet


def read_sheet(content: bytes, wanted: str | None, notes: Notes) -> Sheet:
    """Return a sheet's values.

    calamine is the fastest reader, but refuses some valid workbooks that the others open.
    """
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
