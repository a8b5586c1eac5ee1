"""The exact draw of the roots that make Student-t errors normal, after moves that have integrated them out.

In x = (root / mode)^(2/3), with a = nu + 1/3 and b = quadratic mode^2, a `ScaleLaw` has the log density

    a (1.5 log x - x^1.5 + 1) - b (x^1.5 - 1)^2 / 2.

Without leverage a = b, and this lies below the normal log density -4.5 a (x - 1)^2 / 2: that is Marsaglia and Tsang's
(2000) method for gamma variates. Any excess of a only lowers it, and any excess of b lowers it by (x - 1)^2 / 2 times
that excess at least. So a normal envelope serves under leverage too, and it is seldom rejected.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels._noise import Noise
from svjax.runtime import meshes
from svjax.volatility.special import quick_log
from svjax.volatility.tails import ScaleLaw

# Only a degenerate law exhausts these attempts, and its root then stays at the mode.
_MOST_ATTEMPTS = 1000


def draw_roots(key: Array, law: ScaleLaw) -> Array:
    """Draw a root for each date of the law, by rejection. `jax.random.gamma` would loop over the dates."""
    shape, dtype = law.mode.shape, law.mode.dtype
    a = law.nu + 1 / 3
    b = law.quadratic * law.mode**2
    envelope_sd = lax.rsqrt(4.5 * jnp.minimum(a, b) + jnp.maximum(b - a, 0))

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        number, found = carry
        noise = Noise(jax.random.fold_in(key, number), dtype)
        normal = noise.normal(*shape)
        x = 1 + envelope_sd * normal
        ratio = x * jnp.sqrt(x)  # Outside the support it is NaN, and so is rejected.
        log_density = a * (quick_log(ratio) - ratio + 1) - 0.5 * b * (ratio - 1) ** 2
        is_taken = quick_log(noise.uniform(*shape)) < log_density + 0.5 * normal**2
        return number + 1, jnp.where(is_taken & (found == 0), ratio, found)

    def is_unfinished(carry: tuple[Array, Array]) -> Array:
        return jnp.any(carry[1] == 0) & (carry[0] < _MOST_ATTEMPTS)

    undrawn = jnp.where(jnp.isfinite(envelope_sd), jnp.zeros(shape, dtype), 1)
    ratio = meshes.while_loop(is_unfinished, attempt, (jnp.int32(0), undrawn))[1]
    return law.mode * jnp.where(ratio == 0, 1, ratio)
