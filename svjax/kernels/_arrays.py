"""Small array helpers that the kernels share."""

from numbers import Integral

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from svjax.errors import InputError

# A double's range holds the product of this many values between 1e-38 and 1e38.
_FACTORS_PER_LOG = 8


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse an array's size that isn't a whole number known while tracing."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, and static under jit, not {value!r}.")


def as_float(values: ArrayLike) -> Array:
    """Return the values as a floating-point array, keeping their precision if they have one."""
    array = jnp.asarray(values)
    return array.astype(jnp.result_type(array, float))


def like(values: ArrayLike, template: Array) -> Array:
    """Return the values with the template's shape and dtype."""
    return jnp.broadcast_to(jnp.asarray(values, template.dtype), template.shape)


def lagged(values: Array, first: ArrayLike = 0.0) -> Array:
    """Shift values [T] one date later, so that entry t holds values[t - 1] and entry 0 holds `first`."""
    return jnp.pad(values[:-1], (1, 0), constant_values=first)


def leading(values: Array, last: ArrayLike = 0.0) -> Array:
    """Shift values [T] one date earlier, so that entry t holds values[t + 1] and the final entry holds `last`."""
    return jnp.pad(values[1:], (0, 1), constant_values=last)


def interpolate(values: Array, places: Array) -> Array:
    """Return values [N] at fractional indices, by joining neighbours with lines. Beyond the ends they are constant."""
    places = jnp.clip(places, 0, values.size - 1)
    below = places.astype(jnp.int32)
    share = places - below.astype(places.dtype)
    return values[below] + share * (values[jnp.minimum(below + 1, values.size - 1)] - values[below])


def sum_logs(values: Array) -> Array:
    """Return the sum of the logs of positive values [T] between 1e-38 and 1e38."""
    if values.dtype == jnp.float64:  # A double's log is slow on a CPU, so several values share one.
        padded = jnp.pad(values, (0, -values.size % _FACTORS_PER_LOG), constant_values=1.0)
        values = jnp.prod(padded.reshape(_FACTORS_PER_LOG, -1), axis=0)
    return jnp.sum(jnp.log(values))
