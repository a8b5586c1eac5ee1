"""Gaussian vectors with a tridiagonal precision matrix, in O(T).

The density is proportional to exp(-x'Qx / 2 + linear'x), so the mean is Q^-1 linear.

Examples:
    >>> import jax, jax.numpy as jnp
    >>> gaussian = factor(jnp.full(5, 2.0), jnp.full(4, -1.0), jnp.ones(5))
    >>> [round(float(value), 3) for value in mean(gaussian)]
    [2.5, 4.0, 4.5, 4.0, 2.5]
    >>> sample(jax.random.key(0), gaussian).shape
    (5,)
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from svjax.kernels._arrays import as_float, lagged, leading, like, sum_logs
from svjax.kernels._recurrence import eliminate, linear_recurrence
from svjax.runtime import meshes

__all__ = ["Gaussian", "colour", "factor", "log_determinant", "mean", "sample", "variance", "whiten"]


class Gaussian(NamedTuple):
    """A Gaussian vector, as the backward recursion `x[t] = intercept[t] + slope[t] x[t + 1] + scale[t] z[t]`.

    Here z is standard normal. The recursion is equivalent to the Cholesky factor of the precision. `factor` makes it.

    Attributes:
        intercept: The intercepts [T] of the recursion.
        slope: The coefficients [T] on the next entry. The last one is zero.
        scale: The standard deviation [T] of each entry given the next.
    """

    intercept: Array
    slope: Array
    scale: Array


@meshes.on_any_mesh
def factor(diagonal: ArrayLike, off_diagonal: ArrayLike, linear: ArrayLike) -> Gaussian:
    """Factor a positive definite tridiagonal precision Q.

    Args:
        diagonal: The diagonal of Q [T]. The result has its dtype.
        off_diagonal: The entries beside the diagonal [T - 1], or one number for them all.
        linear: The linear term of the log density [T], or one number for every entry.

    Returns:
        The Gaussian with precision Q and mean Q^-1 linear, which the other functions here take.
    """
    diagonal = as_float(diagonal)
    coupling = jnp.pad(-like(off_diagonal, diagonal[1:]), (0, 1))
    inverse_pivot, reduced = eliminate(diagonal, lagged(coupling), like(linear, diagonal))
    return Gaussian(reduced * inverse_pivot, coupling * inverse_pivot, jnp.sqrt(inverse_pivot))


@meshes.on_any_mesh
def colour(gaussian: Gaussian, z: Array) -> Array:
    """Map a standard normal vector to a draw from the Gaussian.

    Args:
        gaussian: The Gaussian, from `factor`.
        z: A standard normal vector [T].

    Returns:
        The draw x [T].
    """
    return linear_recurrence(gaussian.slope, gaussian.intercept + gaussian.scale * z, reverse=True)


def whiten(gaussian: Gaussian, x: Array) -> Array:
    """Map a draw from the Gaussian to a standard normal vector. This is the inverse of `colour`.

    Args:
        gaussian: The Gaussian, from `factor`.
        x: The draw [T].

    Returns:
        The standard normal vector z [T].
    """
    return (x - gaussian.intercept - gaussian.slope * leading(x)) / gaussian.scale


@meshes.on_any_mesh
def sample(key: Array, gaussian: Gaussian) -> Array:
    """Draw one vector from the Gaussian.

    Args:
        key: A JAX random key.
        gaussian: The Gaussian, from `factor`.

    Returns:
        The draw x [T].
    """
    return colour(gaussian, jax.random.normal(key, gaussian.scale.shape, gaussian.scale.dtype))


@meshes.on_any_mesh
def mean(gaussian: Gaussian) -> Array:
    """Return the Gaussian's mean.

    Args:
        gaussian: The Gaussian, from `factor`.

    Returns:
        The vector x [T] that solves Q x = linear.
    """
    return linear_recurrence(gaussian.slope, gaussian.intercept, reverse=True)


@meshes.on_any_mesh
def variance(gaussian: Gaussian) -> Array:
    """Return the Gaussian's marginal variances.

    Args:
        gaussian: The Gaussian, from `factor`.

    Returns:
        The diagonal [T] of Q^-1.
    """
    return linear_recurrence(gaussian.slope**2, gaussian.scale**2, reverse=True)


def log_determinant(gaussian: Gaussian) -> Array:
    """Return the log determinant of the Gaussian's precision.

    Args:
        gaussian: The Gaussian, from `factor`.

    Returns:
        The scalar log det Q.
    """
    return -2 * sum_logs(gaussian.scale)
