"""The options with which a user describes a file's layout, where svjax would otherwise guess or refuse."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from svjax.errors import InputError, require_choice, require_count
from svjax.messages import Option, Wording

FREQUENCIES = ("yearly", "half-yearly", "quarterly", "monthly")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "whitespace": " ", "space": " ", r"\s+": " "}


def _texts(given: object) -> tuple[str, ...]:
    """Return one value or several as a tuple of text."""
    return tuple(map(str, given if isinstance(given, list | tuple | set) else [given]))


@dataclass(frozen=True, kw_only=True)
class FileLayout:
    """The options that describe a file's layout, which `read_table` explains."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip_rows: int = 0
    missing: Sequence[str] = ()
    date_column: str | None = None
    date_format: str | None = None
    dayfirst: bool | None = None
    duplicates: str | None = None
    where: Mapping[str, Any] | None = None
    by: Sequence[str] = ()
    values: str | None = None
    frequency: str | None = None

    def __post_init__(self) -> None:
        require_choice("decimal", self.decimal, (None, ".", ","))
        require_choice("dayfirst", self.dayfirst, (None, True, False))
        require_choice("duplicates", self.duplicates, (None, "first", "last"))
        require_choice("frequency", self.frequency, (None, *FREQUENCIES))
        require_count("skip_rows", self.skip_rows, least=0)
        object.__setattr__(self, "missing", _texts(self.missing))
        if self.sep is not None:
            object.__setattr__(self, "sep", _SEPARATORS.get(self.sep, self.sep))
            if not isinstance(self.sep, str) or len(self.sep) != 1 or self.sep in '"\n\r':
                raise InputError(Option("sep"), f' must be one character, "tab" or "whitespace", not {self.sep!r}.')
        where = {} if self.where is None else self.where
        if not isinstance(where, Mapping) or not all(map(_texts, where.values())):
            raise InputError(
                Option("where"),
                " must give a value for each column, such as ",
                Wording('{"TICKER": "IBM"}', "TICKER=IBM"),
                f", not {where!r}.",
            )
        object.__setattr__(self, "where", {str(name): _texts(value) for name, value in where.items()})
        object.__setattr__(self, "by", () if self.by is None else _texts(self.by))

    @property
    def names(self) -> list[str]:
        """The column names and values that these options expect to find in the file."""
        chosen = [text for name, values in (self.where or {}).items() for text in (name, *values)]
        return [str(name) for name in (*chosen, *self.by, self.values, self.date_column) if name is not None]
