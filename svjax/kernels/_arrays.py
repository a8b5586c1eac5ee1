"""Small array helpers that the kernels share."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_GROUP = 8


def as_float(values: ArrayLike) -> Array:
    """The values as a floating-point array, keeping their precision if they have one."""
    array = jnp.asarray(values)
    return array.astype(jnp.result_type(array, float))


def like(values: ArrayLike, template: Array) -> Array:
    """The values with the template's shape and dtype."""
    return jnp.broadcast_to(jnp.asarray(values, template.dtype), template.shape)


def lagged(values: Array, first: ArrayLike = 0.0) -> Array:
    """Entry t holds values[t - 1]."""
    return jnp.pad(values[:-1], (1, 0), constant_values=first)


def leading(values: Array, last: ArrayLike = 0.0) -> Array:
    """Entry t holds values[t + 1]."""
    return jnp.pad(values[1:], (0, 1), constant_values=last)


def sum_logs(values: Array) -> Array:
    """The sum of the logs of positive values between 1e-38 and 1e38."""
    # A double's log is slow on a CPU, and its range holds a product of eight such values.
    if values.dtype == jnp.float64:
        padded = jnp.pad(values, (0, -values.size % _GROUP), constant_values=1.0)
        values = jnp.prod(padded.reshape(_GROUP, -1), axis=0)
    return jnp.sum(jnp.log(values))
