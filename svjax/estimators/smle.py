"""Simulated maximum likelihood, on the CSIR particle filter with its random numbers held fixed."""

from dataclasses import replace
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from svjax.compilation import jit, seed_words
from svjax.estimators.driver import Driver, Objective
from svjax.estimators.exact import flat_loglik
from svjax.estimators.fitted import Fitted, Problem, Simulation, params_at
from svjax.estimators.laplace import find_mode
from svjax.kernels import particle
from svjax.model import Params
from svjax.model.data import Data
from svjax.model.densities import net_of_mean

DEFAULT_PARTICLES, _MORE_PARTICLES = 1000, 4000
_TOLERATED_ERROR = 0.1  # Standard errors.
_REPLICATES = 5
_COLLAPSED = 2.0  # Effective particles.


def _filter(kind: str, particles: int, words: Array, data: Data, params: Params, quantiles: Any = None) -> Any:
    key = jax.random.wrap_key_data(words, impl="threefry2x32")
    return getattr(particle, kind)(key, params, net_of_mean(params, data), particles, quantiles)


_compiled_filter = jit(_filter, static_argnums=(0, 1))


def run_filter(kind: str, particles: int, seed: int, data: Data, params: Params, quantiles: Any = None) -> Any:
    """The filter "csir" or "sir", as NumPy."""
    return jax.tree.map(np.asarray, _compiled_filter(kind, particles, seed_words(seed), data, params, quantiles))


def collapses(filtered: particle.Filtered) -> np.ndarray:
    """The dates on which a single particle took nearly all the weight."""
    return np.flatnonzero(~(filtered.effective_particles >= _COLLAPSED))


@cache
def _loglik_with(particles: int) -> Any:
    return lambda *arguments: _filter("csir", particles, *arguments).loglik


def _estimate(problem: Problem, start: np.ndarray, scale: np.ndarray, particles: int, seed: int) -> Fitted:
    """Maximise for one seed. Other seeds' gradients at the maximum give its Monte Carlo error."""
    space, data = problem.space, problem.data

    def objective(*stream: int) -> Objective:
        return Objective(Partial(_loglik_with(particles), seed_words(seed, *stream), data), space)

    # The likelihood has kinks, so its curvature is measured over more than a standard error.
    driver = Driver(objective(), problem.search, tolerance=0.05, probe=0.7, forward_mode=True)
    maximum = driver.maximise(start, scale)
    axes = np.eye(len(start))
    points = [replace(driver, objective=objective(j)).evaluate(maximum.position, axes) for j in range(_REPLICATES)]
    gradients = np.array([maximum.gradient, *(point.gradient for point in points)])
    gradients -= gradients.mean(axis=0)
    spread = float(np.std([maximum.loglik, *(point.loglik for point in points)], ddof=1))
    params = params_at(space, maximum.position)
    collapsed = collapses(run_filter("csir", particles, seed, data, params))
    noise = Simulation(particles, gradients.T @ gradients / _REPLICATES, spread, collapsed)
    return Fitted(maximum, 0.3, float(flat_loglik(params, data)), simulation=noise)


def estimate(problem: Problem, particles: int | None, seed: int) -> Fitted:
    """Maximise. Without a number of particles, raise it once if the estimates are too noisy."""
    mode = find_mode(problem.space, problem.data)
    fitted = _estimate(problem, problem.starting_at(mode.position), mode.scale, particles or DEFAULT_PARTICLES, seed)
    assert fitted.simulation is not None
    # In the scale's coordinates the information is the identity, so the score's error is the estimates'.
    noisy = np.any(np.diag(mode.scale.T @ fitted.simulation.score_covariance @ mode.scale) > _TOLERATED_ERROR**2)
    if particles is None and (noisy or fitted.simulation.collapses.size) and not fitted.maximum.exhausted:
        return _estimate(problem, fitted.maximum.position, mode.scale, _MORE_PARTICLES, seed)
    return fitted
