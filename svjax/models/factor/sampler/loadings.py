"""Draw each series' coefficients given the factors. They are its loadings, followed by any constant."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from svjax.kernels._noise import Noise
from svjax.runtime import dense_normal

# The correlation of new coefficients with the old ones, given the factors.
_AUTOCORRELATION = -0.9


class Regressions(NamedTuple):
    """Each term's likelihood of its coefficients b, which is exp(linear'b - b' precision b / 2).

    For K terms with k coefficients each, `precision` is [K, k, k] and `linear` is [K, k].
    """

    precision: Array
    linear: Array


class Column(NamedTuple):
    """Each series' likelihood [m] of one coefficient given its others: a normal density with this mean and variance."""

    estimate: Array
    variance: Array


def regress(x: Array, weight: Array, weighted: Array) -> Regressions:
    """Regress each of K targets on x [k, T], given their weights [K, T] and their weights times the targets [K, T]."""
    products = (x[:, None] * x[None]).reshape(-1, x.shape[1])
    return Regressions((weight @ products.T).reshape(-1, len(x), len(x)), weighted @ x.T)


def column_of(regressions: Regressions, coefficients: Array, number: Array) -> Column:
    """Return the likelihood of one column of the coefficients [m, k], given the other columns."""
    count = len(coefficients)
    row = regressions.precision[:count, number]
    others = coefficients.at[:, number].set(0)
    variance = 1 / row[:, number]
    return Column(variance * (regressions.linear[:count, number] - jnp.sum(row * others, axis=1)), variance)


def reflect(noise: Noise, regressions: Regressions, variance: Array, coefficients: Array) -> Array:
    """Draw new coefficients [m, k], under independent normal priors with these variances [m, k], which may be zero.

    The draw is overrelaxed (Adler 1981): it tends to lie on the other side of the conditional mean from the old value,
    which doubles the speed along a ridge.
    """
    count, size = variance.shape
    free = variance > 0
    precision = regressions.precision[:count] + jnp.eye(size)[None] / jnp.where(free, variance, 1)[:, None]
    linear = (1 - _AUTOCORRELATION) * regressions.linear[:count]
    normals = (1 - _AUTOCORRELATION**2) ** 0.5 * noise.normal(count, size)
    return _AUTOCORRELATION * coefficients + dense_normal.draw_restricted(precision, linear, free, normals)
