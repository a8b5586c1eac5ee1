"""Draw each prior's tightness, the outliers, and the outlier rate.

A tightness multiplies the prior variances of a group of coefficients. An outlier multiplies all the shocks of one date.
A tightness or a rate moves by `draw_shift`, which draws exactly from a grid that has a random offset.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.kernels._lattice import draw_shift, pick
from svjax.kernels._noise import Noise
from svjax.models.var.equations import MULTIPLIERS, multiplier_log_prior
from svjax.volatility.priors import Prior
from svjax.volatility.space import Interval


class ScalarPrior(NamedTuple):
    """The prior of a tightness or a rate, and a value to start from."""

    density: Prior
    interval: Interval
    start: float

    def log_prob(self, value: Array) -> Array:
        """Return the log prior density of a value, which is minus infinity outside the interval."""
        return jnp.where(self.interval.contains(value), self.density.log_prob(value), -jnp.inf)

    def of_log_change(self, value: Array) -> Callable[[Array], Array]:
        """Return the log prior density of d, with the Jacobian, where the parameter is `value * exp(d)`."""
        return lambda d: self.log_prob(value * jnp.exp(d)) + d


def draw_tightness(noise: Noise, prior: ScalarPrior, tightness: Array, squares: Array, count: Array) -> Array:
    """Draw a tightness, given its `count` coefficients and their sum of `squares` in the present prior sds."""

    def log_density(d: Array) -> Array:
        return prior.of_log_change(tightness)(d) - 0.5 * (count * d + squares * jnp.exp(-d))

    return tightness * jnp.exp(draw_shift(noise.uniform(3), log_density))


def draw_outliers(noise: Noise, rate: Array, squares: Array, count: int) -> Array:
    """Draw each date's multiplier [T], given the `count` of shocks and the sum [T] of their standardised squares."""
    sizes = MULTIPLIERS.astype(squares.dtype)
    log_weights = (multiplier_log_prior(rate) - count * np.log(sizes))[None] - 0.5 * jnp.outer(squares, sizes**-2)
    return jnp.asarray(sizes)[pick(noise.uniform(squares.size), log_weights)]


def draw_rate(noise: Noise, prior: ScalarPrior, rate: Array, outliers: Array, dates: Array) -> Array:
    """Draw the outlier rate, given the current `rate`, the number of `outliers` and the number of `dates`."""
    logit = jnp.log(rate / (1 - rate))

    def log_density(d: Array) -> Array:
        likelihood = (outliers + 1) * (logit + d) - (dates + 2) * jax.nn.softplus(logit + d)  # With the Jacobian.
        return prior.log_prob(jax.nn.sigmoid(logit + d)) + likelihood

    return jax.nn.sigmoid(logit + draw_shift(noise.uniform(3), log_density))
