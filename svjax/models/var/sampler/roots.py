"""The exact draw of the roots that make Student-t errors normal."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels._noise import Noise
from svjax.volatility.special import quick_log
from svjax.volatility.tails import root_of


def draw_gamma(key: Array, shape: Array) -> Array:
    """Gamma variates of shapes over one (Marsaglia and Tsang 2000). `jax.random.gamma` loops over each of them."""
    centre = shape - 1 / 3

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        number, found = carry
        noise = Noise(jax.random.fold_in(key, number), shape.dtype)
        z, uniform = noise.normal(*shape.shape), noise.uniform(*shape.shape)
        cube = (1 + z * lax.rsqrt(9 * centre)) ** 3
        taken = quick_log(uniform) < 0.5 * z**2 + centre * (1 - cube + quick_log(cube))
        return number + 1, jnp.where(taken & (found == 0), centre * cube, found)

    start = jnp.zeros((), jnp.int32), jnp.where(shape > 1, jnp.zeros_like(shape), jnp.nan)
    return lax.while_loop(lambda carry: jnp.any(carry[1] == 0), attempt, start)[1]


def draw_roots(key: Array, nu: Array, errors: Array) -> Array:
    """The roots [n, T], given the errors and their degrees of freedom [n, 1]."""
    return root_of(nu, jnp.sqrt(2 * draw_gamma(key, jnp.broadcast_to((nu + 1) / 2, errors.shape))), errors)
