"""Effective sample size and R-hat of draws [chains, draws], after Vehtari et al. (2021).

They equal ArviZ's, which the tests check. Every fit needs them, and importing ArviZ takes longer
than a fit.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

_FEWEST_DRAWS = 4


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = pd.Series(draws.ravel()).rank().to_numpy().reshape(draws.shape)
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """The variance within chains, and the estimate of the target's variance."""
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def _ess(chains: np.ndarray) -> float:
    length = chains.shape[1]
    within, total = _variances(chains)
    if total == 0:
        return float(chains.size)
    size = 1 << (2 * length - 1).bit_length()
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), size)) ** 2
    correlation = 1 - (within - np.fft.irfft(power.mean(axis=0), size)[:length] / length) / total
    correlation[0] = 1
    # Geyer's initial monotone sequence: sum pairs of lags while they are positive and falling.
    count = max(1, (length - 1) // 2)
    pairs = correlation[: 2 * count].reshape(count, 2).sum(axis=1)
    stop = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else count - 1
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1
    time += correlation[2 * stop] if pairs[stop] >= 0 else max(correlation[2 * stop], 0)
    return float(chains.size / max(time, 1 / math.log10(chains.size)))


def _usable(draws: np.ndarray) -> bool:
    return draws.shape[1] >= _FEWEST_DRAWS and bool(np.isfinite(draws).all() and np.ptp(draws) > 0)


def ess_bulk(draws: np.ndarray) -> float:
    """The effective sample size of the rank-normalised draws. NaN if they are too few or constant."""
    return _ess(_normal_scores(_split(draws))) if _usable(draws) else math.nan


def ess_tail(draws: np.ndarray) -> float:
    """The lesser effective sample size of the 5% and 95% quantiles."""
    if not _usable(draws):
        return math.nan
    return min(_ess(_split(draws <= cut).astype(float)) for cut in np.quantile(draws, [0.05, 0.95]))


def mcse(draws: np.ndarray) -> float:
    """The Monte Carlo standard error of the mean."""
    return float(draws.std(ddof=1) / math.sqrt(_ess(_split(draws)))) if _usable(draws) else math.nan


def r_hat(draws: np.ndarray) -> float:
    """The larger split R-hat of the ranks and of the folded ranks. One chain is compared with itself."""
    if not _usable(draws):
        return math.nan
    halves = _split(draws)
    pairs = [_variances(_normal_scores(part)) for part in (halves, np.abs(halves - np.median(halves)))]
    return max(math.sqrt(total / within) if within > 0 else math.inf for within, total in pairs)


def components(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The draws [chains, draws] of each number in arrays [chains, draws, ...], under names such as "phi[2]"."""
    return {
        name + (str(list(place)) if place else ""): array[:, :, *place]
        for name, array in arrays.items()
        for place in np.ndindex(array.shape[2:])
    }
