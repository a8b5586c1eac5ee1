"""Tables of volatility from the laws of h that filters and smoothers give."""

import numpy as np
import pandas as pd
from jax.typing import ArrayLike
from scipy.special import ndtri

from svjax.estimators.grids import Laws
from svjax.prediction.laws import band, grid_quantiles


def volatility_table(mean: np.ndarray, h_quantiles: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """The table of every `volatility()`, from its mean and the quantiles [3, T] of h in the order of `band`."""
    columns = dict(zip(("median", "lower", "upper"), np.exp(np.asarray(h_quantiles, float) / 2), strict=True))
    return pd.DataFrame({"mean": mean, **columns}, index)


def grid_volatility(laws: Laws, level: float, index: pd.Index) -> pd.DataFrame:
    """The volatility table of laws on grids."""
    mean = np.sum(laws.masses * np.exp(laws.grid / 2), axis=1) / laws.masses.sum(axis=1)
    return volatility_table(mean, grid_quantiles(laws, list(band(level).values())), index)


def normal_volatility(mean: ArrayLike, var: ArrayLike, level: float, index: pd.Index) -> pd.DataFrame:
    """The volatility table of normal laws of h. Dates past the index are padding."""
    mean, var = np.asarray(mean)[: len(index)], np.asarray(var)[: len(index)]
    scores = ndtri(list(band(level).values()))[:, None]
    return volatility_table(np.exp(mean / 2 + var / 8), mean + scores * np.sqrt(var), index)
