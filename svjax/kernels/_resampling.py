"""Sorting and resampling for the particle filters, in the forms that XLA runs fastest."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def _flip(bits: Array) -> Array:
    """Turn a float's bits into an integer with the same order, or back."""
    return jnp.where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


def _as_integers(values: Array) -> Array:
    return _flip(lax.bitcast_convert_type(values, np.dtype(f"int{8 * values.dtype.itemsize}")))


@jax.custom_jvp
def ordered(values: Array) -> Array:
    """The values in rising order. XLA sorts integers four times as fast as floats."""
    return lax.bitcast_convert_type(_flip(lax.sort(_as_integers(values), is_stable=False)), values.dtype)


@ordered.defjvp
def _ordered_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (values,), (tangent,) = primals, tangents
    if values.dtype == jnp.float64:
        # Positions ride in the lowest bits. Values that differ only there are as good as equal.
        mask = (1 << values.size.bit_length()) - 1
        order = lax.sort(_as_integers(values) & ~mask | jnp.arange(values.size), is_stable=False) & mask
    else:
        order = jnp.argsort(values)
    return _take(values, order), _take(tangent, order)


def _take(values: Array, index: Array) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def running_sum(values: Array) -> Array:
    """The cumulative sum."""
    return lax.scan(lambda total, value: (total + value,) * 2, jnp.zeros((), values.dtype), values)[1]


def _count_below(edges: Array, offset: Array) -> Array:
    """For each of the evenly spaced points j + offset, the number of rising edges below it."""
    first = jnp.floor(lax.stop_gradient(edges) + 1 - offset).astype(jnp.int32)
    return running_sum(jnp.zeros(edges.size, jnp.int32).at[first].add(1, mode="drop", wrap_negative_indices=False))


def systematic(h: Array, total: Array, offset: Array) -> Array:
    """Systematic resampling, given the running total of the weights."""
    return _take(h, jnp.minimum(_count_below(total * (h.size / total[-1]), offset), h.size - 1))


def continuous(h: Array, weight: Array, total: Array, offset: Array) -> Array:
    """Invert the distribution function that joins the sorted particles at the middles of their weights."""
    middle = (total - 0.5 * weight) * (h.size / total[-1])
    below = _count_below(middle, offset)
    low, high = jnp.maximum(below - 1, 0), jnp.minimum(below, h.size - 1)
    left, gap = _take(middle, low), _take(middle, high) - _take(middle, low)
    share = jnp.where(gap > 0, (jnp.arange(h.size, dtype=h.dtype) + offset - left) / jnp.where(gap > 0, gap, 1), 0)
    return _take(h, low) + share * (_take(h, high) - _take(h, low))
