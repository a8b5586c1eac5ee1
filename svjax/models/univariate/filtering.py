"""The result of filtering at given parameters."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svjax.core.bands import Spread, grid_spread
from svjax.core.display.tables import Display, Section, format_table
from svjax.errors import Caveat
from svjax.models.univariate.grid_filter import GridFilter


@dataclass(frozen=True, eq=False, repr=False)
class Filtering(Display):
    """Volatility as it could be known on each date, at given parameters.

    Each table has the mean, median and band of the volatility, and the mean of h as `h`.

    Attributes:
        method: "exact", "csir", "sir" or "qmle".
        predicted: Volatility given the dates before.
        filtered: Volatility given the dates up to and including this one.
        log_densities: The log predictive density of each y, zero where it is missing.
        effective_particles: For a particle filter, the effective number of particles on each date.
        warnings: The text of each warning that the filter raised.
    """

    method: str
    predicted: pd.DataFrame
    filtered: pd.DataFrame
    log_densities: pd.Series
    effective_particles: pd.Series | None
    warnings: list[str]

    @property
    def loglik(self) -> float:
        """The log-likelihood."""
        return float(self.log_densities.sum())

    def _sections(self) -> list[Section]:
        heading = f"Filtered volatility by {self.method}, on the last dates; log-likelihood {self.loglik:.3f}"
        return [heading, format_table(self.filtered.tail(10))]


def filter_table(spread: Spread, shift: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """A table of a `Filtering`. `shift` is what the regressors add to h."""
    return spread.table(index).assign(h=spread.mean - shift)


def grid_filtering(
    run: GridFilter, shift: np.ndarray, level: float, index: pd.Index, caveats: Iterable[Caveat]
) -> Filtering:
    """The tables of the exact filter."""
    predicted, filtered = (filter_table(grid_spread(law.shifted(shift), level), shift, index) for law in run[:2])
    densities = pd.Series(run.log_densities, index, name="log_density")
    return Filtering("exact", predicted, filtered, densities, None, [caveat.message for caveat in caveats])
