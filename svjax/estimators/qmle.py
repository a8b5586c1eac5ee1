"""Quasi-maximum likelihood: the Kalman filter on log y^2, as if its noise were normal (Harvey et al. 1994)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.estimators.driver import Driver, Objective
from svjax.estimators.fitted import Fitted, Problem
from svjax.kernels import kalman
from svjax.kernels.mixture import LOG_CHI2_MEAN, LOG_CHI2_VAR
from svjax.model import Params
from svjax.model.densities import dynamics, log_normal
from svjax.model.log_squares import log_squares
from svjax.model.space import ParameterSpace
from svjax.runtime.programs import program

# The quasi-likelihood often has several peaks, so the search starts from the best of these phi and sigma.
_CANDIDATES = np.array([(0.3, 1.0), (0.7, 0.5), (0.9, 0.2), (0.9, 0.5), (0.97, 0.1), (0.97, 0.25), (0.992, 0.08)])


def signal(y: Array, offset: ArrayLike | None) -> Array:
    """h plus noise of mean zero, NaN where y is missing."""
    observed = ~jnp.isnan(y)
    return log_squares(jnp.where(observed, y, 0), observed, offset) - LOG_CHI2_MEAN


def _chain(params: Params) -> kalman.Chain:
    law = dynamics(params)
    return kalman.Chain(law.initial_mean, law.initial_sd**2, law.intercept, law.phi, law.sigma**2)


def _loglik(signal: Array, params: Params) -> Array:
    return kalman.filter(signal, LOG_CHI2_VAR, _chain(params)).loglik


@program()
def run_filter(params: Params, y: Array, offset: ArrayLike | None) -> tuple[kalman.Filtered, kalman.Smoothed, Array]:
    """The filter, the smoother and the standardised prediction errors."""
    arguments = signal(y, offset), LOG_CHI2_VAR, _chain(params)
    filtered = kalman.filter(*arguments)
    errors = (arguments[0] - filtered.predicted_mean) / jnp.sqrt(filtered.predicted_var + LOG_CHI2_VAR)
    return filtered, kalman.smoother(*arguments), errors


@program()
def _prepare(space: ParameterSpace, y: Array, offset: ArrayLike | None) -> tuple[Array, Array, Array]:
    """The signal, the best candidate start, and the quasi-likelihood of constant volatility."""
    values = signal(y, offset)
    observed, level = ~jnp.isnan(values), jnp.nanmean(values)
    first = jnp.mean(values, where=observed & (jnp.arange(y.size) < jnp.argmax(observed) + 30))

    def candidate(pair: Array) -> tuple[Array, Array]:
        guess = {"mu": level, "h0": first, "phi": pair[0], "sigma": pair[1]}
        free = {name: guess[name] for name in space.free}
        return space.unconstrain(space.free, free).astype(y.dtype), _loglik(values, space.params(free))

    positions, scores = lax.map(candidate, _CANDIDATES)
    flat = jnp.sum(log_normal(values, level, LOG_CHI2_VAR**0.5), where=observed)
    return values, positions[jnp.argmax(scores)], flat


@program()
def _informations(space: ParameterSpace, signal: Array, position: Array) -> tuple[Array, Array]:
    """The outer product of the dates' scores, and Harvey's (1989) information matrix."""

    def parts(position: Array) -> tuple[Array, ...]:
        params = space.params_at(position)
        filtered = kalman.filter(signal, LOG_CHI2_VAR, _chain(params))
        return filtered.log_densities, filtered.predicted_mean, filtered.predicted_var + LOG_CHI2_VAR

    # One direction at a time keeps the filter's loop small enough to compile natively.
    (*_, var), (scores, mean_slope, var_slope) = lax.map(
        lambda axis: jax.jvp(parts, (position,), (axis,)), jnp.eye(position.size, dtype=position.dtype)
    )
    weight = jnp.where(jnp.isnan(signal)[None], 0, 1 / var)
    return scores @ scores.T, (mean_slope * weight) @ mean_slope.T + 0.5 * (var_slope * weight**2) @ var_slope.T


def estimate(problem: Problem, offset: float | None) -> Fitted:
    """Maximise the quasi-likelihood, and compute each kind of covariance."""
    space = problem.space
    values, start, flat = map(np.asarray, _prepare(space, problem.data.y, offset))
    strength, directions = np.linalg.eigh(_informations(space, values, start)[1]) if len(start) else (start, np.eye(0))
    driver = Driver(Objective(_loglik, (), (values,), space), problem.search, tolerance=1e-4, probe=1e-3)
    maximum = driver.maximise(problem.starting_at(start), directions / np.sqrt(np.maximum(strength, 1)))
    outer, harvey = map(np.asarray, _informations(space, values, maximum.position)) if len(start) else [np.eye(0)] * 2
    hessian, opg, harvey = np.linalg.pinv(np.array([maximum.information, outer, harvey]), hermitian=True)
    covariances = {"sandwich": hessian @ outer @ hessian, "opg": opg, "sandwich-harvey": harvey @ outer @ harvey}
    return Fitted(maximum, 0.02, float(flat), tuple(covariances.items()))
