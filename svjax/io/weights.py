"""Read a portfolio's weights."""

import io
from collections.abc import Sequence

import pandas as pd

from svjax.errors import InputError, message_of
from svjax.io.formats import read_rows
from svjax.io.layout import FileLayout
from svjax.io.notes import Notes
from svjax.io.numbers import parse_numbers
from svjax.io.sources import Source, read_bytes
from svjax.io.tables import read_table, unreadable


def read_weights(path: Source, series: Sequence[str]) -> pd.Series | pd.DataFrame:
    """Read the weights of these series, as one Series or as a frame [dates, series].

    The file has a name and a weight on each line, or the names across the top and a row for each date.
    """
    notes = Notes()
    try:
        content = read_bytes(path, notes)
        split, _ = read_rows(io.BytesIO(content), FileLayout(), series, notes)
        lines = [(number, [cell.strip() for cell in row]) for number, row in split]
        rows = pd.DataFrame.from_dict({number: row for number, row in lines if any(row)}, orient="index")
        if rows.shape[1] != 2 or not rows[0].isin(series).any() or rows[1].iloc[0] in series:
            return read_table(io.BytesIO(content))
        has_header = rows[0].iloc[0] not in series and not rows[1].iloc[0][-1:].isdigit()
        rows = rows.iloc[int(has_header) :].fillna("")
        if rows[1].str.endswith("%").any():
            raise InputError("It has percentages. Write a weight of 25% as 0.25.")
        return pd.Series(parse_numbers(rows[1], None, "default", notes), rows[0].to_list())
    except InputError as error:
        parts = message_of(error).parts
        # `read_table` saw only a stream, and has named that.
        cause = parts[2:] if parts[0] == unreadable(io.BytesIO()) else parts
        raise InputError(f"Can't read {path}. ", *cause) from None
