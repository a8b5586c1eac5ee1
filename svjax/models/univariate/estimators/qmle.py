"""Quasi-maximum likelihood: the Kalman filter on log y^2, as if its noise were normal (Harvey et al. 1994)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.kernels import kalman
from svjax.kernels.mixture import LOG_CHI2_MEAN, LOG_CHI2_VAR
from svjax.models.univariate.estimators.driver import Differentiated, Driver, climber
from svjax.models.univariate.estimators.maximum import Tolerances, whitening
from svjax.models.univariate.estimators.problem import EstimationProblem, EstimatorResult
from svjax.models.univariate.estimators.units import natural_units
from svjax.runtime.flow import flow_of
from svjax.runtime.programs import program
from svjax.volatility import Params
from svjax.volatility.data import Data
from svjax.volatility.densities import dynamics, log_normal
from svjax.volatility.log_squares import log_squares
from svjax.volatility.measurement import measure
from svjax.volatility.space import ParameterSpace
from svjax.volatility.start import rough_start

# The quasi-likelihood often has several peaks, so the search starts from the best of these phi and sigma.
_CANDIDATES = np.array([(0.3, 1.0), (0.7, 0.5), (0.9, 0.2), (0.9, 0.5), (0.97, 0.1), (0.97, 0.25), (0.992, 0.08)])
_FIRST_DATES = 30  # Their mean is the start of h0.
_TOLERANCES = Tolerances(gradient=1e-4, probe=1e-6, slack=0.02)


def _signal(data: Data, offset: ArrayLike | None) -> Data:
    """Return the data with the centred log y^2 in place of y, which is the log variance plus noise of mean zero."""
    observed = ~jnp.isnan(data.y)
    return data._replace(y=log_squares(jnp.where(observed, data.y, 0), observed, offset) - LOG_CHI2_MEAN)


def _noisy_state(signal: Data, params: Params) -> Array:
    """Return the signal less its regressors' share, which is h plus the noise [T]. It is NaN where y is missing."""
    return signal.y if signal.w is None else signal.y - signal.w @ params.volatility_coefficients


def _chain(params: Params) -> kalman.Chain:
    """Return the dynamics of h in the Kalman filter's form."""
    law = dynamics(params)
    return kalman.Chain(law.initial_mean, law.initial_sd**2, law.intercept, law.phi, law.sigma**2)


def _filter(signal: Data, params: Params) -> kalman.Filtered:
    """Run the Kalman filter on the signal."""
    return kalman.filter(_noisy_state(signal, params), LOG_CHI2_VAR, _chain(params))


def _loglik(signal: Data, params: Params) -> Array:
    """Return the quasi-log-likelihood."""
    # Around a level far from zero, the filter's rounding would spoil the gradient in single precision.
    level = params.h0 if params.mu is None else params.mu
    centred = {name: value - level for name, value in (("mu", params.mu), ("h0", params.h0)) if value is not None}
    return _filter(signal._replace(y=signal.y - level), params._replace(**centred)).loglik


@program()
def run_filter(params: Params, data: Data, offset: ArrayLike | None) -> tuple[kalman.Filtered, kalman.Smoothed, Array]:
    """Return the filtered and the smoothed moments of h, and the standardised prediction errors [T] of log y^2."""
    noisy_state = _noisy_state(_signal(data, offset), params)
    chain = _chain(params)
    filtered = kalman.filter(noisy_state, LOG_CHI2_VAR, chain)
    errors = (noisy_state - filtered.predicted_mean) / jnp.sqrt(filtered.predicted_var + LOG_CHI2_VAR)
    return filtered, kalman.smoother(noisy_state, LOG_CHI2_VAR, chain), errors


@program()
def _prepare(space: ParameterSpace, data: Data, offset: ArrayLike | None) -> tuple[Data, Array, Array]:
    """Return the signal, the best of the candidate starts, and the quasi-log-likelihood of constant volatility."""
    signal = _signal(data, offset)
    rough = {} if data.w is None else rough_start(space, data)[0]
    noisy_state = signal.y if data.w is None else _noisy_state(signal, space.params(rough))
    observed = ~jnp.isnan(noisy_state)
    level = jnp.nanmean(noisy_state)
    first = jnp.mean(noisy_state, where=observed & (jnp.arange(data.y.size) < jnp.argmax(observed) + _FIRST_DATES))

    def candidate(pair: Array) -> tuple[Array, Array]:
        guess = rough | {"mu": level, "h0": first, "phi": pair[0], "sigma": pair[1]}
        free = {name: guess[name] for name in space.free}
        return space.unconstrain(space.free, free).astype(data.y.dtype), _loglik(signal, space.params(free))

    positions, logliks = lax.map(candidate, _CANDIDATES.astype(data.y.dtype))
    flat = jnp.sum(log_normal(noisy_state, level, LOG_CHI2_VAR**0.5), where=observed)
    return signal, positions[jnp.argmax(logliks)], flat


@program()
def _informations(space: ParameterSpace, signal: Data, position: Array, axes: Array) -> tuple[Params, Array, Array]:
    """Return the parameters, the outer product of the dates' scores, and Harvey's (1989) information matrix.

    Both matrices [D, D] are along the columns of `axes`.
    """
    if not position.size:
        return space.params_at(position), axes, axes

    def parts(position: Array) -> tuple[Array, ...]:
        params = space.params_at(position)
        filtered = _filter(signal, params)
        predicted = measure(params, signal).log_variance(filtered.predicted_mean)
        return filtered.log_densities, predicted, filtered.predicted_var + LOG_CHI2_VAR

    # One direction at a time keeps the filter's loop small enough to compile natively.
    (*_, var), (scores, mean_slope, var_slope) = lax.map(lambda axis: jax.jvp(parts, (position,), (axis,)), axes.T)
    weight = jnp.where(jnp.isnan(signal.y)[None], 0, 1 / var)
    outer = scores @ scores.T
    harvey = (mean_slope * weight) @ mean_slope.T + 0.5 * (var_slope * weight**2) @ var_slope.T
    return space.params_at(position), outer, harvey


def estimate(problem: EstimationProblem, optimizer: Any, offset: Any) -> EstimatorResult:
    """Maximise the quasi-likelihood, and measure the information in each of the ways that its covariances need."""
    space, data = problem.space, problem.data
    flow, tolerances = flow_of(data.y), _TOLERANCES.in_precision(data.y.dtype)
    signal, start, flat = flow.fetch(_prepare(space, data, offset))
    units = natural_units(space, data)
    scale = units @ whitening(flow.fetch(_informations(space, signal, start, units)[2]), least=1)[0]
    driver = Driver(climber(optimizer, tolerances, Differentiated(_loglik, (), (signal,), space)), tolerances)
    maximum = driver.maximise(problem.starting_at(start), scale, problem.max_steps)
    params, outer, harvey = flow.fetch(_informations(space, signal, maximum.position, maximum.scale))
    return EstimatorResult(params, maximum, tolerances.slack, flat, {"outer": outer, "harvey": harvey})
