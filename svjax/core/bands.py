"""Tables of means and central bands, from draws or from the laws of a log variance."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jax.typing import ArrayLike
from scipy.special import ndtri

from svjax.core.levels import band

_COLUMNS = ["mean", "median", "lower", "upper"]


class Spread(NamedTuple):
    """A summary of the distribution of the log variance g on each date.

    Attributes:
        mean: The mean [T] of g.
        volatility: The mean [T] of exp(g / 2).
        quantiles: The median of g, and the lower and upper ends of its central band, as [3, T].
    """

    mean: np.ndarray
    volatility: np.ndarray
    quantiles: np.ndarray

    def latent(self, index: pd.Index) -> pd.DataFrame:
        """Return the mean and the quantiles of g on these dates, as a result's `latent()` gives them."""
        return pd.DataFrame(np.vstack([self.mean, self.quantiles]).T, index, _COLUMNS)

    def table(self, index: pd.Index) -> pd.DataFrame:
        """Return the mean and the quantiles of exp(g / 2) on these dates, as `volatility()` gives them."""
        return pd.DataFrame(np.vstack([self.volatility, np.exp(self.quantiles.astype(float) / 2)]).T, index, _COLUMNS)


def band_table(draws: np.ndarray, level: float, index: pd.Index) -> pd.DataFrame:
    """Return the mean, median and central band of draws [N, rows]."""
    quantiles = np.quantile(draws, list(band(level).values()), axis=0)
    return pd.DataFrame(np.vstack([draws.mean(axis=0, dtype=float), quantiles]).T, index, _COLUMNS)


def drawn_spread(g: np.ndarray, level: float) -> Spread:
    """Summarise draws [N, T] of the log variance, with a central band of probability `level`."""
    g = g.astype(float)
    return Spread(g.mean(axis=0), np.exp(g / 2).mean(axis=0), np.quantile(g, list(band(level).values()), axis=0))


def normal_spread(mean: ArrayLike, var: ArrayLike, shift: np.ndarray, level: float) -> Spread:
    """Summarise a log variance that is a normal h plus the regressors' `shift` [T]. Dates beyond T are padding."""
    mean, var = np.asarray(mean)[: len(shift)] + shift, np.asarray(var)[: len(shift)]
    return Spread(mean, np.exp(mean / 2 + var / 8), mean + ndtri(list(band(level).values()))[:, None] * np.sqrt(var))
