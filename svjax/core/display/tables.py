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

_WIDTH, _WIDEST_LABEL = 100, 50


def _cell(column: str, value: object) -> str:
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
    """The numbers as text, at the precision that is worth reading."""
    return pd.DataFrame({name: [_cell(name, value) for value in table[name]] for name in table}, table.index)


def plain_rows(table: pd.DataFrame) -> dict[str, Json]:
    """The rows by name, ready for JSON. An undefined figure is None."""
    rows = table.astype(object).where(table.notna() & ~table.isin([math.inf, -math.inf]), None).to_dict("records")
    return {label(table.index, j).removeprefix("position "): row for j, row in enumerate(rows)}


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads it."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_csv(table: pd.DataFrame, path: FilePath) -> None:
    """Write a table atomically."""
    table = table.rename(columns=_inert).rename_axis([_inert(name) for name in table.index.names])
    if table.index.dtype.kind == "O":
        table = table.rename(index=_inert)
    table = table.apply(lambda column: column.map(_inert) if column.dtype.kind == "O" else column)
    with replacing(path) as draft:
        table.to_csv(draft, lineterminator="\n")


def _width(table: pd.DataFrame) -> int:
    return max(map(len, table.to_string().splitlines()))


def _shortened(name: object) -> object:
    half = _WIDEST_LABEL // 2 - 2
    return f"{name[:half]}...{name[-half:]}" if isinstance(name, str) and len(name) > _WIDEST_LABEL else name


def _table_text(table: pd.DataFrame) -> str:
    """A table that is too wide continues in blocks below, which are as few and then as narrow as can be."""
    if _width(table) <= _WIDTH:
        return table.to_string()
    table = table.rename(index=_shortened)
    margin = _width(table.iloc[:, :1].set_axis([""], axis=1).map(lambda _: "")) - 1
    sizes = [_width(table.iloc[:, [j]]) - margin + 1 for j in range(table.shape[1])]

    def packed(parts: Iterable[list[int]], limit: int) -> list[list[int]]:
        blocks: list[list[int]] = []
        for part in parts:
            if not blocks or margin + sum(sizes[j] for j in blocks[-1] + part) > limit:
                blocks.append([])
            blocks[-1] += part
        return blocks

    # Columns whose names start alike, as a test and its p-value do, stay together if they can.
    families = groupby(range(len(sizes)), lambda j: str(table.columns[j]).partition("_")[0])
    parts = [part for _, family in families for part in packed(([j] for j in family), _WIDTH)]
    blocks = min((packed(parts, limit) for limit in range(_WIDTH + 1)), key=len)
    return "\n\n".join(table.iloc[:, block].to_string() for block in blocks)


def _paragraph_text(text: str) -> str:
    return "\n".join(
        textwrap.fill(line, _WIDTH, break_long_words=False, break_on_hyphens=False) for line in text.split("\n")
    )


def as_text(sections: list[Section]) -> str:
    """Paragraphs and tables as plain text that fits a terminal."""
    return "\n\n".join(_paragraph_text(part) if isinstance(part, str) else _table_text(part) for part in sections)


def as_html(sections: list[Section]) -> str:
    """Paragraphs and tables as HTML. The classes stop a notebook from reading dollar signs as mathematics."""
    parts = (
        "<p>" + html.escape(part).replace("\n", "<br>") + "</p>" if isinstance(part, str) else part.to_html(border=0)
        for part in sections
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Display(ABC):
    """Something that prints itself, in a terminal and in a notebook."""

    @abstractmethod
    def _sections(self) -> list[Section]:
        """Its paragraphs and tables, without warnings."""

    def to_text(self, **options: Any) -> str:
        """What printing shows, but for the warnings. A `Forecast` takes the options of its `summary`."""
        return as_text(self._sections(**options))

    def _data_warnings(self) -> list[str]:
        """Those of its warnings that put all its figures in doubt, and so stand above them."""
        return []

    def _with_warnings(self) -> list[Section]:
        first = self._data_warnings()
        last = [message for message in getattr(self, "warnings", ()) if message not in first]
        return [*(f"Warning: {text}" for text in first), *self._sections(), *(f"Warning: {text}" for text in last)]

    def __repr__(self) -> str:
        return as_text(self._with_warnings())

    def _repr_html_(self) -> str:
        return as_html(self._with_warnings())
