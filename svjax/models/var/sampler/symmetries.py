"""Joint moves of a free B and the log variances that keep the likelihood, so that only the priors decide them."""

import jax
import jax.numpy as jnp
from jax import Array

from svjax.kernels._lattice import draw_shift
from svjax.kernels._noise import Noise
from svjax.transport.metropolis import acceptance
from svjax.volatility.densities import innovations
from svjax.volatility.params import Params
from svjax.volatility.special import quick_log


def draw_shifts(
    noise: Noise, impact: Array, params: Params, h: Array, prior_mean: Array, prior_precision: Array
) -> Array:
    """Draw the d [n] to add to each shock's log variances h [n, T], while its row of B is multiplied by exp(d / 2).

    Given either of the two, the other can barely move. The prior's mean and precision [n, n] are those of B.
    """

    def shift(uniforms: Array, row: Array, params: Params, h: Array, mean: Array, precision: Array) -> Array:
        surprise, slope = jax.jvp(lambda h: innovations(params, h), (h,), (jnp.ones_like(h),))

        def log_density(d: Array) -> Array:
            size = jnp.exp(d / 2)
            of_row = size * (jnp.sum(precision * row * mean) - 0.5 * size * jnp.sum(precision * row**2))
            return of_row + d * (0.5 * row.size - jnp.sum(slope * surprise) - 0.5 * d * jnp.sum(slope**2))

        return draw_shift(uniforms, log_density)

    return jax.vmap(shift)(noise.uniform(len(h), 3), impact, params, h, prior_mean, prior_precision)


def allow_for_floor(noise: Noise, d: Array, shocks: Array, variances: Array, floor: Array, active: Array) -> Array:
    """Accept or refuse each shift d [n], and return the shifts with zero for those refused.

    The variances' floor [n] doesn't shift, which matters only if a shock is near it.

    Args:
        shocks, variances: The shocks [n, T], and their variances without the floor, before the shift.
        active: One for the dates [T] that count, and zero for padding.
    """
    old = variances + floor[:, None]
    new = variances + (floor * jnp.exp(-d))[:, None]
    log_ratio = 0.5 * (quick_log(old / new) + shocks**2 * (1 / old - 1 / new)) @ active
    return jnp.where(noise.uniform(d.size) < acceptance(log_ratio), d, 0)


def relabel(noise: Noise, impact: Array, pull: Array) -> tuple[Array, Array]:
    """Let pairs of shocks swap places and every shock change sign. Return the shocks' new order [n], and the new B.

    Args:
        pull: The diagonal [n] of the prior's precision times its mean. All else in the prior is the same for each row.
    """
    size = len(impact)
    place = jnp.arange(size)
    uniforms = noise.uniform(2 * size + 1)
    # A random reflection of the places pairs them off.
    partner = ((size * uniforms[-1]).astype(place.dtype) - place) % size

    def either_sign(rows: Array) -> Array:
        return jnp.logaddexp(pull * impact[rows, place], -pull * impact[rows, place])

    gain = either_sign(partner) - either_sign(place)
    order = jnp.where(uniforms[jnp.minimum(place, partner)] < jax.nn.sigmoid(gain + gain[partner]), partner, place)
    keeps_sign = uniforms[size:-1] < jax.nn.sigmoid(2 * pull * impact[order, place])
    return order, jnp.where(keeps_sign[:, None], impact[order], -impact[order])
