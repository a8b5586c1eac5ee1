"""Simulate the future from a fit's last date."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtri

from svjax.errors import InputError, require_count
from svjax.limits import require_memory
from svjax.model import Model, Params
from svjax.model.simulation import add_mean
from svjax.prediction.fitted import FittedModel
from svjax.prediction.moments import Moments, forecast_moments
from svjax.prediction.particles import draw_roots
from svjax.runtime.backend import computing
from svjax.runtime.programs import program
from svjax.runtime.seeds import seed_words
from svjax.series.containers import Numbers, as_frame, time_of

_VALUES, _FEWEST_PATHS, _MOST_PATHS = 5 * 10**6, 10_000, 100_000


class Future(NamedTuple):
    """Simulated log variances and returns [simulations, horizon], their labels, and their exact moments [horizon]."""

    h: np.ndarray
    y: np.ndarray
    labels: pd.Index
    mean: np.ndarray
    moments: Moments


@program(effort="quick")
def _add_means(model: Model, params: Params, residuals: Array, x: Array | None, history: Array) -> Array:
    return jax.vmap(add_mean, (None, 0, 0, None, None))(model, params, residuals, x, history)


def _with_idle_dates(future: Future, trading: float, generator: np.random.Generator) -> Future:
    """Let only a share of the dates have a trade. The fitted returns each span the idle dates before them."""
    variance, square = future.moments.variance, future.moments.variance + future.mean**2
    moments = future.moments._replace(
        variance=trading**2 * variance + trading * (1 - trading) * square,
        cumulative_variance=trading**2 * future.moments.cumulative_variance + trading * (1 - trading) * square.cumsum(),
    )
    y = np.where(generator.uniform(size=future.y.shape) < trading, future.y, 0)
    return future._replace(y=y, mean=trading * future.mean, moments=moments)


def simulate_future(
    fitted: FittedModel, horizon: int, calendar: pd.Index | None, x: Numbers | None, simulations: int | None, seed: int
) -> Future:
    """Simulate the next `horizon` dates, which are the first of the `calendar` if there is one."""
    observations, horizon = fitted.observations, require_count("horizon", horizon)
    if calendar is not None and len(calendar) < horizon:
        raise InputError(f"index has only {len(calendar):,} future dates, but the horizon is {horizon:,}.")
    count = min(max(_VALUES // horizon, _FEWEST_PATHS), _MOST_PATHS)
    count = count if simulations is None else require_count("simulations", simulations)
    require_memory(count * (40 * horizon + 200), "This forecast", "Lower horizon or simulations")
    index = (
        observations.time.horizon(horizon, time_of(as_frame(x, observations.regressors)))
        if calendar is None
        else calendar[:horizon]
    )
    regressors = observations.matching_regressors(x, index)
    if regressors is not None and regressors.isna().any(axis=None):
        raise InputError(f"The future regressor {regressors.columns[regressors.isna().any()][0]!r} has missing values.")
    history = observations.values[::-1][: observations.model.ar]
    if np.isnan(history).any():
        raise InputError(f"The mean needs the last {len(history)} values of y, but one is missing. Drop it, or update.")

    generator, h, y = np.random.default_rng(seed_words(seed)), *np.empty((2, horizon, count))
    scores = ndtri((np.arange(count) + 0.5) / count)  # Evenly spread, they fill the tails with little noise.
    with computing("Forecasting"):
        particles = fitted.particles(count, generator)
        moments = forecast_moments(particles, observations.model, horizon, np.random.default_rng(seed_words(seed, 1)))
        for date in range(horizon):
            particles = particles.tomorrow(generator)
            error = generator.permutation(scores) / draw_roots(particles.params.nu, generator)
            h[date], y[date] = particles.h, np.exp(particles.h / 2) * error
            particles = particles._replace(residual=y[date])
        y, mean, design = y.T, np.zeros(horizon), None if regressors is None else regressors.to_numpy()
        if particles.params.coefficients is not None:
            y, means = (
                np.asarray(_add_means(observations.model, particles.params, e, design, history)) for e in (y, 0 * y)
            )
            mean, variances = means.mean(axis=0), (means.var(axis=0), means.cumsum(axis=1).var(axis=0))
            moments = moments._replace(
                variance=moments.variance + variances[0], cumulative_variance=moments.cumulative_variance + variances[1]
            )
    if not np.isfinite(y).all():
        raise InputError("The simulated returns overflow at this horizon. Check the fit's sigma and the mean's lags.")
    future = Future(h.T, y, index, mean, moments)
    return _with_idle_dates(future, observations.zeros.trading, generator) if observations.zeros.trading < 1 else future
