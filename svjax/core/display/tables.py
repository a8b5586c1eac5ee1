"""Tables as text, HTML, JSON and CSV. Names from a user's file stay text in each."""

import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import groupby
from typing import Any, TypeAlias

import pandas as pd

from svjax.errors import label
from svjax.runtime.writing import FilePath, replacing

Json = dict[str, Any]
Section: TypeAlias = str | pd.DataFrame  # A paragraph or a table.

# In characters.
_WIDTH = 100
_WIDEST_LABEL = 50


def _cell(column: str, value: object) -> str:
    """Return a value as text, with the number of digits that suits its column."""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    if column in ("r_hat", "loglik", "aic", "bic", "log_evidence"):
        return f"{value:.3f}"
    if column in ("min", "max"):
        return f"{value:.7g}"
    return f"{value:.0f}" if column.startswith("ess") else f"{value:.4g}"


def format_table(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its numbers as text, at the precision that is worth reading."""
    return pd.DataFrame({name: [_cell(name, value) for value in table[name]] for name in table}, table.index)


def plain_rows(table: pd.DataFrame) -> dict[str, Json]:
    """Return the table's rows by their labels, ready for JSON. A figure that isn't finite becomes None."""
    is_defined = table.notna() & ~table.isin([math.inf, -math.inf])
    rows = table.astype(object).where(is_defined, None).to_dict("records")
    return {label(table.index, j).removeprefix("position "): row for j, row in enumerate(rows)}


def _inert(cell: object) -> object:
    """Put an apostrophe before text that starts like a formula, so that a spreadsheet won't run it."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_csv(table: pd.DataFrame, path: FilePath) -> None:
    """Write a table as CSV, atomically."""
    table = table.rename(columns=_inert).rename_axis([_inert(name) for name in table.index.names])
    if table.index.dtype.kind == "O":
        table = table.rename(index=_inert)
    table = table.apply(lambda column: column.map(_inert) if column.dtype.kind == "O" else column)
    with replacing(path) as draft:
        table.to_csv(draft, lineterminator="\n")


def _width(table: pd.DataFrame) -> int:
    """Return the length of the table's longest printed line."""
    return max(map(len, table.to_string().splitlines()))


def _shortened(name: object) -> object:
    """Cut the middle out of a label that is too long."""
    half = _WIDEST_LABEL // 2 - 2
    return f"{name[:half]}...{name[-half:]}" if isinstance(name, str) and len(name) > _WIDEST_LABEL else name


def _table_text(table: pd.DataFrame) -> str:
    """Return a table as text. A wide table is split into as few blocks as fit the terminal, of about equal width."""
    if _width(table) <= _WIDTH:
        return table.to_string()
    table = table.rename(index=_shortened)
    only_labels = table.iloc[:, :1].set_axis([""], axis=1).map(lambda _: "")
    margin = _width(only_labels) - 1
    sizes = [_width(table.iloc[:, [j]]) - margin + 1 for j in range(table.shape[1])]

    def packed(parts: Iterable[list[int]], limit: int) -> list[list[int]]:
        """Join successive runs of columns into blocks, for as long as each block stays within the `limit`."""
        blocks: list[list[int]] = []
        for part in parts:
            if not blocks or margin + sum(sizes[j] for j in blocks[-1] + part) > limit:
                blocks.append([])
            blocks[-1] += part
        return blocks

    # Columns whose names start alike, as a test and its p-value do, stay together if they can.
    groups = groupby(range(len(sizes)), lambda j: str(table.columns[j]).partition("_")[0])
    parts = [part for _, group in groups for part in packed(([j] for j in group), _WIDTH)]
    blocks = min((packed(parts, limit) for limit in range(_WIDTH + 1)), key=len)
    return "\n\n".join(table.iloc[:, block].to_string() for block in blocks)


def _paragraph_text(text: str) -> str:
    """Wrap each line of a paragraph to the terminal's width."""
    return "\n".join(
        textwrap.fill(line, _WIDTH, break_long_words=False, break_on_hyphens=False) for line in text.split("\n")
    )


def as_text(sections: list[Section]) -> str:
    """Return paragraphs and tables as plain text that fits a terminal."""
    return "\n\n".join(_paragraph_text(part) if isinstance(part, str) else _table_text(part) for part in sections)


def as_html(sections: list[Section]) -> str:
    """Return paragraphs and tables as HTML. Its classes stop a notebook from reading dollar signs as mathematics."""
    parts = (
        "<p>" + html.escape(part).replace("\n", "<br>") + "</p>" if isinstance(part, str) else part.to_html(border=0)
        for part in sections
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Display(ABC):
    """A result that prints itself, in a terminal and in a notebook."""

    @abstractmethod
    def _sections(self) -> list[Section]:
        """Return the result's paragraphs and tables, without its warnings."""

    def to_text(self, **options: Any) -> str:
        """Return the text that printing the result shows, without the warnings.

        Args:
            **options: For a forecast, the arguments of its `summary`, such as `level`. Other results take none.

        Returns:
            The summary's paragraphs and tables, wrapped to 100 characters.
        """
        return as_text(self._sections(**options))

    def _data_warnings(self) -> list[str]:
        """Return the warnings about the data, which are printed first because they put every figure in doubt."""
        return []

    def _with_warnings(self) -> list[Section]:
        """Return the result's paragraphs and tables, between the warnings on its data and the other warnings."""
        first = self._data_warnings()
        last = [message for message in getattr(self, "warnings", ()) if message not in first]
        return [*(f"Warning: {text}" for text in first), *self._sections(), *(f"Warning: {text}" for text in last)]

    def __repr__(self) -> str:
        return as_text(self._with_warnings())

    def _repr_html_(self) -> str:
        return as_html(self._with_warnings())
