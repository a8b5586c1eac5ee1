"""Effective sample size and R-hat, after Vehtari et al. (2021).

They equal ArviZ's, which the tests check. Every fit needs them, and importing ArviZ takes longer than a fit.
Each takes draws [chains, draws] and gives a number, or draws [chains, draws, ...] and gives an array [...]. The result
is NaN where the draws are too few, constant or not finite.
"""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from scipy.special import ndtri

_FEWEST_DRAWS = 4  # In each chain.
_BLOCK_VALUES = 2**18  # The draws, of all numbers together, that are measured at once.


def _of_each_number(measure: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], Any]:
    """Apply a measure of draws [numbers, chains, draws] in blocks, so that thousands of numbers need little memory."""

    @wraps(measure)
    def measured(draws: np.ndarray) -> Any:
        numbers = np.moveaxis(draws.reshape(*draws.shape[:2], math.prod(draws.shape[2:])), 2, 0)
        found = np.full(len(numbers), np.nan)
        if draws.shape[1] >= _FEWEST_DRAWS:
            step = max(1, _BLOCK_VALUES // max(1, math.prod(draws.shape[:2])))
            for first in range(0, len(numbers), step):
                block = np.ascontiguousarray(numbers[first : first + step], float)
                usable = np.isfinite(block).all(axis=(1, 2)) & (block != block[:, :1, :1]).any(axis=(1, 2))
                if usable.any():
                    found[first : first + step][usable] = measure(block[usable])
        return found.reshape(draws.shape[2:]) if draws.ndim > 2 else float(found[0])

    return measured


def _split(draws: np.ndarray) -> np.ndarray:
    """Treat the two halves of each chain in draws [numbers, chains, draws] as chains of their own."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Replace each of the draws [numbers, chains, draws] by the normal quantile of its rank among all chains."""
    pooled = draws.reshape(len(draws), -1)
    size = pooled.shape[1]
    order = np.argsort(pooled)
    rises = np.diff(np.take_along_axis(pooled, order, 1)) > 0
    place = np.arange(size)
    # Equal draws share the middle of their first and last places, so ranks come in halves.
    first = np.maximum.accumulate(np.pad(rises, ((0, 0), (1, 0))) * place, axis=1)
    last = size - 1 - np.maximum.accumulate(np.pad(rises[:, ::-1], ((0, 0), (1, 0))) * place, axis=1)[:, ::-1]
    ranks = 1 + np.arange(2 * size - 1) / 2
    scores = np.empty_like(pooled)
    np.put_along_axis(scores, order, ndtri((ranks - 3 / 8) / (size + 1 / 4))[first + last], 1)
    return scores.reshape(draws.shape)


def _variances(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance within chains [numbers], and the estimate of the target's variance [numbers]."""
    length = chains.shape[2]
    within = chains.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + chains.mean(axis=2).var(axis=1, ddof=1)


def _ess(chains: np.ndarray) -> np.ndarray:
    """Return the effective sample size [numbers] of the mean of chains [numbers, chains, draws]."""
    length = chains.shape[2]
    draws = chains[0].size
    within, total = _variances(chains)
    size = 1 << (2 * length - 1).bit_length()
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=2, keepdims=True), size)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1), size)[:, :length] / length
    correlation = 1 - (within[:, None] - covariance) / np.where(total > 0, total, 1)[:, None]
    correlation[:, 0] = 1
    # Geyer's initial monotone sequence: sum pairs of lags while they are positive and falling.
    count = max(1, (length - 1) // 2)
    each = np.arange(len(chains))
    pairs = correlation[:, : 2 * count].reshape(-1, count, 2).sum(axis=2)
    stop = np.where((pairs <= 0).any(axis=1), np.argmax(pairs <= 0, axis=1), count - 1)
    time = 2 * np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=np.arange(count) < stop[:, None]) - 1
    time += np.maximum(correlation[each, 2 * stop], np.where(pairs[each, stop] >= 0, -np.inf, 0))
    return np.where(total > 0, draws / np.maximum(time, 1 / math.log10(draws)), draws)


@_of_each_number
def ess_bulk(draws: np.ndarray) -> np.ndarray:
    """Return the effective sample size of the rank-normalised draws."""
    return _ess(_normal_scores(_split(draws)))


@_of_each_number
def ess_tail(draws: np.ndarray) -> np.ndarray:
    """Return the lesser of the effective sample sizes of the 5% and 95% quantiles."""
    cuts = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    return np.minimum(*(_ess(_split(draws <= cut).astype(float)) for cut in cuts))


@_of_each_number
def mcse(draws: np.ndarray) -> np.ndarray:
    """Return the Monte Carlo standard error of the mean."""
    return draws.std(axis=(1, 2), ddof=1) / np.sqrt(_ess(_split(draws)))


@_of_each_number
def r_hat(draws: np.ndarray) -> np.ndarray:
    """Return the larger split R-hat of the ranks and of the folded ranks. One chain is compared with itself."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    within, total = np.swapaxes([_variances(_normal_scores(part)) for part in (halves, folded)], 0, 1)
    return np.sqrt(np.divide(total, within, out=np.full_like(total, np.inf), where=within > 0)).max(axis=0)
