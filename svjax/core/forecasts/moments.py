"""A forecast's mean volatility and variances, in closed form for each draw of the parameters.

Given a draw and the last date, every later h is normal, with or without leverage, and the residuals are uncorrelated.
Only the average over draws is left to chance, and on a short series a few draws can decide it.
"""

from typing import NamedTuple

import numpy as np

from svjax.models.univariate.particles import Particles, linear_term
from svjax.volatility import Model

_TOLERATED_ERROR, _UNEVEN = 0.05, 3.0


class Moments(NamedTuple):
    """For each future date, the mean of exp(h / 2), and the residuals' share of the variances of y and of its sum."""

    volatility: np.ndarray
    variance: np.ndarray
    cumulative_variance: np.ndarray
    #: The first step on which each of them is undetermined, if it is.
    undetermined: dict[str, int]


def _responses(lags: np.ndarray, horizon: int) -> np.ndarray:
    """The effect [horizon, draws] of a residual on y, for the lags' coefficients [draws, p]."""
    found = np.zeros((horizon, len(lags)))
    found[0] = 1
    for step in range(1, horizon):
        found[step] = sum(lags[:, lag] * found[step - 1 - lag] for lag in range(min(step, lags.shape[1])))
    return found


def _spread_forward(variances: np.ndarray, responses: np.ndarray) -> np.ndarray:
    total = np.zeros_like(variances)
    for lag, response in enumerate(responses):
        total[lag:] += response**2 * variances[: len(variances) - lag]
    return total


def first_undetermined(values: np.ndarray, weights: np.ndarray, tolerance: float = _TOLERATED_ERROR) -> int | None:
    """The first row whose weighted mean a few of its values decide."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        deviations = (values / (values @ weights)[:, None] - 1) ** 2
        sound = (deviations @ weights**2 < tolerance**2) | (deviations @ weights < _UNEVEN**2)
    sound |= ~values.any(axis=1)  # A scenario leaves a given value no variance.
    return None if sound.all() else int(np.argmin(sound))


def forecast_moments(particles: Particles, model: Model, w: np.ndarray, generator: np.random.Generator) -> Moments:
    """The moments that follow the particles' date, for the log variance's future regressors [horizon, J]."""
    horizon = len(w)
    _, members, family, counts = np.unique(particles.family, return_index=True, return_inverse=True, return_counts=True)
    params, (mean, sd) = particles.params, particles.tomorrows_law(generator)
    (volatility, variance), spread = np.empty((2, horizon, len(counts))), sd**2
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(horizon):
            centre = mean + linear_term(params.volatility_coefficients, w[step])
            volatility[step] = np.bincount(family, np.exp(centre / 2 + spread / 8)) / counts
            variance[step] = np.bincount(family, np.exp(centre + spread / 2)) / counts
            if params.phi is not None:
                mean, spread = params.mu + params.phi * (mean - params.mu), params.phi**2 * spread
            spread = spread + params.sigma**2
        cumulative = variance.cumsum(axis=0)
        if model.ar:
            responses = _responses(params.coefficients[members, int(model.constant) :][:, : model.ar], horizon)
            variance, cumulative = (_spread_forward(variance, part) for part in (responses, responses.cumsum(axis=0)))
    return weighted_moments(volatility, variance, cumulative, counts / counts.sum())


def weighted_moments(
    volatility: np.ndarray, variance: np.ndarray, cumulative: np.ndarray, weights: np.ndarray | None = None
) -> Moments:
    """The averages of each draw's figures [horizon, draws], by default with equal weights."""

    def shares(values: np.ndarray) -> np.ndarray:
        return np.full(values.shape[1], 1 / values.shape[1]) if weights is None else weights

    steps = {
        "volatility": first_undetermined(volatility, shares(volatility)),
        "sd": first_undetermined(variance, shares(variance), 2 * _TOLERATED_ERROR),
    }
    undetermined = {name: step for name, step in steps.items() if step is not None}
    return Moments(
        volatility @ shares(volatility), variance @ shares(variance), cumulative @ shares(cumulative), undetermined
    )


def with_simulated(moments: Moments, part: np.ndarray, rest: np.ndarray | None) -> Moments:
    """Add the variance of a simulated part [N, horizon] of y, and its covariance with the `rest` if it has any."""

    def spread(part: np.ndarray, rest: np.ndarray | float) -> np.ndarray:
        deviation = part - part.mean(axis=0)
        return deviation * (deviation + 2 * rest)

    own = spread(part, 0.0 if rest is None else rest)
    cumulative = spread(part.cumsum(axis=1), 0.0 if rest is None else rest.cumsum(axis=1)).mean(axis=0)
    undetermined = moments.undetermined
    if rest is not None:  # Unlike a regression's mean, such a part has the long tails of the volatility.
        step = first_undetermined(
            own.T + moments.variance[:, None], np.full(len(own), 1 / len(own)), 2 * _TOLERATED_ERROR
        )
        undetermined = undetermined | ({} if step is None else {"sd": min(step, undetermined.get("sd", step))})
    variances = moments.variance + own.mean(axis=0), moments.cumulative_variance + cumulative
    return Moments(moments.volatility, *variances, undetermined)


def without_errors(moments: Moments) -> Moments:
    """The moments with no share for svjax's own errors, which a user's observation replaces."""
    undetermined = {name: step for name, step in moments.undetermined.items() if name != "sd"}
    return Moments(moments.volatility, none := np.zeros_like(moments.volatility), none, undetermined)
