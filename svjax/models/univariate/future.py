"""Simulate the future of one series from a fit's last date."""

import jax
import numpy as np
from jax import Array
from scipy.special import ndtri

from svjax.core.forecasts.future import Future
from svjax.core.forecasts.planning import ForecastPlan, PathBudget
from svjax.core.particles import draw_roots
from svjax.errors import InputError
from svjax.models.univariate.custom_draws import draw_custom
from svjax.models.univariate.fitted import FittedSeries
from svjax.models.univariate.moments import forecast_moments, with_simulated, without_errors
from svjax.models.univariate.particles import SeriesParticles
from svjax.runtime.backend import computing
from svjax.runtime.programs import program
from svjax.runtime.seeds import seed_words
from svjax.volatility import Model, Params
from svjax.volatility.measurement import risk_premium, surprise
from svjax.volatility.simulation import add_mean

_DEFAULT_STEPS = 5 * 10**6


def path_budget(fitted: FittedSeries) -> PathBudget:
    """Return the memory cost of this fit's simulated paths, each of which carries its own parameters."""
    return PathBudget(_DEFAULT_STEPS, bytes_per_step=40, bytes_per_path=200 + 16 * len(fitted.values))


@program(effort="quick")
def _add_means(model: Model, params: Params, residuals: Array, x: Array | None, history: Array) -> Array:
    return jax.vmap(add_mean, (None, 0, 0, None, None))(model, params, residuals, x, history)


def _with_idle_dates(future: Future, trading: float, generator: np.random.Generator) -> Future:
    """Set the returns to zero except on a random share `trading` of the dates, and adjust the moments to match.

    Each fitted return spans the dates without a trade that precede it.
    """
    variance, square = future.moments.variance, future.moments.variance + future.mean**2
    moments = future.moments._replace(
        variance=trading**2 * variance + trading * (1 - trading) * square,
        cumulative_variance=trading**2 * future.moments.cumulative_variance + trading * (1 - trading) * square.cumsum(),
    )
    y = np.where(generator.uniform(size=future.y.shape) < trading, future.y, 0)
    return future._replace(y=y, mean=trading * future.mean, moments=moments)


def _simulate(particles: SeriesParticles, w: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Return simulated h, g and y - x'b, each [horizon, particles], for the regressors w [horizon, J]."""
    params, count = particles.params, particles.h.size
    h, residual = np.empty((2, len(w), count))
    g = np.empty_like(h) if w.size else h
    # Evenly spaced normal quantiles fill the tails with less noise than random draws.
    scores = ndtri((np.arange(count) + 0.5) / count)
    for date, regressors in enumerate(w):
        particles = particles.tomorrow(generator)
        h[date], g[date] = particles.h, particles.log_variance(regressors)
        if params.observation is None:
            particles = particles._replace(error=generator.permutation(scores) / draw_roots(params.nu, generator))
            residual[date] = risk_premium(params, g[date]) + surprise(params, particles.error, g[date])
        else:
            residual[date] = draw_custom(params, g[date], generator)
    return h, g, residual


def simulate_future(fitted: FittedSeries, plan: ForecastPlan, seed: int) -> Future:
    """Simulate the planned dates from the fit's last one."""
    observations, model = fitted.dataset, fitted.dataset.model
    labels, count, x, w = plan
    history = observations.values[::-1][: model.ar]
    if np.isnan(history).any():
        raise InputError(f"The mean needs the last {len(history)} values of y, but one is missing. Drop it, or update.")

    generator = np.random.default_rng(seed_words(seed))
    with computing("Forecasting"):
        particles = fitted.particles(count, generator)
        params = particles.params
        moments = forecast_moments(particles, model, w, np.random.default_rng(seed_words(seed, 1)))

        def with_mean(residual: np.ndarray) -> np.ndarray:
            if params.coefficients is None:
                return residual.T
            return np.asarray(_add_means(model, params, residual.T, x if x.size else None, history))

        h, g, residual = _simulate(particles, w, generator)
        y = with_mean(residual)
        mean = np.zeros(len(labels))
        if not np.isfinite(y).all():
            raise InputError(
                "The simulated returns overflow at this horizon. Check the fit's sigma and the mean's lags."
            )
        if model.observation is not None:
            mean = y.mean(axis=0)
            moments = with_simulated(without_errors(moments), y, np.zeros_like(y))
        elif model.in_mean or params.coefficients is not None:
            means = with_mean(risk_premium(params, g) + np.zeros_like(g))
            mean = means.mean(axis=0)
            moments = with_simulated(moments, means, y - means if model.in_mean else None)
    future = Future(h.T, y, labels, g.T, mean, moments)
    return _with_idle_dates(future, observations.zeros.trading, generator) if observations.zeros.trading < 1 else future
