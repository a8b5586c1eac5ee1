"""A forecast's mean volatility and variances, as averages over draws, and whether a few draws decide them."""

from typing import NamedTuple

import numpy as np

from svjax.volatility import Params

#: The relative Monte Carlo error up to which a mean volatility counts as determined. A variance may have twice that.
TOLERATED_ERROR = 0.05
# Values whose coefficient of variation is below this have no tail that a few of them could stand for.
_UNEVEN = 3.0


class Moments(NamedTuple):
    """For each future date, the mean of exp(h / 2), and the residuals' share of the variances of y and of its sum."""

    volatility: np.ndarray
    variance: np.ndarray
    cumulative_variance: np.ndarray
    #: The first step on which each of them is undetermined, if it is.
    undetermined: dict[str, int]


def first_undetermined(values: np.ndarray, weights: np.ndarray, tolerance: float = TOLERATED_ERROR) -> int | None:
    """Return the first row whose weighted mean a few of its values decide, or None."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        deviations = (values / (values @ weights)[:, None] - 1) ** 2
        sound = (deviations @ weights**2 < tolerance**2) | (deviations @ weights < _UNEVEN**2)
    sound |= ~values.any(axis=1)  # A scenario leaves a given value no variance.
    return None if sound.all() else int(np.argmin(sound))


def weighted_moments(
    volatility: np.ndarray, variance: np.ndarray, cumulative: np.ndarray, weights: np.ndarray | None = None
) -> Moments:
    """Return the averages of each draw's figures [horizon, draws], by default with equal weights."""

    def shares(values: np.ndarray) -> np.ndarray:
        return np.full(values.shape[1], 1 / values.shape[1]) if weights is None else weights

    steps = {
        "volatility": first_undetermined(volatility, shares(volatility)),
        "sd": first_undetermined(variance, shares(variance), 2 * TOLERATED_ERROR),
    }
    undetermined = {name: step for name, step in steps.items() if step is not None}
    return Moments(
        volatility @ shares(volatility), variance @ shares(variance), cumulative @ shares(cumulative), undetermined
    )


def next_normal_law(params: Params, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of a log variance one date after it had this normal law."""
    if params.phi is None:
        return mean, variance + params.sigma**2
    return params.mu + params.phi * (mean - params.mu), params.phi**2 * variance + params.sigma**2
