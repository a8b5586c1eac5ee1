"""The Kalman filter, smoother and simulation smoother for one latent number.

    y[t]     = x[t] + N(0, noise_var[t])
    x[t + 1] = intercept[t] + slope[t] x[t] + N(0, state_var[t]),    x[0] ~ N(initial_mean, initial_var)

NaN in y is a missing observation. The noise variance must be positive.

Examples:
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
from svjax.runtime import meshes

__all__ = ["Chain", "Filtered", "Smoothed", "filter", "simulation_smoother", "smoother"]


class Filtered(NamedTuple):
    """The Kalman filter's output.

    Attributes:
        predicted_mean: The mean [T] of `x[t]` before seeing `y[t]`.
        predicted_var: The variance [T] of `x[t]` before seeing `y[t]`.
        mean: The mean [T] of `x[t]` after seeing `y[t]`.
        var: The variance [T] of `x[t]` after seeing `y[t]`.
        log_densities: The log predictive density [T] of each `y[t]`, which is zero where it is missing.
    """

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
    """The Kalman smoother's output.

    Attributes:
        mean: The mean [T] of each `x[t]` given the whole series.
        var: The variance [T] of each `x[t]` given the whole series.
    """

    mean: Array
    var: Array


@meshes.on_any_mesh
def filter(y: ArrayLike, noise_var: ArrayLike, chain: Chain) -> Filtered:
    """Run the Kalman filter.

    Args:
        y: The series [T], NaN where missing. The result has its dtype.
        noise_var: The variance of y[t] given x[t], as a number or with shape [T].
        chain: The state equation.

    Returns:
        A `Filtered`, with the moments of each x[t] before and after seeing y[t], and the log-likelihood by date.
    """
    y = as_float(y)
    observed = ~jnp.isnan(y)
    y = jnp.where(observed, y, 0)
    noise_var = jnp.where(observed, like(noise_var, y), 1)
    precision = jnp.where(observed, 1 / noise_var, 0)
    mean, var = predict(precision, precision * y, chain)
    error = y - mean
    error_var = var + noise_var
    gain = jnp.where(observed, var / error_var, 0)
    log_densities = -0.5 * (math.log(2 * math.pi) + jnp.log(error_var) + error**2 / error_var)
    filtered_var = var / (1 + precision * var)
    return Filtered(mean, var, mean + gain * error, filtered_var, lax.select(observed, log_densities, 0 * y))


def _backward(filtered: Filtered, chain: Chain) -> banded.Gaussian:
    """Return the law of each x[t] given x[t + 1] and the data up to t."""
    next_var = leading(filtered.predicted_var, 1.0)
    slope = (like(chain.slope, next_var) * filtered.var / next_var).at[-1].set(0)
    unexplained = (like(chain.state_var, next_var) / next_var).at[-1].set(1)
    intercept = filtered.mean - slope * leading(filtered.predicted_mean)
    return banded.Gaussian(intercept, slope, jnp.sqrt(filtered.var * unexplained))


@meshes.on_any_mesh
def smoother(y: ArrayLike, noise_var: ArrayLike, chain: Chain) -> Smoothed:
    """Run the Rauch-Tung-Striebel smoother.

    Args:
        y: The series [T], NaN where missing.
        noise_var: The variance of y[t] given x[t], as a number or with shape [T].
        chain: The state equation.

    Returns:
        A `Smoothed`, with the mean and variance [T] of each x[t] given the whole series.
    """
    gaussian = _backward(filter(y, noise_var, chain), chain)
    return Smoothed(banded.mean(gaussian), banded.variance(gaussian))


@meshes.on_any_mesh
def simulation_smoother(key: Array, y: ArrayLike, noise_var: ArrayLike, chain: Chain) -> Array:
    """Draw the whole path given the series, by forward filtering and backward sampling.

    Args:
        key: A JAX random key.
        y: The series [T], NaN where missing.
        noise_var: The variance of y[t] given x[t], as a number or with shape [T].
        chain: The state equation.

    Returns:
        One draw of x [T].
    """
    return banded.sample(key, _backward(filter(y, noise_var, chain), chain))
