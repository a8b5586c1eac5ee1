"""The result of filtering at given parameters."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from svjax.errors import ConvergenceWarning
from svjax.estimators.grid_filter import GridFilter
from svjax.results.doubts import Doubt
from svjax.results.laws import grid_volatility
from svjax.results.tables import Display, format_table

GRID_DOUBT = "The largest grid can't resolve these parameters, as happens when phi is near 1 and sigma is tiny."


@dataclass(frozen=True, eq=False, repr=False)
class Filtering(Display):
    """Volatility as it could be known on each date, at given parameters.

    Each table has the mean, median and band of exp(h / 2), and the mean of the log variance as `h`.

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

    def _sections(self) -> list[Any]:
        heading = f"Filtered volatility by {self.method}, on the last dates; log-likelihood {self.loglik:.3f}"
        return [heading, format_table(self.filtered.tail(10))]


def grid_doubts(run: GridFilter) -> list[Doubt]:
    """A warning if the filter's grid didn't hold it."""
    return [] if run.held else [Doubt(ConvergenceWarning, f"{GRID_DOUBT} Don't trust the filter or its forecasts.")]


def grid_filtering(run: GridFilter, level: float, index: pd.Index, warnings: list[str]) -> Filtering:
    """The tables of the exact filter."""
    predicted, filtered = (grid_volatility(law, level, index).assign(h=law.masses @ law.grid) for law in run[:2])
    return Filtering(
        "exact", predicted, filtered, pd.Series(run.log_densities, index, name="log_density"), None, warnings
    )
