"""Random numbers for the samplers' inner loops.

This is JAX's own Threefry generator with its rounds unrolled. On a CPU `jax.random` runs the rounds
as a loop, which is several times slower and slower to compile. Variates have 23 random bits, like
JAX's float32 ones, whatever dtype they are returned in.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
# jax.random counts from zero in this word, so these streams never repeat its numbers.
_FIRST_STREAM = 0x5F000000


@jax.jit
def threefry(key: Array, high: ArrayLike, low: ArrayLike) -> tuple[Array, Array]:
    """Return two random words for the counter words `high` and `low`, by Threefry-2x32-20 (Salmon et al. 2011)."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    a, b = jnp.broadcast_arrays(schedule[0] + high, schedule[1] + low)
    for block in range(5):
        for bits in _ROTATIONS[block % 2]:
            a = lax.add(a, b)
            left = lax.shift_left(b, np.uint32(bits))
            b = lax.bitwise_xor(a, lax.bitwise_or(left, lax.shift_right_logical(b, np.uint32(32 - bits))))
        a = lax.add(a, schedule[(block + 1) % 3])
        b = lax.add(b, schedule[(block + 2) % 3] + np.uint32(block + 1))
    return a, b


class Noise:
    """Independent arrays of variates from one key: each call takes the next stream.

    The streams are counted while tracing, so draw outside any `lax` loop and index inside it.
    """

    def __init__(self, key: Array, dtype: DTypeLike) -> None:
        words = jax.random.key_data(key)
        words = jnp.pad(words, (0, words.size % 2))
        self._key = words[:2]
        # A longer key is hashed down to two words. Its halves may be equal, so they can't be merely combined.
        for place in range(2, words.size, 2):
            self._key = jnp.stack(threefry(self._key, words[place], words[place + 1]))
        self._dtype = dtype
        self._stream = _FIRST_STREAM
        # XLA recomputes a chain of cheap operations in each of its users, but never repeats a
        # division. Dividing by a one that it can't see through makes it generate each array once.
        self._one = ((self._key[0] | 1) & 1).astype(np.float32)

    def _open_unit(self, shape: tuple[int, ...]) -> Array:
        """Return the next stream as float32 variates strictly between 0 and 1."""
        self._stream += 1
        counter = lax.iota(np.uint32, math.prod(shape))
        bits, _ = threefry(self._key, np.uint32(self._stream), counter)
        return (((bits >> 9).astype(np.int32).astype(np.float32) + 0.5) * 2.0**-23).reshape(shape)

    def uniform(self, *shape: int) -> Array:
        """Draw uniform variates of this shape, which are never 0 or 1."""
        return (self._open_unit(shape) / self._one).astype(self._dtype)

    def normal(self, *shape: int) -> Array:
        """Draw standard normal variates of this shape."""
        return (normal_quantile(self._open_unit(shape) / self._one) / self._one).astype(self._dtype)


def normal_quantile(uniform: Array) -> Array:
    """Turn the variates of `Noise.uniform` into standard normal ones."""
    single = uniform.astype(np.float32)
    return (math.sqrt(2) * lax.erf_inv(2 * single - 1)).astype(uniform.dtype)
