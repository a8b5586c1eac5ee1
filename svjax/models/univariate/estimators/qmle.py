"""Quasi-maximum likelihood: the Kalman filter on log y^2, as if its noise were normal (Harvey et al. 1994)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.kernels import kalman
from svjax.kernels.mixture import LOG_CHI2_MEAN, LOG_CHI2_VAR
from svjax.models.univariate.estimators.driver import Driver, Objective
from svjax.models.univariate.estimators.fitted import Fitted, Problem
from svjax.models.univariate.estimators.units import natural_units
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


def _signal(data: Data, offset: ArrayLike | None) -> Data:
    """The data with g plus noise of mean zero in place of y."""
    observed = ~jnp.isnan(data.y)
    return data._replace(y=log_squares(jnp.where(observed, data.y, 0), observed, offset) - LOG_CHI2_MEAN)


def _noisy_state(signal: Data, params: Params) -> Array:
    """h plus the noise, NaN where y is missing."""
    return signal.y if signal.w is None else signal.y - signal.w @ params.volatility_coefficients


def _chain(params: Params) -> kalman.Chain:
    law = dynamics(params)
    return kalman.Chain(law.initial_mean, law.initial_sd**2, law.intercept, law.phi, law.sigma**2)


def _loglik(signal: Data, params: Params) -> Array:
    return kalman.filter(_noisy_state(signal, params), LOG_CHI2_VAR, _chain(params)).loglik


@program()
def run_filter(params: Params, data: Data, offset: ArrayLike | None) -> tuple[kalman.Filtered, kalman.Smoothed, Array]:
    """The filter, the smoother and the standardised prediction errors."""
    arguments = _noisy_state(_signal(data, offset), params), LOG_CHI2_VAR, _chain(params)
    filtered = kalman.filter(*arguments)
    errors = (arguments[0] - filtered.predicted_mean) / jnp.sqrt(filtered.predicted_var + LOG_CHI2_VAR)
    return filtered, kalman.smoother(*arguments), errors


@program()
def _prepare(space: ParameterSpace, data: Data, offset: ArrayLike | None) -> tuple[Data, Array, Array]:
    """The signal, the best candidate start, and the quasi-likelihood of constant volatility."""
    signal, slopes = _signal(data, offset), {} if data.w is None else rough_start(space, data)[0]
    y, values = data.y, signal.y if data.w is None else _noisy_state(signal, space.params(slopes))
    observed, level = ~jnp.isnan(values), jnp.nanmean(values)
    first = jnp.mean(values, where=observed & (jnp.arange(y.size) < jnp.argmax(observed) + 30))

    def candidate(pair: Array) -> tuple[Array, Array]:
        guess = slopes | {"mu": level, "h0": first, "phi": pair[0], "sigma": pair[1]}
        free = {name: guess[name] for name in space.free}
        return space.unconstrain(space.free, free).astype(y.dtype), _loglik(signal, space.params(free))

    positions, scores = lax.map(candidate, _CANDIDATES)
    flat = jnp.sum(log_normal(values, level, LOG_CHI2_VAR**0.5), where=observed)
    return signal, positions[jnp.argmax(scores)], flat


@program()
def _informations(space: ParameterSpace, signal: Data, position: Array) -> tuple[Array, Array]:
    """The outer product of the dates' scores, and Harvey's (1989) information matrix."""

    def parts(position: Array) -> tuple[Array, ...]:
        params = space.params_at(position)
        filtered = kalman.filter(_noisy_state(signal, params), LOG_CHI2_VAR, _chain(params))
        predicted = measure(params, signal).log_variance(filtered.predicted_mean)
        return filtered.log_densities, predicted, filtered.predicted_var + LOG_CHI2_VAR

    # One direction at a time keeps the filter's loop small enough to compile natively.
    (*_, var), (scores, mean_slope, var_slope) = lax.map(
        lambda axis: jax.jvp(parts, (position,), (axis,)), jnp.eye(position.size, dtype=position.dtype)
    )
    weight = jnp.where(jnp.isnan(signal.y)[None], 0, 1 / var)
    return scores @ scores.T, (mean_slope * weight) @ mean_slope.T + 0.5 * (var_slope * weight**2) @ var_slope.T


def estimate(problem: Problem, offset: float | None) -> Fitted:
    """Maximise the quasi-likelihood, and compute each kind of covariance."""
    space = problem.space
    values, start, flat = jax.device_get(_prepare(space, problem.data, offset))
    units = natural_units(space, problem.data)
    strength, directions = np.linalg.eigh(
        units.T @ np.asarray(_informations(space, values, start)[1]) @ units if len(start) else units
    )
    driver = Driver(Objective(_loglik, (), (values,), space), problem.search, tolerance=1e-4, probe=1e-3)
    maximum = driver.maximise(problem.starting_at(start), units @ directions / np.sqrt(np.maximum(strength, 1)))
    outer, harvey = map(np.asarray, _informations(space, values, maximum.position)) if len(start) else [np.eye(0)] * 2
    hessian, opg, harvey = np.linalg.pinv(np.array([maximum.information, outer, harvey]), hermitian=True)
    covariances = {"sandwich": hessian @ outer @ hessian, "opg": opg, "sandwich-harvey": harvey @ outer @ harvey}
    return Fitted(maximum, 0.02, float(flat), tuple(covariances.items()))
