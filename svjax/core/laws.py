"""Quantiles and probabilities of the laws of h on a grid, and of the returns that they imply."""

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, poch, stdtr, stdtrit

from svjax.errors import InputError
from svjax.models.univariate.estimators.grids import Laws
from svjax.volatility import Params
from svjax.volatility.measurement import risk_premium, standardise, symmetric_error

_TINY = 1e-300


def require_level(level: float) -> float:
    """Refuse a probability that isn't strictly between 0 and 1."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def tail_probability(level: float) -> float:
    """The probability beyond a value at risk, whose level may be given as 0.99 or as 0.01."""
    return round(min(require_level(level), 1 - level), 14)


def tail_probabilities(levels: float | Sequence[float]) -> np.ndarray:
    """Those of a backtest's levels, each once."""
    if not np.size(levels):
        raise InputError("There is nothing to score: give a level, such as levels=0.99.")
    return np.array(list(dict.fromkeys(tail_probability(level) for level in np.ravel(levels))))


def band(level: float) -> dict[str, float]:
    """The probabilities of the median and of a central interval's ends."""
    tail = (1 - require_level(level)) / 2
    return {"median": 0.5, "lower": tail, "upper": 1 - tail}


def grid_quantiles(laws: Laws, probabilities: list[float]) -> np.ndarray:
    """Quantiles [Q, T] of laws on uniform grids."""
    masses = laws.masses / laws.masses.sum(axis=1, keepdims=True)
    grid = np.broadcast_to(laws.grid, masses.shape)
    # The distribution function midway between points, with the Euler-Maclaurin correction.
    below = np.cumsum(masses, axis=1)[:, :-1] + np.diff(masses, axis=1) / 24
    scores = ndtri(np.maximum.accumulate(np.clip(below, _TINY, 1 - 1e-15), axis=1))
    dates, spacing = np.arange(len(masses)), grid[0, 1] - grid[0, 0]

    def quantile(score: float) -> np.ndarray:
        # A nearly normal law's normal scores are nearly linear in h.
        cell = np.clip(np.sum(scores < score, axis=1) - 1, 0, scores.shape[1] - 2)
        left, right = scores[dates, cell], scores[dates, cell + 1]
        return grid[dates, cell] + spacing * (0.5 + np.clip((score - left) / np.maximum(right - left, _TINY), -1, 2))

    return np.array([quantile(score) for score in ndtri(probabilities)])


def error_cdf(nu: np.ndarray | None, error: np.ndarray) -> np.ndarray:
    """The distribution function of the model's errors."""
    return ndtr(error) if nu is None else stdtr(nu, error * np.sqrt(nu / (nu - 2)))


def error_density(nu: np.ndarray | None, error: np.ndarray) -> np.ndarray:
    """The slope of `error_cdf`."""
    if nu is None:
        return np.exp(-0.5 * error**2) / np.sqrt(2 * np.pi)
    return poch(nu / 2, 0.5) / np.sqrt(np.pi * (nu - 2)) * (1 + error**2 / (nu - 2)) ** (-(nu + 1) / 2)


class ReturnLaw(NamedTuple):
    """A mixture [N] of the model's errors, with these weights, values of x'b and log variances."""

    weights: np.ndarray
    mean: np.ndarray | float
    g: np.ndarray
    params: Params

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return (
            error_cdf(self.params.nu, symmetric_error(self.params, y[..., None] - self.mean, self.g)[0]) @ self.weights
        )

    def _density(self, y: np.ndarray) -> np.ndarray:
        error, slope = symmetric_error(self.params, y[:, None] - self.mean, self.g)
        return (
            standardise(error_density(self.params.nu, error) * (1 if slope is None else slope), self.g) @ self.weights
        )

    def lower_quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """By Newton's method on the normal score, which is nearly linear in y."""
        wanted, nu = ndtri(probabilities), None if self.params.nu is None else self.params.nu.mean()
        guess = wanted if nu is None else stdtrit(nu, probabilities) * np.sqrt(1 - 2 / nu)
        centre = np.sum((self.mean + risk_premium(self.params, self.g)) * self.weights)
        spread = np.sqrt(np.exp(self.g) @ self.weights)
        y = centre + spread * guess
        for _ in range(50):
            score = ndtri(np.maximum(self.cdf(y), _TINY))
            step = (wanted - score) * error_density(None, score) / np.maximum(self._density(y), _TINY)
            distance = np.abs(y - centre) + 0.1 * spread  # A step may about halve or double it at most.
            y = y + np.clip(step, -distance, distance / 2)
            if not np.abs(score - wanted).max() > 3e-3:  # The step just taken leaves about the square of that.
                break
        return y


def normal_scores(predicted: Laws, params: Params, residual: np.ndarray) -> np.ndarray:
    """Each residual's place in its predictive law, given those of g, as a standard normal variate."""
    errors, tails = symmetric_error(params, residual[:, None], predicted.grid)[0], np.zeros_like(predicted.masses)
    # The nearer tail keeps its digits where the distribution function would round to one.
    side = np.where(np.sum(predicted.masses * np.sign(errors), axis=1) < 0, -1, 1)
    # A t tail is slow to compute, and too thick for a negligible mass to matter.
    needed = predicted.masses > (0 if params.nu is None else 1e-16)
    tails[needed] = error_cdf(params.nu, (-side[:, None] * errors)[needed])
    tail = np.where(np.isnan(residual), np.nan, np.sum(predicted.masses * tails, axis=1))
    return -side * ndtri(np.maximum(tail, _TINY))
