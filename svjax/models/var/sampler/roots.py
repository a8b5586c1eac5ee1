"""The exact draw of the roots that make Student-t errors normal."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels._noise import Noise
from svjax.volatility.special import quick_log
from svjax.volatility.tails import root_of


def draw_gamma(key: Array, shape: Array) -> Array:
    """Draw a gamma variate for each of these shapes (Marsaglia and Tsang 2000). A shape of at most one gives NaN.

    All are tried at once until none is left, whereas `jax.random.gamma` loops over each of them.
    """
    centre = shape - 1 / 3

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        number, found = carry
        noise = Noise(jax.random.fold_in(key, number), shape.dtype)
        z = noise.normal(*shape.shape)
        uniform = noise.uniform(*shape.shape)
        cube = (1 + z * lax.rsqrt(9 * centre)) ** 3
        taken = quick_log(uniform) < 0.5 * z**2 + centre * (1 - cube + quick_log(cube))
        return number + 1, jnp.where(taken & (found == 0), centre * cube, found)

    # Zero marks a variate that is still to be found.
    start = jnp.zeros((), jnp.int32), jnp.where(shape > 1, jnp.zeros_like(shape), jnp.nan)
    _, found = lax.while_loop(lambda carry: jnp.any(carry[1] == 0), attempt, start)
    return found


def draw_roots(key: Array, nu: Array, errors: Array) -> Array:
    """Draw the roots [n, T], given the errors [n, T] and their degrees of freedom [n, 1]."""
    chi = jnp.sqrt(2 * draw_gamma(key, jnp.broadcast_to((nu + 1) / 2, errors.shape)))
    return root_of(nu, chi, errors)
