"""One checked series, whatever its model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from svjax.data.containers import Numbers, as_series
from svjax.data.dataset import Dataset
from svjax.data.units import scale_caveats
from svjax.data.zeros import ZeroRule
from svjax.errors import Caveat


@dataclass(frozen=True, eq=False)
class SingleSeries(Dataset):
    """One checked series: `y` as the user gave it, and the `values` that are fitted once zeros are dealt with."""

    y: pd.Series
    zeros: ZeroRule

    @cached_property
    def values(self) -> np.ndarray:
        """The numbers [T] that are fitted, with NaN where one is missing."""
        return self.zeros.apply(self.y.to_numpy())

    @property
    def zero_rules(self) -> tuple[ZeroRule, ...]:
        return (self.zeros,)

    @property
    def count(self) -> int:
        return int(np.sum(~np.isnan(self.values)))

    @property
    def has_units(self) -> bool:
        """Whether y has units, so that new values of a very different size are suspect."""
        return True

    def describe(self) -> str:
        name = "" if self.y.name is None else f"{self.y.name}: "
        return f"{name}{self.count:,} observations{self.span}"

    def annual_factor(self, annualise: float | bool | None) -> float:
        """Return the factor that annualises the volatility, counting only the dates with a trade."""
        return self.time.annual_factor(annualise, self.zeros.trading)

    def continuation_caveats(self, start: int) -> tuple[Caveat, ...]:
        y = self.y.to_numpy()
        about_scale = scale_caveats(y, start) if self.has_units else []
        return *self.time.gap_caveats(start), *about_scale, *self.zeros.run_caveats(y, self.time, since=start)

    def _as_new_values(self, y: Numbers) -> tuple[pd.Series, bool]:
        new = as_series([y] if np.ndim(y) == 0 else y)  # type: ignore[list-item]
        new.name = self.y.name
        return new, isinstance(y, pd.Series | pd.DataFrame)
