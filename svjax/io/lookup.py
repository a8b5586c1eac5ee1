"""Find a column by its name, and list columns so that the user can tell them apart."""

from collections import Counter
from collections.abc import Sequence

from svjax.errors import InputError
from svjax.io.columns import TextColumn
from svjax.io.notes import some


def loose(text: object) -> str:
    """Return a name without its letter case and spacing, and without the brackets of Stooq's <CLOSE>."""
    return " ".join(str(text).casefold().strip("<>").split())


def listed(columns: Sequence[TextColumn]) -> str:
    """List the columns' names for a message.

    A name that repeats comes with the name of the column's place and with its first value.
    """
    counts = Counter(column.name for column in columns)

    def told_apart(column: TextColumn) -> str:
        start = "is empty" if column.present.empty else f"starts with {column.present.iloc[0][:20]}"
        return f"{column.name!r} ({column.by_place!r}, which {start})"

    return some(told_apart(column) if counts[column.name] > 1 else repr(column.name) for column in columns)


def matching(name: str, columns: Sequence[TextColumn]) -> list[TextColumn]:
    """Return the columns with exactly this name. Failing that, match it loosely in any header row, or as "column3"."""
    return (
        [column for column in columns if column.name == name]
        or [c for c in columns if loose(name) in map(loose, (c.name, *c.aliases, " ".join(c.aliases)))]
        or [column for column in columns if column.by_place == loose(name)]
    )


def find_column(name: str, columns: Sequence[TextColumn], notes: list[str], text: bool = False) -> TextColumn:
    """Return the one column with this name. An error lists the choices, with columns of text only if `text` is set."""
    found = matching(name, columns)
    if len(found) != 1:
        choices = listed(found or [column for column in columns if text or column.kind not in ("text", "time")])
        raise InputError(f"It has {'several columns' if found else 'no column'} named {name!r}. Choose from {choices}.")
    if found[0].name != name:
        notes.append(f"column {found[0].name!r}")
    return found[0]
