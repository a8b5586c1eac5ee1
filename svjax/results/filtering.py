"""The result of filtering at given parameters."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Filtering:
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

    def __repr__(self) -> str:
        heading = f"Filtered volatility by {self.method}; log-likelihood {self.loglik:.3f}"
        return "\n\n".join([heading, repr(self.filtered), *(f"Warning: {message}" for message in self.warnings)])
