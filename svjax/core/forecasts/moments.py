"""A forecast's mean volatility and variances, as averages over draws, and whether a few draws decide them."""

from typing import NamedTuple

import numpy as np

from svjax.volatility import Params

#: The relative Monte Carlo error up to which a mean volatility counts as determined. A variance may have twice that.
TOLERATED_ERROR = 0.05
# If the values' coefficient of variation is below this, no small group of them can dominate their mean.
_UNEVEN = 3.0


class Moments(NamedTuple):
    """The moments of a forecast on each future date.

    Attributes:
        volatility: The mean [horizon] of exp(h / 2).
        variance, cumulative_variance: The variances [horizon] that the residuals give to y and to its running sum.
        undetermined: The first step from which a few draws decide the "volatility" or the "sd", if there is such a
            step.
    """

    volatility: np.ndarray
    variance: np.ndarray
    cumulative_variance: np.ndarray
    undetermined: dict[str, int]


def first_undetermined(values: np.ndarray, weights: np.ndarray, tolerance: float = TOLERATED_ERROR) -> int | None:
    """Return the first row of values [horizon, draws] whose weighted mean a few draws decide, or None."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        deviations = (values / (values @ weights)[:, None] - 1) ** 2
        sound = (deviations @ weights**2 < tolerance**2) | (deviations @ weights < _UNEVEN**2)
    sound |= ~values.any(axis=1)  # A value that a scenario fixes has no variance at all.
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
    """Return the mean and the variance of the next date's log variance, if today's is normal with these moments."""
    if params.phi is None:
        return mean, variance + params.sigma**2
    return params.mu + params.phi * (mean - params.mu), params.phi**2 * variance + params.sigma**2
