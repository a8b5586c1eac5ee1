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
from svjax.prediction.particles import draw_roots
from svjax.runtime.backend import computing
from svjax.runtime.programs import program
from svjax.runtime.seeds import seed_words
from svjax.series.containers import Numbers

_VALUES, _FEWEST_PATHS, _MOST_PATHS = 5 * 10**6, 10_000, 100_000


class Future(NamedTuple):
    """Simulated log variances and returns [simulations, horizon], their labels, and the returns' exact mean."""

    h: np.ndarray
    y: np.ndarray
    labels: pd.Index
    mean: np.ndarray


@program(effort="quick")
def _add_means(model: Model, params: Params, residuals: Array, x: Array | None, history: Array) -> Array:
    return jax.vmap(add_mean, (None, 0, 0, None, None))(model, params, residuals, x, history)


def simulate_future(fitted: FittedModel, horizon: int, x: Numbers | None, simulations: int | None, seed: int) -> Future:
    """Simulate the next `horizon` dates."""
    observations, horizon = fitted.observations, require_count("horizon", horizon)
    count = min(max(_VALUES // horizon, _FEWEST_PATHS), _MOST_PATHS)
    count = count if simulations is None else require_count("simulations", simulations)
    require_memory(count * (40 * horizon + 200), "This forecast", "Lower horizon or simulations")
    index = observations.time.horizon(horizon)
    future = observations.matching_regressors(x, index)
    if future is not None and future.isna().any(axis=None):
        raise InputError(f"The future regressor {future.columns[future.isna().any()][0]!r} has missing values.")
    history = observations.values[::-1][: observations.model.ar]
    if np.isnan(history).any():
        raise InputError(f"The mean needs the last {len(history)} values of y, but one is missing. Drop it, or update.")

    generator, h, y = np.random.default_rng(seed_words(seed)), *np.empty((2, horizon, count))
    scores = ndtri((np.arange(count) + 0.5) / count)  # Evenly spread, they fill the tails with little noise.
    with computing("Forecasting"):
        particles = fitted.particles(count, generator)
        for date in range(horizon):
            particles = particles.tomorrow(generator)
            error = generator.permutation(scores) / draw_roots(particles.params.nu, generator)
            h[date], y[date] = particles.h, np.exp(particles.h / 2) * error
            particles = particles._replace(residual=y[date])
        y, mean, design = y.T, np.zeros(horizon), None if future is None else future.to_numpy()
        if particles.params.coefficients is not None:
            y, means = (
                np.asarray(_add_means(observations.model, particles.params, e, design, history)) for e in (y, 0 * y)
            )
            mean = means.mean(axis=0)
    if not np.isfinite(y).all():
        raise InputError("The simulated returns overflow at this horizon. Check the fit's sigma and the mean's lags.")
    return Future(h.T, y, index, mean)
