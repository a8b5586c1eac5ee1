"""Tell a file's kind from its content, and read its rows of text cells."""

import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from svjax.errors import InputError
from svjax.io import frames, workbooks
from svjax.io.encodings import decode
from svjax.io.layout import FileLayout
from svjax.io.notes import Notes
from svjax.io.sources import Rows, Source, read_bytes
from svjax.io.text import text_rows
from svjax.messages import Message, Option

_UNPACK = "Unpack it first"
_AS_CSV = "Save its table as CSV"
#: Each known kind of file that svjax doesn't read: the pattern of its first bytes, its name, and how to convert it.
_FOREIGN = (
    (
        rb"MATLAB \d\.\d MAT-file|\0{4}(?s:.{8})\0{4}[\2-\x40]\0{3}[A-Za-z]",
        "a MATLAB file (.mat)",
        f"{_AS_CSV} with writetable, or use scipy.io.loadmat",
    ),
    (rb"[XB]\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n", "an R object (.rds)", f"{_AS_CSV} in R, with readRDS and write.csv"),
    (rb"RD[XAB][23]\n", "an R workspace (.RData)", f"{_AS_CSV} in R, with load and write.csv"),
    (rb"\$FL[23]", "an SPSS file (.sav)", f"{_AS_CSV} or for Stata in SPSS, or use pandas.read_spss"),
    (rb"\0{12}\xc2\xea\x81\x60", "a SAS data set (.sas7bdat)", f"{_AS_CSV} with PROC EXPORT, or use pandas.read_sas"),
    (rb"HEADER RECORD\*{7}LIB", "a SAS transport file (.xpt)", f"{_AS_CSV} with PROC EXPORT, or use pandas.read_sas"),
    (rb"New MicroTSP Workfile|EViews File", "an EViews workfile (.wf1)", f"{_AS_CSV} in EViews"),
    (rb"\x89HDF|CDF[\1\2\5]", "an HDF5 or netCDF file", f"{_AS_CSV}. A result of svjax opens with svjax show"),
    (rb"ARROW1|FEA1", "a Feather file", f"{_AS_CSV} or Parquet, or use pandas.read_feather"),
    (rb"\x93NUMPY", "a NumPy array (.npy)", f"{_AS_CSV} with numpy.savetxt, or use numpy.load"),
    (rb"\x80[\2-\5]", "a Python pickle", f"{_AS_CSV} or Parquet"),
    (rb"SQLite format 3", "an SQLite database", _AS_CSV),
    (rb"%PDF-", "a PDF document", "Download the data as CSV or as a spreadsheet"),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "compressed with bzip2, xz or zstd, as an .rds may be", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]", "a 7z, rar or tar archive", _UNPACK),
    (
        rb"(?i:(?:\xef\xbb\xbf)?\s*<(?:!doctype html|html|table|\?xml)\b)",
        "a web page or XML",
        "If it holds the table, open it in a spreadsheet and save it as CSV. Otherwise download the data again",
    ),
    (rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*[{\[]|\{\s*")', "JSON", f"{_AS_CSV}, or use pandas.read_json"),
)


def _refuse_foreign(content: bytes) -> None:
    """Refuse a known kind of file that svjax doesn't read, and say how to convert it."""
    for start, kind, remedy in _FOREIGN:
        if re.match(start, content[:1000]):
            raise InputError(f"It is {kind}, which svjax doesn't read. {remedy}.")


def _as_text(value: Any) -> str:
    """Write a typed cell as a text file would hold it."""
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return str(int(value)) if value.is_integer() else repr(value)
    return "" if value is None or value is pd.NaT or value is pd.NA else str(value)


def read_rows(source: Source, layout: FileLayout, expected: Sequence[str], notes: Notes) -> tuple[Rows, str | None]:
    """Return a file's rows, and its separator if it is text. `expected` are names that the user expects in it."""
    content = read_bytes(source, notes)
    if workbooks.is_workbook(content):
        cells = workbooks.read_sheet(content, layout.sheet, notes)
    elif layout.sheet is not None:
        raise InputError("It is no spreadsheet, so it takes no ", Option("sheet", ...), ".")
    elif frames.is_parquet(content) or frames.is_stata(content):
        cells = frames.read_frame(content, layout, notes)
    else:
        _refuse_foreign(content)
        return text_rows(decode(content, layout.encoding, expected, notes), layout.sep, layout.decimal, notes)
    unused = [name for name in ("sep", "encoding") if getattr(layout, name)]
    notes.extend(Message("no use for ", Option(name, ...), ", as it is no text file") for name in unused)
    return enumerate(([_as_text(value) for value in row] for row in cells), 1), None
