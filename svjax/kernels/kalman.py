"""The Kalman filter, smoother and simulation smoother for one latent number.

    y[t]     = x[t] + N(0, noise_var[t])
    x[t + 1] = intercept[t] + slope[t] x[t] + N(0, state_var[t]),    x[0] ~ N(initial_mean, initial_var)

NaN in y is a missing observation. The noise variance must be positive.

>>> import jax.numpy as jnp
>>> chain = Chain(initial_mean=0.0, initial_var=1.0, intercept=0.0, slope=0.9, state_var=0.19)
>>> filtered = filter(jnp.array([1.0, jnp.nan, 0.5]), 1.0, chain)
>>> [round(float(value), 3) for value in filtered.mean]
[0.5, 0.45, 0.443]
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.kernels import banded
from svjax.kernels._arrays import as_float, leading, like
from svjax.kernels._information import Chain, predict

__all__ = ["Chain", "Filtered", "Smoothed", "filter", "simulation_smoother", "smoother"]


class Filtered(NamedTuple):
    """Moments of x[t] before and after seeing y[t], and each y[t]'s log density. All have shape [T]."""

    predicted_mean: Array
    predicted_var: Array
    mean: Array
    var: Array
    log_densities: Array

    @property
    def loglik(self) -> Array:
        """The log-likelihood of the whole series."""
        return jnp.sum(self.log_densities, axis=-1)


class Smoothed(NamedTuple):
    """Moments of x[t] given the whole series, of shape [T]."""

    mean: Array
    var: Array


def filter(y: ArrayLike, noise_var: ArrayLike, chain: Chain) -> Filtered:
    """Filter the series y [T]. `noise_var` is a number or has shape [T]."""
    y = as_float(y)
    observed = ~jnp.isnan(y)
    y, noise_var = jnp.where(observed, y, 0), jnp.where(observed, like(noise_var, y), 1)
    precision = jnp.where(observed, 1 / noise_var, 0)
    mean, var = predict(precision, precision * y, chain)
    error, error_var = y - mean, var + noise_var
    gain = jnp.where(observed, var / error_var, 0)
    log_densities = -0.5 * (math.log(2 * math.pi) + jnp.log(error_var) + error**2 / error_var)
    filtered_var = var / (1 + precision * var)
    return Filtered(mean, var, mean + gain * error, filtered_var, lax.select(observed, log_densities, 0 * y))


def _backward(filtered: Filtered, chain: Chain) -> banded.Gaussian:
    """The law of x[t] given x[t + 1] and the data up to t."""
    next_var = leading(filtered.predicted_var, 1.0)
    slope = (like(chain.slope, next_var) * filtered.var / next_var).at[-1].set(0)
    unexplained = (like(chain.state_var, next_var) / next_var).at[-1].set(1)
    intercept = filtered.mean - slope * leading(filtered.predicted_mean)
    return banded.Gaussian(intercept, slope, jnp.sqrt(filtered.var * unexplained))


def smoother(y: ArrayLike, noise_var: ArrayLike, chain: Chain) -> Smoothed:
    """The Rauch-Tung-Striebel smoother."""
    gaussian = _backward(filter(y, noise_var, chain), chain)
    return Smoothed(banded.mean(gaussian), banded.variance(gaussian))


def simulation_smoother(key: Array, y: ArrayLike, noise_var: ArrayLike, chain: Chain) -> Array:
    """Draw x [T] given y, by forward filtering and backward sampling."""
    return banded.sample(key, _backward(filter(y, noise_var, chain), chain))
