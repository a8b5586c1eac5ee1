"""Sorting and resampling for the particle filters, in the forms that XLA runs fastest."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.kernels._arrays import lagged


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


def _count_below(edges: Array, offset: Array, count: int) -> Array:
    """For each of so many evenly spaced points j + offset, the number of rising edges below it."""
    first = jnp.floor(lax.stop_gradient(edges) + 1 - offset).astype(jnp.int32)
    return running_sum(jnp.zeros(count, jnp.int32).at[first].add(1, mode="drop", wrap_negative_indices=False))


def systematic(h: Array, weight: Array, offset: Array) -> Array:
    """Systematic resampling."""
    total = running_sum(weight)
    return _take(h, jnp.minimum(_count_below(total * (h.size / total[-1]), offset, h.size), h.size - 1))


def continuous(h: Array, weight: Array, offset: Array) -> Array:
    """Invert the distribution function that joins the sorted particles at the middles of their weights."""
    total = running_sum(weight)
    middle = (total - 0.5 * weight) * (h.size / total[-1])
    below = _count_below(middle, offset, h.size)
    low, high = jnp.maximum(below - 1, 0), jnp.minimum(below, h.size - 1)
    left, gap = _take(middle, low), _take(middle, high) - _take(middle, low)
    share = jnp.where(gap > 0, (jnp.arange(h.size, dtype=h.dtype) + offset - left) / jnp.where(gap > 0, gap, 1), 0)
    return _take(h, low) + share * (_take(h, high) - _take(h, low))


# In cells: the kernel's scale, and the room for its tails beyond the outermost particles.
_BANDWIDTH, _MARGIN = 0.7, 5
_LARGEST_BEND = 0.02


def _smoother(nodes: int) -> tuple[np.ndarray, float]:
    """The matrix from masses on nodes to a distribution function on cells' edges, and the variance that it adds."""
    edges = np.arange(nodes + 2 * _MARGIN + 1) - _MARGIN - 0.5
    below = 0.5 * np.tanh(
        0.5 * (edges[:, None] - np.arange(nodes)) / _BANDWIDTH
    )  # A logistic kernel, whose tails leave no gaps.
    # Binning adds 1/6, and evening out within cells another 1/6.
    return (below - below[0]) / (below[-1] - below[0]), (math.pi * _BANDWIDTH) ** 2 / 3 + 1 / 3


def binned(h: Array, weight: Array, offset: Array) -> Array:
    """Continuous resampling without a sort: bin the weights on a grid, smooth them, and invert that distribution.

    Smoothing keeps the derivatives from growing over the dates. The new particles, which are in rising order, are
    drawn together again to undo the variance that it adds (Liu and West 2001).
    """
    nodes = max(8, round(3 * math.sqrt(h.size)))
    low = jnp.min(h)
    spacing = jnp.maximum(jnp.max(h) - low, 1e-12) / (nodes - 1.01)
    place = (h - low) * (1 / spacing)
    cell = lax.stop_gradient(place).astype(jnp.int32)
    share = place - cell.astype(h.dtype)
    # As a complex number, a particle's shares of its two nodes take one fast scatter.
    shares = lax.complex(weight * (1 - share), weight * share)
    sums = jnp.zeros(nodes, shares.dtype).at[cell].add(shares, mode="clip", wrap_negative_indices=False)
    mass = sums.real + lagged(sums.imag)

    smoother, added_variance = _smoother(nodes)
    powers = np.arange(nodes) ** np.arange(4)[:, None]
    (total, first, second, third), below = jnp.split(np.vstack([powers, smoother]).astype(h.dtype) @ mass, [4])
    mean = first / total
    variance = jnp.maximum(second / total - mean**2, 1e-6)
    skewness = (third / total - mean * (3 * variance + mean**2)) / variance**1.5

    edges = below * (h.size / total)
    cell = _count_below(edges[1:-1], offset, h.size)
    left, right = _take(edges, cell), _take(edges, cell + 1)
    within = (jnp.arange(h.size, dtype=h.dtype) + offset - left) / jnp.maximum(right - left, 1e-6)
    drawn = cell.astype(h.dtype) + within - (_MARGIN + 0.5)
    standard = (drawn - mean) * lax.rsqrt(variance + added_variance)
    # Cornish and Fisher's first term restores the skewness, as far as that keeps the particles' order.
    lost = skewness * (1 - (variance / (variance + added_variance)) ** 1.5)
    bend = _LARGEST_BEND * jnp.tanh(lost / (6 * _LARGEST_BEND))
    return low + spacing * (mean + jnp.sqrt(variance) * (standard + bend * (standard**2 - 1)))
