"""Independent streams of random numbers from one seed."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.errors import require_count


def seed_words(seed: int, *stream: int) -> np.ndarray:
    """Two random words for a seed of any size. Each `stream` gets its own."""
    return np.random.SeedSequence(require_count("seed", seed, least=0), spawn_key=stream).generate_state(2)


def as_key(words: np.ndarray | jax.Array) -> jax.Array:
    """The JAX key made of two words, inside a program."""
    return jax.random.wrap_key_data(jax.numpy.asarray(words), impl="threefry2x32")


def sweep_key(words: Array, number: Array | int) -> Array:
    """The key of a chain's sweep."""
    # Threefry is a block cipher: keys that differ in any way give independent streams.
    return as_key(words + np.array([0, 1], np.uint32) * jnp.uint32(number))
