"""Normal vectors with a dense precision matrix Q and the mean Q^-1 linear."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from svjax.runtime import linalg


def factor(precision: Array) -> Array:
    """Return the lower triangular root of Q [..., k, k]. It is NaN if rounding has left Q indefinite."""
    return linalg.cholesky(precision)


def forward(root: Array, terms: Array) -> Array:
    """Return root^-1 terms, for a lower triangular root [..., k, k] and vectors [..., k]."""
    return linalg.solve_lower(root, terms[..., None])[..., 0]


def backward(root: Array, terms: Array) -> Array:
    """Return root'^-1 terms, for a lower triangular root [..., k, k] and vectors [..., k]."""
    return linalg.solve_lower(root, terms[..., None], transposed=True)[..., 0]


def draw(root: Array, linear: Array, z: Array) -> Array:
    """Turn a standard normal z [..., k] into a draw of the vector, given the root of its Q and its linear term."""
    return backward(root, forward(root, linear) + z)


def restricted(precision: Array, used: ArrayLike) -> Array:
    """Return Q, in its own shape, with the entries that aren't `used` [..., k] made independent standard normals."""
    used = jnp.asarray(used)
    identity = jnp.broadcast_to(jnp.eye(used.shape[-1], dtype=precision.dtype), precision.shape)
    return jnp.where(used[..., None] & used[..., None, :], precision, identity)


def draw_restricted(precision: Array, linear: Array, used: ArrayLike, z: Array) -> Array:
    """Turn a standard normal z [..., k] into a draw in which the entries that aren't `used` are held at zero."""
    return jnp.where(used, draw(factor(restricted(precision, used)), jnp.where(used, linear, 0), z), 0)
