"""The mean volatility and the variances of one series' forecast, in closed form for each draw of the parameters.

Given a draw and the last date, every later h is normal, with or without leverage, and the residuals are uncorrelated.
Only the average over the draws has Monte Carlo error, and on a short series a few draws can dominate it.
"""

import numpy as np

from svjax.core.forecasts.moments import TOLERATED_ERROR, Moments, first_undetermined, next_normal_law, weighted_moments
from svjax.models.univariate.particles import SeriesParticles, linear_term
from svjax.volatility import Model


def _responses(lags: np.ndarray, horizon: int) -> np.ndarray:
    """Return the effect [horizon, draws] of a residual on y, for the lags' coefficients [draws, p]."""
    found = np.zeros((horizon, len(lags)))
    found[0] = 1
    for step in range(1, horizon):
        found[step] = sum(lags[:, lag] * found[step - 1 - lag] for lag in range(min(step, lags.shape[1])))
    return found


def _spread_forward(variances: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Return the variances [horizon, draws] of sums of uncorrelated residuals with these variances and effects."""
    total = np.zeros_like(variances)
    for lag, response in enumerate(responses):
        total[lag:] += response**2 * variances[: len(variances) - lag]
    return total


def forecast_moments(
    particles: SeriesParticles, model: Model, w: np.ndarray, generator: np.random.Generator
) -> Moments:
    """Return the moments that follow the particles' date, for the log variance's future regressors [horizon, J]."""
    horizon = len(w)
    _, members, ancestor, counts = np.unique(
        particles.ancestor, return_index=True, return_inverse=True, return_counts=True
    )
    params = particles.params
    mean, sd = particles.tomorrows_law(generator)
    spread = sd**2
    volatility, variance = np.empty((2, horizon, len(counts)))
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(horizon):
            centre = mean + linear_term(params.volatility_coefficients, w[step])
            volatility[step] = np.bincount(ancestor, np.exp(centre / 2 + spread / 8)) / counts
            variance[step] = np.bincount(ancestor, np.exp(centre + spread / 2)) / counts
            mean, spread = next_normal_law(params, mean, spread)
        cumulative = variance.cumsum(axis=0)
        if model.ar:
            responses = _responses(params.coefficients[members, int(model.constant) :][:, : model.ar], horizon)
            variance, cumulative = (_spread_forward(variance, part) for part in (responses, responses.cumsum(axis=0)))
    return weighted_moments(volatility, variance, cumulative, counts / counts.sum())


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
            own.T + moments.variance[:, None], np.full(len(own), 1 / len(own)), 2 * TOLERATED_ERROR
        )
        undetermined = undetermined | ({} if step is None else {"sd": min(step, undetermined.get("sd", step))})
    variances = moments.variance + own.mean(axis=0), moments.cumulative_variance + cumulative
    return Moments(moments.volatility, *variances, undetermined)


def without_errors(moments: Moments) -> Moments:
    """Return the moments with zero variances, because a user's observation replaces the built-in errors."""
    undetermined = {name: step for name, step in moments.undetermined.items() if name != "sd"}
    none = np.zeros_like(moments.volatility)
    return Moments(moments.volatility, none, none, undetermined)
