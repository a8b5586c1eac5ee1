"""A checked table of several series."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from svjax.data.column_checks import Columns
from svjax.data.containers import listing
from svjax.data.dataset import Dataset
from svjax.data.standstills import standstills
from svjax.data.tables import Table, as_rows, position_of
from svjax.data.trading import Trading
from svjax.data.units import row_caveats, scale_caveats
from svjax.data.zeros import ZeroRule, flat_run_caveats
from svjax.errors import Caveat, InputError, note
from svjax.messages import Option, counted


@dataclass(frozen=True, eq=False)
class Panel(Dataset):
    """A checked table: `y` as the user gave it, and the `values` that are fitted once zeros are dealt with."""

    y: pd.DataFrame
    zeros: tuple[ZeroRule, ...]

    several_series: ClassVar[bool] = True

    @property
    def names(self) -> pd.Index:
        """The names of the series."""
        return self.y.columns

    @cached_property
    def values(self) -> np.ndarray:
        """The numbers [T, m] that are fitted, with NaN where one is missing."""
        columns = [rule.apply(y) for rule, y in zip(self.zeros, self.y.to_numpy().T, strict=True)]
        for rule, column in zip(self.zeros, columns, strict=True):
            if rule.kind == "auto":  # Added rows stay as they are, so that none depends on a later one.
                fitted = column[: self.fitted_length]
                fitted[standstills(fitted)] = np.nan
        return np.column_stack(columns)

    @cached_property
    def trading(self) -> Trading:
        """The pattern of dates on which the series trade, as estimated from the fitted rows."""
        return Trading.of(self.y.to_numpy()[: self.fitted_length], self.zeros)

    @property
    def columns(self) -> Columns:
        """The fitted `values` of each series, under its name as text."""
        return dict(zip(map(str, self.names), self.values.T, strict=True))

    @property
    def given_columns(self) -> Columns:
        """The numbers of each series before its zeros are dealt with, under its name as text."""
        return dict(zip(map(str, self.names), self.y.to_numpy().T, strict=True))

    @property
    def zero_rules(self) -> tuple[ZeroRule, ...]:
        return self.zeros

    @property
    def count(self) -> int:
        return int(np.sum(~np.isnan(self.values)))

    def describe(self) -> str:
        size = f"{len(self.names):,} series on {len(self.y):,} dates{self.span}"
        missing = self.y.size - self.count
        return f"{size}, {counted(missing, 'value')} missing" if missing else size

    def position(self, series: object) -> int:
        """Return the column of the series with this name."""
        return position_of(series, self.names)

    def date(self, date: object) -> int:
        """Return the row of a date, or of the first one after it.

        None means the last row, and an integer is a position.
        """
        time = self.time
        row = len(self.y) - 1 if date is None else time.position(date, "date")
        if row == 0 and time.dates is not None and not isinstance(date, int | np.integer):
            with suppress(ValueError):
                row -= pd.Timestamp(str(date)).tz_localize(None) < time.dates[0].tz_localize(None).normalize()
        if not 0 <= row < len(self.y):
            is_year = time.dates is not None and isinstance(date, int | np.integer) and date in time.dates.year
            raise InputError(
                Option("date", ...),
                f"{date!r} is outside the table, which runs from {time.name(0)} to {time.name(-1)}.",
                f' A whole number counts rows. For the year, write "{date}".' if is_year else "",
            )
        return row

    def note_loose_date(self, date: object, row: int) -> None:
        """Tell the user which row was taken for an ambiguous `date`, such as a year in a quarterly table."""
        dates = self.time.dates
        if dates is None:
            return
        taken = self.time.name(row)
        if isinstance(date, int | np.integer):
            if date in dates.year:
                note(Option("date", int(date)), f' counts rows, and is {taken}. For the year, write "{date}".')
        elif isinstance(date, str | pd.Period):
            with suppress(ValueError):
                span = pd.Period(date)
                clock = dates.tz_localize(None)
                count = int(np.sum((span.start_time <= clock) & (clock <= span.end_time)))
                if count > 1:
                    note(Option("date", str(date)), f" covers {count:,} dates, and the first is used: {taken}.")

    def continuation_caveats(self, start: int) -> tuple[Caveat, ...]:
        about_zeros = flat_run_caveats(self.given_columns, self.zeros, self.time, since=start)
        about_units = row_caveats(self.y.to_numpy(), self.time, start) or self._scale_caveats(start)
        return *self.time.gap_caveats(start), *about_units, *about_zeros

    def _scale_caveats(self, start: int) -> list[Caveat]:
        """Return one warning for all the series whose new values seem to be in other units."""
        found = {name: odd[0] for name, y in self.y.items() if (odd := scale_caveats(y.to_numpy(), start))}
        if not found:
            return []
        first, *rest = found
        others = f" The same holds for {listing(rest)}." if rest else ""
        return [found[first]._replace(message=f"{first}: {found[first].message}{others}")]

    def _as_new_values(self, y: Table) -> tuple[pd.DataFrame, bool]:
        new, has_labels = as_rows(y, self.names, "y")
        return new.set_axis(self.names, axis=1), has_labels
