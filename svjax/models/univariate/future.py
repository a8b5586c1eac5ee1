"""Simulate the future from a fit's last date."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtri

from svjax.core.forecasts.moments import Moments, forecast_moments, with_simulated, without_errors
from svjax.data.containers import Numbers
from svjax.data.observations import Observations
from svjax.data.regressors import with_dummies
from svjax.data.time_index import TimeIndex
from svjax.errors import InputError, require_count
from svjax.limits import require_memory
from svjax.models.univariate.custom_draws import draw_custom
from svjax.models.univariate.fitted import FittedModel
from svjax.models.univariate.particles import Particles, draw_roots
from svjax.runtime.backend import computing
from svjax.runtime.programs import program
from svjax.runtime.seeds import seed_words
from svjax.volatility import Model, Params
from svjax.volatility.measurement import risk_premium, surprise
from svjax.volatility.observation import require_draw
from svjax.volatility.simulation import add_mean

_VALUES, _FEWEST_PATHS, _MOST_PATHS = 5 * 10**6, 10_000, 100_000


class Future(NamedTuple):
    """Simulated h, returns and log variances g [simulations, horizon], their labels, and their moments [horizon]."""

    h: np.ndarray
    y: np.ndarray
    labels: pd.Index
    g: np.ndarray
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


def future_labels(
    time: TimeIndex, horizon: int, calendar: pd.Index | None, offered: TimeIndex | None = None
) -> pd.Index:
    """The first dates of the user's `calendar`, or else those that follow the time index."""
    if calendar is not None and len(calendar) < horizon:
        raise InputError(f"index has only {len(calendar):,} future dates, but the horizon is {horizon:,}.")
    return time.horizon(horizon, offered) if calendar is None else calendar[:horizon]


def future_regressors(observations: Observations, given: Numbers | None, index: pd.Index, argument: str) -> np.ndarray:
    """The fit's regressors [horizon, K] on these dates."""
    table = observations.matching_regressors(given, index, argument=argument)
    if table is None:
        return np.zeros((len(index), 0))
    if table.isna().any(axis=None):
        raise InputError(f"The future regressor {table.columns[table.isna().any()][0]!r} has missing values.")
    return with_dummies(table).to_numpy()


def _simulate(particles: Particles, w: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, ...]:
    """h, g and y - x'b, each [horizon, particles]."""
    params, count = particles.params, particles.h.size
    h, residual = np.empty((2, len(w), count))
    g = np.empty_like(h) if w.size else h
    scores = ndtri((np.arange(count) + 0.5) / count)  # Evenly spread, they fill the tails with little noise.
    for date, regressors in enumerate(w):
        particles = particles.tomorrow(generator)
        h[date], g[date] = particles.h, particles.log_variance(regressors)
        if params.observation is None:
            particles = particles._replace(error=generator.permutation(scores) / draw_roots(params.nu, generator))
            residual[date] = risk_premium(params, g[date]) + surprise(params, particles.error, g[date])
        else:
            residual[date] = draw_custom(params, g[date], generator)
    return h, g, residual


def simulate_future(
    fitted: FittedModel,
    horizon: int,
    calendar: pd.Index | None,
    regressors: tuple[Numbers | None, Numbers | None],
    simulations: int | None,
    seed: int,
) -> Future:
    """Simulate the next `horizon` dates, which are the first of the `calendar` if there is one.

    Args:
        regressors: The future ones of the mean and of the log variance.
    """
    observations, model, horizon = fitted.observations, fitted.observations.model, require_count("horizon", horizon)
    require_draw(model.observation, "A forecast")
    count = min(max(_VALUES // horizon, _FEWEST_PATHS), _MOST_PATHS)
    count = count if simulations is None else require_count("simulations", simulations)
    per_path = 40 * horizon + 200 + 16 * len(fitted.values)
    require_memory(count * per_path, "This forecast", "Lower horizon or simulations")
    index = future_labels(observations.time, horizon, calendar, observations.offered_dates(*regressors))
    x = future_regressors(observations, regressors[0], index, "x")
    w = future_regressors(observations, regressors[1], index, "volatility_x")
    history = observations.values[::-1][: model.ar]
    if np.isnan(history).any():
        raise InputError(f"The mean needs the last {len(history)} values of y, but one is missing. Drop it, or update.")

    generator = np.random.default_rng(seed_words(seed))
    with computing("Forecasting"):
        particles = fitted.particles(count, generator)
        params, moments = (
            particles.params,
            forecast_moments(particles, model, w, np.random.default_rng(seed_words(seed, 1))),
        )

        def with_mean(residual: np.ndarray) -> np.ndarray:
            if params.coefficients is None:
                return residual.T
            return np.asarray(_add_means(model, params, residual.T, x if x.size else None, history))

        h, g, residual = _simulate(particles, w, generator)
        y, mean = with_mean(residual), np.zeros(horizon)
        if not np.isfinite(y).all():
            raise InputError(
                "The simulated returns overflow at this horizon. Check the fit's sigma and the mean's lags."
            )
        if model.observation is not None:
            mean, moments = y.mean(axis=0), with_simulated(without_errors(moments), y, np.zeros_like(y))
        elif model.in_mean or params.coefficients is not None:
            means = with_mean(risk_premium(params, g) + np.zeros_like(g))
            mean, moments = means.mean(axis=0), with_simulated(moments, means, y - means if model.in_mean else None)
    future = Future(h.T, y, index, g.T, mean, moments)
    return _with_idle_dates(future, observations.zeros.trading, generator) if observations.zeros.trading < 1 else future
