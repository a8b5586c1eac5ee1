"""Draw the impact matrix B, given the residuals u [n, T] and the precision [n, T] of each shock on each date.

Row i has the density |det B|^T exp(-b'Qb / 2 + linear'b), where Q adds the prior's precision to the residuals'
weighted cross products.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.kernels._noise import Noise
from svjax.models.var.sampler.coefficients import cross_products
from svjax.runtime import dense_normal, linalg, meshes

_REJECTION_TRIES = 12


def row_precisions(residuals: Array, weights: Array, prior_precision: Array) -> Array:
    """Return each row's Q [n, n, n], given the residuals [n, T], their weights [n, T] and B's prior [n, n]."""
    identity = jnp.eye(len(residuals), dtype=weights.dtype)
    return cross_products(residuals, weights) + prior_precision[:, None] * identity[None]


def draw_triangular(noise: Noise, precisions: Array) -> Array:
    """Draw a unit lower triangular B [n, n], given each row's Q [n, n, n].

    The determinant is one, so each row is a regression on the residuals before it.
    """
    size = len(precisions)
    free = np.tri(size, k=-1, dtype=bool)
    identity = jnp.eye(size, dtype=precisions.dtype)
    linear = -jnp.sum(precisions * identity[:, None], axis=2)
    return identity + dense_normal.draw_restricted(precisions, linear, free, noise.normal(size, size))


def draw_tilted(uniforms: Array, z: Array, power: Array, mean: Array, current: Array) -> Array:
    """Draw s from the density |s|^power exp(-(s - mean)^2 / 2) by rejection, with uniforms [2, tries] and z [tries].

    On each side of zero the log density is at least as concave as the standard normal's, so a unit normal at that
    side's mode is an envelope. About 70% of tries succeed. If none does, keeping the current value is still exact.
    """

    def log_density(s: Array) -> Array:
        return power * jnp.log(jnp.abs(s)) + s * (mean - 0.5 * s)

    # The product of the modes is -power, which gives the smaller one without cancellation.
    far = 0.5 * (mean + jnp.copysign(jnp.sqrt(mean**2 + 4 * power), mean))
    near = -power / far
    mode = jnp.where(uniforms[0] * (1 + jnp.exp(log_density(near) - log_density(far))) < 1, far, near)
    tries = mode + z
    taken = (tries * mode > 0) & (jnp.log(uniforms[1]) < log_density(tries) - log_density(mode) + 0.5 * z**2)
    return jnp.where(jnp.any(taken), tries[jnp.argmax(taken)], current)


def draw_free(noise: Noise, precisions: Array, linear: Array, count: Array, impact: Array) -> Array:
    """Draw each row of a free B [n, n] in turn, after Waggoner and Zha (2003).

    The determinant is proportional to the row's product with its column of B^-1. Whitened, the row is therefore
    standard normal but for its one coordinate along that column.

    Args:
        precisions, linear: Each row's Q [n, n, n] and linear term [n, n].
        count: The number T of dates.
        impact: The current B.
    """
    size = len(impact)
    roots = dense_normal.factor(precisions)
    identity = jnp.broadcast_to(jnp.eye(size, dtype=impact.dtype), roots.shape)
    whiteners = linalg.solve_lower(roots, identity)

    def move(inverse: Array, terms: tuple[Array, ...]) -> tuple[Array, Array]:
        place, old, whitener, mean, z, uniforms = terms
        column = inverse[:, place]
        axis = whitener @ column
        length = jnp.sqrt(axis @ axis)
        axis /= length
        white = mean + z[:size]
        along = draw_tilted(uniforms, z[size:], count, axis @ mean, 1 / length)
        row = (white + (along - axis @ white) * axis) @ whitener
        # The Sherman-Morrison formula updates B^-1.
        return inverse - jnp.outer(column / (along * length), (row - old) @ inverse), row

    means = jnp.sum(whiteners * linear[:, None], axis=2)
    normals = noise.normal(size, size + _REJECTION_TRIES)
    uniforms = noise.uniform(size, 2, _REJECTION_TRIES)
    _, rows = meshes.scan(move, linalg.inverse(impact), (jnp.arange(size), impact, whiteners, means, normals, uniforms))
    return rows
