"""Choose one frequency in a table that has rows for several, such as years and then quarters."""

import re
from collections import Counter

from svjax.errors import InputError
from svjax.io.dates import HALF_YEAR, MONTH_OF_YEAR, QUARTER_OF_YEAR
from svjax.io.grid import Grid
from svjax.io.layout import FREQUENCIES, FileLayout
from svjax.io.notes import decision
from svjax.messages import Option, counted

# The groups are in the order of FREQUENCIES.
_PERIOD = re.compile(rf"((?:1[6-9]|20)\d\d)|({HALF_YEAR})|({QUARTER_OF_YEAR})|({MONTH_OF_YEAR})", re.IGNORECASE)
# A sample of this many rows shows whether a table has periods at all, which spares a long daily file the search.
_SAMPLED_ROWS = 1000


def _frequency(cells: list[str]) -> str | None:
    """Return the frequency of the period that a row starts with, if it starts with one."""
    match = _PERIOD.fullmatch(cells[0]) if len(cells) > 1 else None
    return FREQUENCIES[match.lastindex - 1] if match and match.lastindex else None


def _names_differ(grid: Grid, frequencies: list[str | None]) -> bool:
    """Say whether each frequency's rows have different names, so that they are different series of a long table."""
    texts = [j for j in range(1, grid.width) if j not in grid.numbers and j not in grid.dates]
    rows = zip(grid.rows, frequencies, strict=True)
    pairs = {(tuple(grid.cell(cells, j) for j in texts), own) for cells, own in rows if own}
    return len(pairs) == len({words for words, _ in pairs})


def keep_one_frequency(grid: Grid, layout: FileLayout, notes: list[str]) -> None:
    """Leave in the grid only the rows of the frequency that was asked for, or else of the commonest one."""
    sample = grid.rows[:: len(grid.rows) // _SAMPLED_ROWS + 1]
    if layout.frequency is None and not any(map(_frequency, sample)):
        return
    found = list(map(_frequency, grid.rows))
    counts = Counter(filter(None, found))
    wanted = layout.frequency
    if wanted is None:
        # A lone period of another frequency may be a faulty date.
        counts = Counter({name: count for name, count in counts.items() if count > 1})
        if len(counts) < 2 or layout.by or layout.date_column == "none" or _names_differ(grid, found):
            return
        wanted = counts.most_common(1)[0][0]
    if wanted not in counts:
        others = f"Choose from {', '.join(map(repr, counts))}." if counts else "Leave that option out."
        raise InputError(f"No row starts with a {wanted} period, for ", Option("frequency", wanted), f". {others}")
    del counts[wanted]
    if counts:
        left_out = " and ".join(counted(count, f"{name} row") for name, count in counts.items())
        notes.append(decision(f"the {wanted} rows, and not the {left_out}", "frequency"))
        grid.keep([i for i, own in enumerate(found) if own not in counts])
