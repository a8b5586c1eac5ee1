"""Read files whose columns have types: Parquet and Stata."""

import io
import re
import warnings
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import pandas as pd

from svjax.errors import InputError
from svjax.io.sources import require_cells

# Before Stata 13, a file starts with its version, its byte order and a one.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\0-\2]\x01\0")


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


def _stata(content: bytes) -> pd.DataFrame:
    """Read a Stata table, with its dates.

    A variable whose values all have labels, such as a country, becomes those labels.
    """
    with warnings.catch_warnings(action="ignore"):
        table = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        require_cells(table.size + len(table))
        with suppress(ValueError):  # pandas refuses labels that repeat.
            for name, labels in pd.read_stata(io.BytesIO(content)).select_dtypes("category").items():
                if all(isinstance(text, str) for text in labels.cat.categories):
                    table[name] = labels
    return table


def read_frame(content: bytes) -> list[list[Any]]:
    """Return the names of a Parquet or Stata table's columns, and then each row's values."""
    kind, read = ("Parquet", _parquet) if is_parquet(content) else ("Stata", _stata)
    try:
        table = read(content)
        names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in table]
        return [names, *table.astype(object).to_numpy().tolist()]
    except InputError:
        raise
    except Exception as error:  # Each parser has exceptions of its own.
        raise InputError(f"It is damaged, or no {kind} table ({error}). Fetch or save it again.") from None
