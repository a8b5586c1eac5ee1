"""Read files whose columns have types: Parquet and Stata."""

import io
import re
import warnings
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import pandas as pd
from pandas.io.stata import StataReader

from svjax.errors import InputError
from svjax.io.dates import DATE_WORD
from svjax.io.layout import FileLayout
from svjax.io.notes import Notes
from svjax.io.sources import require_cells
from svjax.messages import Option

# Before Stata 13, a file starts with its version, its byte order and a one.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\0-\2]\x01\0")
_STATA_EPOCH = pd.Timestamp("1960-01-01")
_UNIX_EPOCH = pd.Timestamp("1970-01-01")
# Smaller counts of days or of milliseconds may be something else, such as years or seconds.
_FEWEST_DAYS = 10_000
_FEWEST_MILLISECONDS = 1e11


def is_parquet(content: bytes) -> bool:
    """Say whether the bytes are those of a Parquet file."""
    return content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1"


def is_stata(content: bytes) -> bool:
    """Say whether the bytes are those of a Stata file."""
    return bool(_STATA.match(content))


def _parquet(content: bytes) -> pd.DataFrame:
    """Read a Parquet table, with any index that isn't a mere count as a column."""
    if find_spec("pyarrow") is None:
        raise InputError("Parquet needs pyarrow. Install svjax with its extra [parquet].")
    from pyarrow import parquet

    size = parquet.read_metadata(io.BytesIO(content))
    require_cells(size.num_rows * (size.num_columns + 1))
    table = pd.read_parquet(io.BytesIO(content))
    return table.reset_index(drop=table.index.dtype.kind in "iu" and table.index.name is None)


def _date_bare_counts(table: pd.DataFrame, name: str, notes: Notes) -> None:
    """Date a variable without a date format from Stata's epoch, if it counts days or milliseconds up to next year."""
    counts = table[name].dropna()
    horizon = pd.Timestamp.now() + pd.DateOffset(years=1)
    last = counts.max()
    quarters = (counts % 10).isin((1, 2, 3, 4)).all()  # Such as 20201 for 2020Q1.
    if _FEWEST_DAYS < last < (horizon - _STATA_EPOCH).days and not quarters:
        unit = "D"
    elif _FEWEST_MILLISECONDS < last < 1000 * (horizon - _STATA_EPOCH).total_seconds():
        if last < 1000 * (horizon - _UNIX_EPOCH).total_seconds():
            notes.warnings.append(
                f"{name!r} has no date format, and is read as Unix time. If it counts from 1960, as Stata's clock "
                "does, its dates are ten years late: give it the format %tc in Stata."
            )
            return
        unit = "ms"
    else:
        return
    table[name] = _STATA_EPOCH + pd.to_timedelta(table[name].astype(float), unit)
    notes.append(f"{name!r}, which has no date format, as counted from 1960")


def _dated_stata(content: bytes, layout: FileLayout, notes: Notes) -> pd.DataFrame:
    """Read a Stata table with all its dates. Any left as numbers would be counted from the wrong epoch."""
    with StataReader(io.BytesIO(content), convert_categoricals=False) as reader:
        names = list(reader.variable_labels())
        # pandas keeps the formats private, and converts neither left-aligned dates nor those with leap seconds.
        formats = [form.replace("%-", "%") for form in reader._fmtlist]  # noqa: SLF001
        reader._fmtlist = [form.replace("%tC", "%tc") for form in formats]  # noqa: SLF001
        table = reader.read()
    sought = layout.date_column is None and table.select_dtypes("datetime").columns.empty
    for name, form in zip(names, formats, strict=True):
        chosen = (layout.date_column or "").casefold() == name.casefold()
        if form.startswith("%tC"):
            notes.append(f"{name!r} with its leap seconds, so up to 27 seconds late")
        elif form.startswith("%tb"):
            if chosen or sought:
                raise InputError(
                    f"{name!r} counts the days of a business calendar ({form}), which only that calendar's file can "
                    "date. Convert it in Stata with dofb(), or give ",
                    Option("date_column", "none"),
                    ".",
                )
            del table[name]
            notes.append(f"left out {name!r}, which counts business days")
        elif (
            table[name].dtype.kind in "if"
            and not layout.date_format
            and (chosen or (sought and DATE_WORD.search(name)))
        ):
            _date_bare_counts(table, name, notes)
    return table


def _stata(content: bytes, layout: FileLayout, notes: Notes) -> pd.DataFrame:
    """Read a Stata table, with its dates.

    A variable whose values all have labels, such as a country, becomes those labels.
    """
    with warnings.catch_warnings(action="ignore"):
        table = _dated_stata(content, layout, notes)
        require_cells(table.size + len(table))
        with suppress(ValueError):  # pandas refuses labels that repeat.
            for name, labels in pd.read_stata(io.BytesIO(content)).select_dtypes("category").items():
                if all(isinstance(text, str) for text in labels.cat.categories):
                    table[name] = labels
    return table


def read_frame(content: bytes, layout: FileLayout, notes: Notes) -> list[list[Any]]:
    """Return the names of a Parquet or Stata table's columns, and then each row's values."""
    kind = "Parquet" if is_parquet(content) else "Stata"
    try:
        table = _parquet(content) if kind == "Parquet" else _stata(content, layout, notes)
        names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in table]
        return [names, *table.astype(object).to_numpy().tolist()]
    except InputError:
        raise
    except Exception as error:  # Each parser has exceptions of its own.
        raise InputError(f"It is damaged, or no {kind} table ({error}). Fetch or save it again.") from None
