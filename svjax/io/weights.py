"""Read a portfolio's weights."""

import io
from collections.abc import Sequence

import pandas as pd

from svjax.errors import InputError
from svjax.io.formats import read_rows
from svjax.io.layout import Layout
from svjax.io.notes import Notes
from svjax.io.numbers import parse_numbers
from svjax.io.sources import Source, read_bytes
from svjax.io.tables import read_table


def read_weights(path: Source, series: Sequence[str]) -> pd.Series | pd.DataFrame:
    """A file with a name and a weight on each line, or with the names across the top and a row for each date."""
    try:
        content = read_bytes(path, notes := Notes())
        lines = [
            (number, [cell.strip() for cell in row])
            for number, row in read_rows(io.BytesIO(content), Layout(), series, notes)[0]
        ]
        rows = pd.DataFrame.from_dict({number: row for number, row in lines if any(row)}, orient="index")
        if rows.shape[1] != 2 or not rows[0].isin(series).any() or rows[1].iloc[0] in series:
            return read_table(io.BytesIO(content))
        has_header = rows[0].iloc[0] not in series and not rows[1].iloc[0][-1:].isdigit()
        rows = rows.iloc[int(has_header) :].fillna("")
        if rows[1].str.endswith("%").any():
            raise InputError("It has percentages. Write a weight of 25% as 0.25.")
        return pd.Series(parse_numbers(rows[1], None, "default", notes), rows[0].to_list())
    except InputError as error:
        cause = str(error).removeprefix("Can't read the stream. ")
        raise InputError(f"Can't read {path}. {cause}") from None
