"""Quantiles and probability integral transforms, from laws of the log variance on a grid."""

import numpy as np
from scipy.special import ndtri

from svjax.core.bands import Spread
from svjax.core.levels import band
from svjax.core.return_law import TINY, error_cdf
from svjax.models.univariate.estimators.grids import Laws
from svjax.volatility import Params
from svjax.volatility.measurement import symmetric_error


def grid_quantiles(laws: Laws, probabilities: list[float]) -> np.ndarray:
    """Return the quantiles [Q, T] of laws on uniform grids."""
    masses = laws.masses / laws.masses.sum(axis=1, keepdims=True)
    grid = np.broadcast_to(laws.grid, masses.shape)
    # The distribution function midway between points, with the Euler-Maclaurin correction.
    below = np.cumsum(masses, axis=1)[:, :-1] + np.diff(masses, axis=1) / 24
    scores = ndtri(np.maximum.accumulate(np.clip(below, TINY, 1 - 1e-15), axis=1))
    dates = np.arange(len(masses))
    spacing = grid[0, 1] - grid[0, 0]

    def quantile(score: float) -> np.ndarray:
        # A nearly normal law's normal scores are nearly linear in h.
        cell = np.clip(np.sum(scores < score, axis=1) - 1, 0, scores.shape[1] - 2)
        left, right = scores[dates, cell], scores[dates, cell + 1]
        return grid[dates, cell] + spacing * (0.5 + np.clip((score - left) / np.maximum(right - left, TINY), -1, 2))

    return np.array([quantile(score) for score in ndtri(probabilities)])


def normal_scores(predicted: Laws, params: Params, residual: np.ndarray) -> np.ndarray:
    """Return each residual's probability integral transform as a normal score, given the predictive laws of g."""
    errors = symmetric_error(params, residual[:, None], predicted.grid)[0]
    tails = np.zeros_like(predicted.masses)
    # The nearer tail keeps its digits where the distribution function would round to one.
    side = np.where(np.sum(predicted.masses * np.sign(errors), axis=1) < 0, -1, 1)
    # A t tail is slow to compute, and too thick for a negligible mass to matter.
    needed = predicted.masses > (0 if params.nu is None else 1e-16)
    tails[needed] = error_cdf(params.nu, (-side[:, None] * errors)[needed])
    tail = np.where(np.isnan(residual), np.nan, np.sum(predicted.masses * tails, axis=1))
    return -side * ndtri(np.maximum(tail, TINY))


def grid_spread(laws: Laws, level: float) -> Spread:
    """Return the means and the central bands of laws of the log variance on grids."""
    with np.errstate(over="ignore", invalid="ignore"):  # Under a user's density, g may have any size.
        means = (np.sum(laws.masses * g, axis=1) / laws.masses.sum(axis=1) for g in (laws.grid, np.exp(laws.grid / 2)))
        return Spread(next(means), next(means), grid_quantiles(laws, list(band(level).values())))
