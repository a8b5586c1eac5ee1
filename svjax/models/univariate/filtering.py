"""The result of filtering at given parameters."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svjax.core.bands import Spread
from svjax.core.display.tables import Display, Section, format_table
from svjax.errors import Caveat
from svjax.models.univariate.estimators.grids import Laws
from svjax.models.univariate.grid_filter import GridFilter
from svjax.models.univariate.grid_laws import grid_spread


@dataclass(frozen=True, eq=False, repr=False)
class Filtering(Display):
    """The real-time estimates of the volatility at given parameters. `svjax.filter` returns it.

    Both tables have a row for each date. The columns `mean`, `median`, `lower` and `upper` describe the volatility, a
    standard deviation per period in the units of y. The column `h` is the mean of the latent h, without the share of
    any volatility regressors.

    Attributes:
        method: The filter that was used: "exact", "csir", "sir" or "qmle".
        predicted: The table of volatility given the earlier dates only.
        filtered: The table of volatility given the dates up to and including each one.
        log_densities: The log predictive density of each y, zero where it is missing.
        effective_particles: The effective number of particles on each date, or None if the filter has no particles.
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
        """The log-likelihood of the whole series, which is the sum of the `log_densities`."""
        return float(self.log_densities.sum())

    def _sections(self) -> list[Section]:
        heading = f"Filtered volatility by {self.method}, on the last dates; log-likelihood {self.loglik:.3f}"
        return [heading, format_table(self.filtered.tail(10))]


def filter_table(spread: Spread, shift: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """Return one table of a `Filtering`, from the spread of the log variance and the regressors' share `shift` [T]."""
    return spread.table(index).assign(h=spread.mean - shift)


def grid_filtering(
    run: GridFilter, shift: np.ndarray, level: float, index: pd.Index, caveats: Iterable[Caveat]
) -> Filtering:
    """Return the `Filtering` of a run of the exact filter, with bands that hold the probability `level`."""

    def table(laws: Laws) -> pd.DataFrame:
        return filter_table(grid_spread(laws.shifted(shift), level), shift, index)

    densities = pd.Series(run.log_densities, index, name="log_density")
    warnings = [caveat.message for caveat in caveats]
    return Filtering("exact", table(run.predicted), table(run.filtered), densities, None, warnings)
