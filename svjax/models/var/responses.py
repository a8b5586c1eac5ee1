"""Impulse responses, variance decompositions and stability of a VAR, for each draw of its coefficients."""

import math
from collections.abc import Iterator

import numpy as np

# The explosive share rests on as many draws as this many operations allow, within the two limits.
_EIGENVALUE_WORK = 3 * 10**8
_FEWEST_DRAWS = 100
_MOST_DRAWS = 4000


def responses(coefficients: np.ndarray, lags: int, impact: np.ndarray, steps: int) -> Iterator[np.ndarray]:
    """Yield the impulse responses [N, series, shock] on steps 0 to `steps` - 1.

    Args:
        coefficients: The stacked coefficients [N, n, k].
        impact: The responses on step 0.
    """
    size = coefficients.shape[1]
    recent = np.pad(impact, ((0, 0), (0, (lags - 1) * size), (0, 0)))
    for _ in range(steps):
        yield recent[:, :size]
        recent = np.concatenate([coefficients[..., : lags * size] @ recent, recent[:, :-size]], axis=1)


def recursive_impact(root: np.ndarray, order: list[int]) -> np.ndarray:
    """Return the recursive (Cholesky) impact [N, series, shock] of the covariance root root'.

    No shock moves a series that precedes its own in `order`. Shock j belongs to series j, and raises it.
    """
    lower = np.asarray(np.linalg.qr(root[:, order].swapaxes(1, 2), mode="r")).swapaxes(1, 2)
    back = np.argsort(order)
    signs = np.sign(np.einsum("njj->nj", lower))
    return (lower * signs[:, None])[:, back][:, :, back]


def variance_shares(effects: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield each shock's share [N, series, shock] of the variance 1, 2, ... steps ahead, from the `responses`."""
    total = np.zeros(())
    for effect in effects:
        total = total + effect**2
        yield total / total.sum(axis=2, keepdims=True)


def explosive_share(coefficients: np.ndarray, lags: int) -> float:
    """Return the share of the stacked coefficients [N, n, k] with a root on or outside the unit circle.

    For a large VAR, or many draws, only an even selection of the draws is examined.
    """
    count, size, _ = coefficients.shape
    width = lags * size
    wanted = min(max(_EIGENVALUE_WORK // width**3, _FEWEST_DRAWS), _MOST_DRAWS)
    companion = np.eye(width, k=-size)
    explosive = []
    for draw in coefficients[:: math.ceil(count / wanted)]:
        companion[:size] = draw[:, :width]
        explosive.append(np.abs(np.linalg.eigvals(companion)).max() >= 1)
    return float(np.mean(explosive))
