"""Independent streams of random numbers from one seed."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.errors import require_count


def seed_words(seed: int, *stream: int) -> np.ndarray:
    """Return two random 32-bit words [2] for a seed of any size. Each `stream` gets independent ones."""
    return np.random.SeedSequence(require_count("seed", seed, least=0), spawn_key=stream).generate_state(2)


def as_key(words: np.ndarray | Array) -> Array:
    """Return the JAX key that is made of two words [2]. This works inside a program."""
    return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")


def sweep_key(words: Array, number: Array | int) -> Array:
    """Return the key of the sweep with this number, in the chain that has these two words."""
    # Threefry is a block cipher: keys that differ in any way give independent streams.
    return as_key(words + np.array([0, 1], np.uint32) * jnp.uint32(number))
