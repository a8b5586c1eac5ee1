"""A checked series with its regressors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from svjax.errors import Caveat, DataWarning, InputError
from svjax.io.returns import Reading
from svjax.model import Model, Params
from svjax.model.data import Data, design_matrix, padded, with_design
from svjax.series.containers import Numbers, as_numbers, as_regressors, as_series
from svjax.series.time_index import TimeIndex
from svjax.series.zeros import ZeroRule

_RECENT_DATES, _SUSPECT_RATIO, _FEWEST_TO_SEEM_SMALL = 250, 25, 3


@dataclass(frozen=True, eq=False)
class Observations:
    """A checked series: `y` as given, and the `values` that are fitted once zeros are dealt with.

    Attributes:
        room: The least length to pad to.
        added: How many of the last dates came after the fit.
        reading: How a command made y from a file.
    """

    model: Model
    y: pd.Series
    x: pd.DataFrame | None
    zeros: ZeroRule
    room: int = 0
    added: int = 0
    reading: Reading | None = None

    @property
    def time(self) -> TimeIndex:
        return TimeIndex(self.y.index)

    @cached_property
    def values(self) -> np.ndarray:
        return self.zeros.apply(self.y.to_numpy())

    @cached_property
    def data(self) -> Data:
        return with_design(self.model, self.values, self.x)

    def before_updates(self) -> "Observations":
        """The observations that were fitted."""
        end = len(self.y) - self.added
        return replace(self, y=self.y.iloc[:end], x=None if self.x is None else self.x.iloc[:end], added=0)

    @cached_property
    def design(self) -> np.ndarray:
        """The mean's terms [T, K], NaN where one is missing. Without a mean K is zero."""
        return design_matrix(self.model, self.values, self.x) if self.coefficient_names else np.zeros((len(self.y), 0))

    @cached_property
    def padded(self) -> Data:
        return padded(self.data, self.room)

    @property
    def regressors(self) -> tuple[str, ...]:
        return () if self.x is None else tuple(self.x.columns)

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return self.model.mean_terms + self.regressors

    @property
    def count(self) -> int:
        return int(np.sum(~np.isnan(self.data.y)))

    def gather(self, values: Mapping[str, ArrayLike]) -> Params:
        """Named values, or arrays of them, as the kernels take them."""
        terms = self.coefficient_names
        coefficients = np.stack([values[name] for name in terms], axis=-1) if terms else None
        return Params(**{name: values[name] for name in self.model.parameters}, coefficients=coefficients)

    def matching_regressors(self, x: Any, index: pd.Index) -> pd.DataFrame | None:
        """The fit's regressors on other dates: by name if x has names, and else in order."""
        names = self.regressors
        if (x is None) != (not names):
            raise InputError(
                f"The mean has the regressors {', '.join(names)}. Give x (--x-file) with a row for each of the "
                f"{len(index)} dates."
                if names
                else "The fit has no regressors, so it takes no x."
            )
        if isinstance(x, pd.Series) and x.name is not None:
            x = x.to_frame()
        if isinstance(x, Mapping | pd.DataFrame):
            given = {str(name): x[name] for name in x}
            if absent := [name for name in names if name not in given]:
                raise InputError(f"x lacks the regressor {absent[0]!r}. It has {', '.join(map(repr, given))}.")
            x = np.transpose([as_numbers("x", given[name]) for name in names])
        found = None if x is None else as_regressors(as_numbers("x", x), Model(), index)
        if found is not None and found.shape[1] != len(names):
            raise InputError(f"x must have a column for each of {', '.join(names)}, but has {found.shape[1]}.")
        return None if found is None else found.set_axis(list(names), axis=1)

    def sequel_caveats(self, start: int) -> tuple[Caveat, ...]:
        """Caveats that the observations from this position on continue those before."""
        return self.time.gap_caveats(start) + self._scale_caveats(start)

    def _scale_caveats(self, start: int) -> tuple[Caveat, ...]:
        old, new = (part[part > 0] for part in np.split(np.abs(self.y.to_numpy()), [start]))
        ratio = new.mean() / old[-_RECENT_DATES:].mean() if len(old) and len(new) else 1
        if ratio < _SUSPECT_RATIO and (ratio > 1 / _SUSPECT_RATIO or len(new) < _FEWEST_TO_SEEM_SMALL):
            return ()
        message = f"The new observations are {ratio:.3g} times the size of the old. Check that they have their scale."
        return (Caveat(DataWarning, message),)

    def extended(self, y: Numbers, x: Numbers | None, labelled: bool = False) -> "Observations":
        """With new observations at the end. Unless they are dated or `labelled`, they continue the index."""
        new = as_series([y] if np.ndim(y) == 0 else y)  # type: ignore[list-item]
        if new.empty:
            raise InputError("There are no new observations.")
        if not labelled:
            new = new.set_axis(self.time.continued_by(TimeIndex(new.index), has_labels=isinstance(y, pd.Series)))
        regressors = self.matching_regressors(x, new.index)
        joined = pd.concat([self.y, new]).rename(self.y.name).rename_axis(self.y.index.names)
        regressors = None if regressors is None else pd.concat([self.x, regressors]).set_axis(joined.index)
        return replace(self, y=joined, x=regressors, added=self.added + len(new))
