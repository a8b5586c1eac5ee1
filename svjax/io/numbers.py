"""Read numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from svjax.errors import InputError
from svjax.io.notes import decision, place
from svjax.messages import Option

_MARKERS = "|.|..|...|\u2026|-|--|\u2013|\u2014|?|na|n/a|n.a.|n.a|nan|nat|null|none|nd|<na>|missing|:|(na)|***|****"
_SPREADSHEET_MARKERS = "#n/a|#n/a n/a|#na|#nv|#null!|#value!|#div/0!|#num!|#ref!"
#: The cells that mark a missing value, in lower case.
MISSING = frozenset(f"{_MARKERS}|{_SPREADSHEET_MARKERS}".split("|"))
_UNIT = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽%]|USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|SEK|NOK|DKK|kr\.?|Fr\.)"
_GAP = r"[ \u00a0\u202f\u2009'\u2019]"
_MINUS = r"[-\u2212\u2013]"
_EXPONENT = r"(?:[eEdD][-+]?\d{1,3})?"


def _digits(decimal: str) -> str:
    """Return the pattern of an unsigned number with this decimal mark, and with any thousands marks."""
    point = re.escape(decimal)
    group = re.escape("," if decimal == "." else ".")
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{group}|{_GAP})\d{{3}})+"
    if decimal == ".":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # India writes 12,34,567.
    return rf"(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+){_EXPONENT}"


def _with_signs(digits: str) -> re.Pattern[str]:
    """Return the pattern of these digits with any sign, currency, percent sign or accountant's brackets."""
    sign = rf"(?:\+|{_MINUS})"
    before = rf"(?:{_UNIT}\s?)?"
    after = rf"(?:\s?{_UNIT})?"
    forms = (
        rf"(?:{sign}?{before}|{before}{sign})(?:{digits})",
        rf"{before}\({before}(?:{digits}){after}\)",
        rf"{before}(?:{digits})-",
    )
    return re.compile(rf"(?:{'|'.join(forms)}){after}")


_FORMS = {decimal: _with_signs(_digits(decimal)) for decimal in ".,"}
#: A number under either decimal mark.
NUMBER = _with_signs(f"{_digits('.')}|{_digits(',')}")
_DECORATION = re.compile(rf"{_UNIT}|{_GAP}|[()]")
_NEGATIVE = re.compile(rf"^\D*(?:\(|{_MINUS})|\d-(?!\d)")
_PLAIN = re.compile(r"[-+.\deE\n]*")


def votes(cells: Iterable[str]) -> int:
    """Count the cells that need a decimal point, less those that need a decimal comma."""
    return sum(bool(_FORMS["."].fullmatch(cell)) - bool(_FORMS[","].fullmatch(cell)) for cell in cells)


def _value(cell: str, decimal: str) -> float:
    """Return the number that a cell spells with this decimal mark, or NaN."""
    if not _FORMS[decimal].fullmatch(cell):
        return np.nan
    thousands = "," if decimal == "." else "."
    digits = _DECORATION.sub("", cell).strip("+-\u2212\u2013").replace(thousands, "").replace(",", ".")
    return float(digits.lower().replace("d", "e")) * (-1 if _NEGATIVE.search(cell) else 1)


def _decimal_mark(cells: pd.Series, hint: str | None) -> str:
    """Choose the decimal mark by the column's own evidence, or else by the `hint` from the rest of the file."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    if balance := votes(marked):
        return "." if balance > 0 else ","
    doubtful = next((cell for cell in marked if NUMBER.fullmatch(cell)), None)
    if doubtful is None or hint in (".", ",") or (hint == "default" and "," not in doubtful):
        return "," if hint == "," else "."
    raise InputError(
        f"{place(cells, cells.tolist().index(doubtful))} has {doubtful!r} in the column {cells.name!r}, where the "
        "mark may part decimals or thousands. Give ",
        Option("decimal", ...),
        '"." or ",".',
    )


def parse_numbers(cells: pd.Series, decimal: str | None, hint: str | None, notes: list[str]) -> np.ndarray:
    """Return the numbers in cells that are indexed by line. No cell may be missing.

    Args:
        hint: The decimal mark that other columns use, "default" if the file's kind suggests a point, or None.
    """
    joined = "\n".join(cells)
    values = None
    if _PLAIN.fullmatch(joined) and (decimal or hint) in (".", "default"):
        with suppress(ValueError):
            values = np.array(cells.tolist(), float)
    if values is None:
        mark = decimal or _decimal_mark(cells, hint)
        values = np.array([_value(cell, mark) for cell in cells], float)
        if mark == "," and not decimal:
            notes.append(decision("decimal commas", "decimal"))
    if not np.isfinite(values).all():
        first = int(np.argmin(np.isfinite(values)))
        raise InputError(
            f"{place(cells, first)} has {cells.iloc[first][:60]!r} in the number column {cells.name!r}. Correct it, or "
            "if it marks a missing value, name it with ",
            Option("missing", ...),
            ".",
        )
    if "%" in joined:
        notes.append(f"{cells.name!r} in percent, as written")
    return values
