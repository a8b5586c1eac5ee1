"""Find where a table's rows of data begin and end."""

import pandas as pd

from svjax.errors import InputError
from svjax.io.grid import SAMPLE, Grid
from svjax.io.numbers import NUMBER


def _is_title(grid: Grid, position: int) -> bool:
    """Say whether a row is a title. A title may be a date or a number, but then a header follows it."""
    following = [row for row in grid.rows[position + 1 : position + 6] if any(row)]
    lonely = grid.width > 1 and sum(map(bool, grid.rows[position])) == 1
    return lonely and any(not grid.is_data(row) and not any(map(NUMBER.fullmatch, row)) for row in following[:2])


def _is_numeric_header(grid: Grid, position: int) -> bool:
    """Say whether a row of whole numbers is a header, such as pandas' 0, 1, 2 or stock codes, above decimal data."""
    if grid.dates or grid.stamped or any(map(any, grid.rows[:position])):
        return False
    cells = grid.rows[position]
    below = list(filter(grid.is_data, grid.rows[position + 1 : position + SAMPLE]))
    indexed = grid.width > 1 and not cells[0] and all(row[0].isdigit() for row in below)
    places = [j for j in grid.filled if j > 0 or not indexed]
    if not all(grid.cell(cells, j).isdigit() for j in places):
        return False
    values = pd.to_numeric(pd.Series([grid.cell(row, j) for row in below for j in places]), errors="coerce").dropna()
    if len(values) < 3 or (values % 1 != 0).mean() < 0.6:
        return False
    names = [int(cells[j]) for j in places]
    largest = values.abs().max()
    counted = len(names) > 1 and names == list(range(names[0], names[0] + len(names)))
    out_of_scale = min(names) > 100 * max(largest, 1)
    return bool(indexed or out_of_scale or (counted and (names[0] == 0 or names[0] > 10 * largest)))


def _is_date_line(grid: Grid, position: int) -> bool:
    """Say whether a row is a date alone under a blank line, which tells when the file was made."""
    alone = len(grid.rows[position]) == 1 < grid.width
    return alone and bool(grid.dates) and not any(grid.rows[position - 1])


def _next_table(grid: Grid, first: int) -> int:
    """Find where a second table starts, as in Kenneth French's files: after a blank line, the dates start again."""
    rows = grid.rows
    j = grid.dates[0] if grid.dates else 0
    if not (grid.dates or grid.stamped):
        return len(rows)
    start = grid.cell(rows[first], j)
    for blank in (i for i in range(first, len(rows)) if not any(rows[i])):
        following = [cells for cells in rows[blank : blank + 10] if any(cells)]
        if following and not grid.is_data(following[0]):
            again = next((grid.cell(cells, j) for cells in following if grid.is_data(cells)), "")
            if again == start or (grid.stamped and 0 < len(again) < len(start)):
                return blank
    return len(rows)


def find_body(grid: Grid) -> range:
    """Return the positions from the first row of data to the last."""
    first = next((i for i, row in enumerate(grid.rows) if grid.is_data(row) and not _is_title(grid, i)), None)
    if first is None:
        raise InputError("It has no rows of numbers.")
    if _is_numeric_header(grid, first):
        first += 1
    from_the_end = (i for i in reversed(range(first, _next_table(grid, first))) if grid.is_data(grid.rows[i]))
    return range(first, next((i for i in from_the_end if not _is_date_line(grid, i)), first) + 1)


def observation_rows(grid: Grid, body: range) -> list[int]:
    """Return the positions in the body, less comments and the blank lines that are only spacing."""
    rows = grid.rows
    kept = [i for i in body if not (rows[i] and rows[i][0].startswith("# "))]
    # Without dates, an empty row is a missing observation. A blank line is one only in a single, single-spaced column.
    gaps = not grid.dates and (grid.width > 1 or len(kept) < 9 or any(rows[i] for i in kept[1::2]))
    return [i for i in kept if any(rows[i]) or (gaps and (rows[i] or grid.width == 1))]
