"""The loadings and constants given the factors, and the variances of the loadings' normal-gamma prior.

The coefficients [m, k] are each series' loadings, followed by its constant if the model has one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from svjax.kernels._noise import Noise
from svjax.model.factor_priors import SHRINKAGE_SHAPE

_ROUNDS, _WALK_STEP = 3, 3.0
# Proposals of tau from a power law end here. None is smaller than the least, below which the prior has 1e-10.
_LARGEST_PROPOSAL, LEAST_TAU = 2.0, 1e-100


class Regressions(NamedTuple):
    """Each series' likelihood of its coefficients b: exp(linear'b - b' precision b / 2), with [m, k, k] and [m, k]."""

    precision: Array
    linear: Array


def regress(x: Array, weight: Array, target: Array) -> Regressions:
    """Weighted regressions of each target [m, T] on x [k, T]."""
    products = (x[:, None] * x[None]).reshape(-1, x.shape[1])
    return Regressions((weight @ products.T).reshape(-1, len(x), len(x)), (weight * target) @ x.T)


def draw_normal(precision: Array, linear: Array, free: Array, normals: Array) -> Array:
    """A draw [..., k] from the normal law with this precision and linear term, whose other entries are held at 0."""
    both = free[..., :, None] & free[..., None, :]
    root = jnp.linalg.cholesky(jnp.where(both, precision, jnp.broadcast_to(jnp.eye(free.shape[-1]), both.shape)))
    whitened = solve_triangular(root, jnp.where(free, linear, 0)[..., None], lower=True) + normals[..., None]
    return jnp.where(free, solve_triangular(root, whitened, lower=True, trans="T")[..., 0], 0)


def draw(noise: Noise, regressions: Regressions, variance: Array, free: Array) -> Array:
    """The coefficients, under independent normal priors with these variances."""
    precision = regressions.precision + jnp.eye(free.shape[1])[None] / variance[:, None]
    return draw_normal(precision, regressions.linear, free, noise.normal(*free.shape))


def log_pooling(tau: Array, free: Array) -> Array:
    """What each series' lambda, integrated out, adds to the log density of its variances tau [m, r].

    The rest is (shape - 1) log tau for each.
    """
    total = jnp.sum(tau, axis=1, where=free)
    return -(1 + SHRINKAGE_SHAPE * jnp.sum(free, axis=1)) * jnp.log1p(0.5 * SHRINKAGE_SHAPE * total)


def update_shrinkage(
    noise: Noise, regressions: Regressions, coefficients: Array, tau: Array, unit: Array, free: Array
) -> tuple[Array, Array]:
    """Move each tau [m, r] with its loading integrated out, and redraw that loading, whose variance is unit tau.

    Given the loading, a tau near zero would take hundreds of sweeps to leave.
    """
    count, factors = tau.shape
    normals, uniforms = noise.normal(_ROUNDS * factors, 2, count), noise.uniform(_ROUNDS * factors, 3, count)

    def update(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (coefficients, tau), column = carry, number % factors
        (step, normal), (choice, place, test) = normals[number], uniforms[number]
        row, old = regressions.precision[:, column], tau[:, column]
        precision, others = row[:, column], coefficients.at[:, column].set(0)
        linear = regressions.linear[:, column] - jnp.sum(row * others, axis=1)

        def log_density(own: Array) -> Array:
            """That of tau, over the power law."""
            evidence = linear**2 / (precision + 1 / (unit * own)) - jnp.log1p(unit * own * precision)
            return 0.5 * evidence + log_pooling(tau.at[:, column].set(own), free)

        walks = choice < 0.5
        new = jnp.where(walks, old * jnp.exp(_WALK_STEP * step), _LARGEST_PROPOSAL * place ** (1 / SHRINKAGE_SHAPE))
        gain = log_density(new) - log_density(old) + jnp.where(walks, SHRINKAGE_SHAPE * _WALK_STEP * step, 0)
        new = jnp.where((walks | (old < _LARGEST_PROPOSAL)) & (new > LEAST_TAU) & (jnp.log(test) < gain), new, old)
        variance = 1 / (precision + 1 / (unit * new))
        loading = jnp.where(free[:, column], variance * linear + jnp.sqrt(variance) * normal, 0)
        return coefficients.at[:, column].set(loading), tau.at[:, column].set(new)

    return lax.fori_loop(0, _ROUNDS * factors, update, (coefficients, tau))
