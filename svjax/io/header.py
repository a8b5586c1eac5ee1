"""Find the header's rows above a table's body, and the names that they give."""

import re

from svjax.io.dates import DATE_WORD
from svjax.io.grid import CODES, Grid, repeated
from svjax.io.text import WHITESPACE, is_value

#: The cells of each of a header's rows, from the top down.
Header = list[list[str]]
_MOST_HEADER_ROWS = 8
# A block of metadata has a row for each attribute of the series, such as its code, unit or source.
_FEWEST_ATTRIBUTES = 5
_NAMING_LABEL = re.compile(r"\b(?:id|name|code|ticker|symbol|title)\b", re.IGNORECASE)


def _aligned(grid: Grid, cells: list[str]) -> list[str]:
    """Return a header row in the body's columns, or a blank one if it doesn't fit."""
    blank = [""] * grid.width
    if not any(cells):
        return blank
    if cells[0] == "#" and len(cells) > grid.width:
        cells = cells[1:]
    cells = [cells[0].lstrip("#").strip(), *cells[1:]]
    dated = bool(DATE_WORD.search(cells[0]))
    if grid.sep and len(cells) == grid.width - 1 and (not dated or grid.dates[:1] == [1]):
        cells = ["", *cells]  # R leaves out the name of its row labels.
    if grid.sep == WHITESPACE and len(cells) != grid.width:
        if dated and len(cells) > grid.width and len(grid.numbers) == 1:
            return [*cells[: grid.width - 1], " ".join(cells[grid.width - 1 :])]
        if not (dated and len(cells) == 1):
            return blank  # Spaces don't say which columns these words stand over.
    return cells + blank[len(cells) :]


def _unmerged(grid: Grid, cells: list[str], below: Header) -> list[str]:
    """Return the row with each merged cell repeated over every name up to the next cell."""
    return [cell if any(grid.cell(row, j) for row in below) else "" for j, cell in enumerate(repeated(cells))]


def _names_in(grid: Grid, row: list[str]) -> list[str]:
    """Return the row's names for the columns of numbers."""
    return [row[j] for j in grid.numbers if row[j]]


def _tells_apart(grid: Grid, row: list[str]) -> bool:
    """Say whether the row names columns of numbers, and no two of them alike."""
    names = _names_in(grid, row)
    return 0 < len(names) == len(set(names))


def _plain_header(grid: Grid, first: int) -> tuple[Header, int]:
    """Return the rows of names just above the row `first` of data, and the position of the top one."""
    found: Header = []
    top = first
    for position in reversed(range(max(0, first - _MOST_HEADER_ROWS), first)):
        raw = grid.rows[position]
        named = any(_names_in(grid, row) for row in found)
        distinct = any(_tells_apart(grid, row) for row in found)
        if not named and not any(cell.strip("-=_:+ ") for cell in raw):  # A blank line or a rule.
            continue
        cells = _aligned(grid, raw)
        # Repeated names need the row above: it has either the real names, after Date, or merged cells.
        real_names = not distinct and bool(DATE_WORD.search(cells[0]))
        if named and not (distinct or real_names) and sum(map(bool, raw)) > 1:
            cells = _unmerged(grid, cells, found)
        # Above a row of names, a row with gaps is a title.
        allowed_gaps = 0 if named and not real_names else (len(grid.filled) + 1) // 2
        enough = _names_in(grid, cells) and sum(not cells[j] for j in grid.filled) <= allowed_gaps
        index_name = not found and DATE_WORD.search(raw[0])  # pandas gives it a row of its own.
        title = grid.width > 1 and not any(raw[1:]) and not any(grid.rows[position + 1])
        if not ((enough and not title) or index_name):
            break
        found.insert(0, cells)
        top = position
        complete = _tells_apart(grid, cells) and any(DATE_WORD.search(cells[j]) for j in (0, *grid.dates))
        if complete or grid.width == 1:
            break
    return found, top


def _names_in_words(grid: Grid, row: list[str]) -> bool:
    """Say whether the row gives each column of numbers a name of its own that is no number or date."""
    return _tells_apart(grid, row) and all(row[j] and not is_value(row[j]) for j in grid.filled)


def _says_it_names(grid: Grid, row: list[str]) -> bool:
    """Say whether a row's label, such as Date or Series ID, marks it as the row of column names."""
    labels = [row[j] for j in (0, *grid.dates)]
    named = any(DATE_WORD.search(label) or _NAMING_LABEL.search(label) for label in labels)
    return any(map(DATE_WORD.fullmatch, labels)) or (named and _names_in_words(grid, row))


def _metadata_header(grid: Grid, first: int) -> tuple[Header, int] | None:
    """Return a header that is a block of metadata, with a row for each attribute of the series, and its top row.

    The block starts at its first row of names. Each row's first cell, such as Unit or Source, labels that row and is
    not the name of the date column.
    """
    if not (grid.dates or grid.stamped or grid.rows[first][0].isdigit()):
        return None
    block: dict[int, list[str]] = {}
    for position in reversed(range(first)):
        cells = _aligned(grid, grid.rows[position])
        if any(cells):
            block[position] = cells
            if not cells[0] or is_value(cells[0]):
                break
        elif any(_names_in_words(grid, row) for row in block.values()):
            break  # What stands apart above the names is a title.
    top = min((position for position, cells in block.items() if _names_in_words(grid, cells)), default=first)
    header = [["", *block[position][1:]] for position in sorted(block) if position >= top]
    if len(header) < _FEWEST_ATTRIBUTES:
        return None
    header[0][grid.dates[0] if grid.dates else 0] = "date"
    return header, top


def find_header(grid: Grid, first: int) -> tuple[Header, int]:
    """Return the header's rows, read upwards from the row `first` of data, and the position of the top one."""
    header, top = _plain_header(grid, first)
    names = [row for row in header if _tells_apart(grid, row)][:1] or header
    if any(_says_it_names(grid, row) for row in names):
        return header, top
    return _metadata_header(grid, first) or (header, top)


def column_names(grid: Grid, header: Header, width: int) -> list[str]:
    """Name each column by one header row that tells the numbers apart, or else by all the rows that vary."""
    full = [row for row in header if _names_in(grid, row)]
    distinct = [row for row in full if _tells_apart(grid, row)]
    chosen = distinct[:1] or [row for row in full if len(set(_names_in(grid, row))) > 1] or full[:1]
    return [" ".join(row[j] for row in chosen if row[j]) for j in range(width)]


def code_rows(grid: Grid, first: int) -> range:
    """Find the rows of small whole numbers between the names and the data, such as each series' transformation."""

    def holds_codes(cells: list[str]) -> bool:
        codes = [grid.cell(cells, j) for j in grid.filled if j]
        small = any(codes) and all(re.fullmatch(r"(?:\d\d?(?:\.0+)?)?", code) for code in codes)
        return small and not DATE_WORD.search(cells[0])

    start = first
    while start > 1 and (holds_codes(grid.rows[start - 1]) or not any(grid.rows[start - 1])):
        start -= 1
    rows = list(filter(any, grid.rows[start:first]))
    names = _aligned(grid, grid.rows[start - 1] if start else [])
    labelled = any(CODES.fullmatch(cells[0]) for cells in rows) and _names_in(grid, names)
    complete = _tells_apart(grid, names) and DATE_WORD.search(names[0])
    return range(start if rows and (labelled or complete) else first, first)
