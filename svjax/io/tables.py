"""Read a table of numbers from a file."""

import os

import pandas as pd

from svjax.errors import InputError


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """The numeric columns of a comma-separated file. A column of ISO dates becomes the index."""
    try:
        cells = pd.read_csv(path, header=None, dtype=str, skip_blank_lines=False, skipinitialspace=True)
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} is not a plain CSV file: {str(error).strip()}") from None
    cells.index += 1
    if cells.shape[1] > 1:
        cells = cells.dropna(how="all")
    if all(_is_number(cell) for cell in cells.iloc[0].dropna()):
        cells.columns = [f"column{j + 1}" for j in range(cells.shape[1])]
    else:
        cells = cells.iloc[1:].set_axis(cells.iloc[0].fillna("").str.strip().tolist(), axis=1)
    if cells.columns.has_duplicates:
        raise InputError(f"{path} has two columns named {cells.columns[cells.columns.duplicated()][0]!r}.")
    columns, dates = {}, None
    for name, text in cells.items():
        numbers = pd.to_numeric(text, errors="coerce")
        if numbers.notna().any():
            if (bad := text[numbers.isna() & text.notna()]).size:
                raise InputError(f"Line {bad.index[0]} of {path} has {bad.iloc[0]!r} in the number column {name!r}.")
            columns[name] = text.astype(float)
        elif text.str.match(r"\d+[-/.]\w+[-/.]\d+").any():
            dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)
            if (bad := text[dates.isna() | dates.duplicated()]).size:
                raise InputError(f"Line {bad.index[0]} of {path} needs a date of its own, written as 2024-01-31.")
    if not columns:
        raise InputError(f"{path} has no column of numbers. Fields must be separated by commas.")
    table = pd.DataFrame(columns)
    return table.reset_index(drop=True) if dates is None else table.set_axis(pd.DatetimeIndex(dates)).sort_index()
