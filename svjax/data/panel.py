"""A checked table of several series."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from svjax.data.containers import Numbers
from svjax.data.observations import Observations
from svjax.data.tables import Table, as_rows, listing, position_of
from svjax.data.time_index import TimeIndex
from svjax.data.zeros import ZeroRule
from svjax.errors import Caveat, DataWarning, InputError
from svjax.io.returns import Reading
from svjax.volatility import Model


@dataclass(frozen=True, eq=False)
class Panel:
    """A checked table: `y` as given, and the `values` [T, m] that are fitted once zeros are dealt with.

    Attributes:
        model: A `JointModel`.
        zeros: The rule of each series.
        room: The least length to pad to.
        added: How many of the last dates came after the fit.
        readings: How a command made each series from a file.
    """

    model: Any
    y: pd.DataFrame
    x: pd.DataFrame | None
    zeros: tuple[ZeroRule, ...]
    room: int = 0
    added: int = 0
    readings: tuple[Reading, ...] = ()

    @cached_property
    def time(self) -> TimeIndex:
        return TimeIndex(self.y.index)

    @property
    def names(self) -> pd.Index:
        return self.y.columns

    @cached_property
    def values(self) -> np.ndarray:
        return np.column_stack([rule.apply(y) for rule, y in zip(self.zeros, self.y.to_numpy().T, strict=True)])

    @property
    def count(self) -> int:
        return int(np.sum(~np.isnan(self.values)))

    def position(self, series: object) -> int:
        """The column of the series with this name."""
        return position_of(series, self.names)

    def date(self, date: object) -> int:
        """The row of a date, or of the first one after it. None is the last, and a whole number is a position."""
        time = self.time
        row = len(self.y) - 1 if date is None else time.position(date, "date")
        if row == 0 and time.dates is not None and not isinstance(date, int | np.integer):
            with suppress(ValueError):
                row -= pd.Timestamp(str(date)).tz_localize(None) < time.dates[0].tz_localize(None).normalize()
        if not 0 <= row < len(self.y):
            raise InputError(f"date={date!r} is outside the table, which runs from {time.name(0)} to {time.name(-1)}.")
        return row

    def column(self, position: int = 0) -> Observations:
        """One series alone, which knows how to continue the dates and to match regressors to them."""
        return Observations(Model(), self.y.iloc[:, position], self.x, self.zeros[position])

    def between(self, begin: int, end: int) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """y and x from one position to another."""
        return self.y.iloc[begin:end], None if self.x is None else self.x.iloc[begin:end]

    def before_updates(self) -> "Panel":
        """The rows that were fitted."""
        y, x = self.between(0, len(self.y) - self.added)
        return replace(self, y=y, x=x, added=0) if self.added else self

    def extended(self, y: Table, x: Numbers | None, labelled: bool = False) -> "Panel":
        """With new rows at the end. Unless they are dated or `labelled`, they continue the index."""
        new, has_labels = as_rows(y, self.names, "y")
        first = self.column().extended(new.iloc[:, 0] if has_labels else new.to_numpy()[:, 0], x, None, labelled)
        joined = pd.DataFrame(np.vstack([self.y, new]), first.y.index, self.names)
        return replace(self, y=joined, x=first.x, added=self.added + len(new))

    def sequel_caveats(self, start: int) -> tuple[Caveat, ...]:
        """Caveats that the rows from this position on continue those before."""
        found = {name: odd for j, name in enumerate(self.names) if (odd := self.column(j).scale_caveats(start))}
        first = [f"{name}: {odd[0].message}" for name, odd in found.items()][:1]
        others = f" So it is with {listing(list(found)[1:])}." * (len(found) > 1)
        return self.time.gap_caveats(start) + tuple(Caveat(DataWarning, text + others) for text in first)
