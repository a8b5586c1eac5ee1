"""How a VAR carries shocks forward, for each draw of its coefficients."""

from collections.abc import Iterator

import numpy as np

_EIGENVALUE_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 3 * 10**8, 100, 4000


def responses(coefficients: np.ndarray, lags: int, impact: np.ndarray, steps: int) -> Iterator[np.ndarray]:
    """The responses [N, series, shock] on each step, from the `impact` on step 0 and stacked coefficients [N, n, k]."""
    size = coefficients.shape[1]
    recent = np.pad(impact, ((0, 0), (0, (lags - 1) * size), (0, 0)))
    for _ in range(steps):
        yield recent[:, :size]
        recent = np.concatenate([coefficients[..., : lags * size] @ recent, recent[:, :-size]], axis=1)


def recursive_impact(root: np.ndarray, order: list[int]) -> np.ndarray:
    """The root [N, series, shock] of the covariance root root' in which no shock moves a series before it in `order`.

    Each shock keeps the place of its own series, which it raises.
    """
    lower = np.asarray(np.linalg.qr(root[:, order].swapaxes(1, 2), mode="r")).swapaxes(1, 2)
    back = np.argsort(order)
    return (lower * np.sign(np.einsum("njj->nj", lower))[:, None])[:, back][:, :, back]


def variance_shares(effects: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Each shock's share [N, series, shock] of the variance of the forecasts 1, 2, ... steps ahead."""
    total = np.zeros(())
    for effect in effects:
        total = total + effect**2
        yield total / total.sum(axis=2, keepdims=True)


def explosive_share(coefficients: np.ndarray, lags: int) -> float:
    """The share of draws with a root on or outside the unit circle. For a large VAR it is that of an even selection."""
    count, size, _ = coefficients.shape
    width = lags * size
    wanted = min(max(_EIGENVALUE_WORK // width**3, _FEWEST_DRAWS), _MOST_DRAWS)
    companion, explosive = np.eye(width, k=-size), []
    for draw in coefficients[:: -(-count // wanted)]:
        companion[:size] = draw[:, :width]
        explosive.append(np.abs(np.linalg.eigvals(companion)).max() >= 1)
    return float(np.mean(explosive))
