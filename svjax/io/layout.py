"""What a user can say about a file, where svjax would otherwise decide or refuse."""

from collections.abc import Sequence
from dataclasses import dataclass

from svjax.errors import InputError, require_choice, require_count

_SEPARATORS = {"tab": "\t", "\\t": "\t", "whitespace": " ", "space": " ", r"\s+": " "}


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The options of `read_table`."""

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

    def __post_init__(self) -> None:
        require_choice("decimal", self.decimal, (None, ".", ","))
        require_choice("dayfirst", self.dayfirst, (None, True, False))
        require_choice("duplicates", self.duplicates, (None, "first", "last"))
        require_count("skip_rows", self.skip_rows, least=0)
        markers = self.missing if isinstance(self.missing, list | tuple | set) else [self.missing]
        object.__setattr__(self, "missing", tuple(map(str, markers)))
        if self.sep is not None:
            object.__setattr__(self, "sep", _SEPARATORS.get(self.sep, self.sep))
            if not isinstance(self.sep, str) or len(self.sep) != 1 or self.sep in '"\n\r':
                raise InputError(f'sep must be one character, "tab" or "whitespace", not {self.sep!r}.')
