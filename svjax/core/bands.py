"""Tables of volatility from the laws of h that filters and smoothers give."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jax.typing import ArrayLike
from scipy.special import ndtri

from svjax.core.laws import band, grid_quantiles
from svjax.models.univariate.estimators.grids import Laws

_COLUMNS = ["mean", "median", "lower", "upper"]


class Spread(NamedTuple):
    """The law of the log variance g on each date: its mean, that of exp(g / 2), and its quantiles [3, T] by `band`."""

    mean: np.ndarray
    volatility: np.ndarray
    quantiles: np.ndarray

    def latent(self, index: pd.Index) -> pd.DataFrame:
        """The table of every `latent()`."""
        return pd.DataFrame(np.vstack([self.mean, self.quantiles]).T, index, _COLUMNS)

    def table(self, index: pd.Index) -> pd.DataFrame:
        """The table of every `volatility()`."""
        return pd.DataFrame(np.vstack([self.volatility, np.exp(self.quantiles.astype(float) / 2)]).T, index, _COLUMNS)


def band_table(draws: np.ndarray, level: float, index: pd.Index) -> pd.DataFrame:
    """The mean, median and central band of draws [N, rows]."""
    quantiles = np.quantile(draws, list(band(level).values()), axis=0)
    return pd.DataFrame(np.vstack([draws.mean(axis=0, dtype=float), quantiles]).T, index, _COLUMNS)


def drawn_spread(g: np.ndarray, level: float) -> Spread:
    """From draws [N, T] of the log variance."""
    g = g.astype(float)
    return Spread(g.mean(axis=0), np.exp(g / 2).mean(axis=0), np.quantile(g, list(band(level).values()), axis=0))


def grid_spread(laws: Laws, level: float) -> Spread:
    """From laws on grids."""
    with np.errstate(over="ignore", invalid="ignore"):  # Under a user's density, g may have any size.
        means = (np.sum(laws.masses * g, axis=1) / laws.masses.sum(axis=1) for g in (laws.grid, np.exp(laws.grid / 2)))
        return Spread(next(means), next(means), grid_quantiles(laws, list(band(level).values())))


def normal_spread(mean: ArrayLike, var: ArrayLike, shift: np.ndarray, level: float) -> Spread:
    """From normal laws of h, and what the regressors add to it. Dates past those are padding."""
    mean, var = np.asarray(mean)[: len(shift)] + shift, np.asarray(var)[: len(shift)]
    return Spread(mean, np.exp(mean / 2 + var / 8), mean + ndtri(list(band(level).values()))[:, None] * np.sqrt(var))
