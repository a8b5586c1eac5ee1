"""Sorting and resampling for the particle filters, in the forms that XLA runs fastest.

Each resampler takes particles h [N], their weights [N] on any scale and one uniform variate `offset`. It returns N
equally weighted particles.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.kernels._arrays import lagged
from svjax.kernels._recurrence import is_associative
from svjax.runtime import meshes

_BANDWIDTH = 0.7  # The scale of the kernel that smooths binned weights, in cells.
_MARGIN = 5  # The cells that hold the kernel's tails, beyond the outermost particle on each side.
# The range that is assumed for particles that are all equal. The square of a cell is still within a float32's range.
_LEAST_RANGE = 1e-15
_LARGEST_BEND = 0.02  # A larger correction of the skewness could change the particles' order.


def _flip(bits: Array) -> Array:
    """Turn a float's bits into an integer with the same order, or back."""
    return jnp.where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


def _as_integers(values: Array) -> Array:
    """Return integers that have the same order as the floats."""
    return _flip(lax.bitcast_convert_type(values, np.dtype(f"int{8 * values.dtype.itemsize}")))


@jax.custom_jvp
def ordered(values: Array) -> Array:
    """Sort values [N] into rising order. They go as integers, which XLA sorts four times as fast as floats."""
    return lax.bitcast_convert_type(_flip(lax.sort(_as_integers(values), is_stable=False)), values.dtype)


@ordered.defjvp
def _ordered_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (values,) = primals
    (tangent,) = tangents
    if values.dtype == jnp.float64:
        # Each value's index is packed into its lowest bits. Values that differ only there are practically equal.
        mask = (1 << values.size.bit_length()) - 1
        order = lax.sort(_as_integers(values) & ~mask | jnp.arange(values.size), is_stable=False) & mask
    else:
        order = jnp.argsort(values)
    return take(values, order), take(tangent, order)


def take(values: Array, index: Array) -> Array:
    """Return values[..., index], without the cost of checking the indices."""
    return values.at[..., index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _sum_in_turn(values: Array) -> Array:
    """Return the cumulative sums of values [N] by a loop."""

    def add(total: Array, value: Array) -> tuple[Array, Array]:
        total += value
        return total, total

    return meshes.scan(add, jnp.zeros((), values.dtype), values)[1]


def running_sum(values: Array) -> Array:
    """Return the cumulative sums of values [N], in the form that suits the device for which they are compiled.

    On a CPU a loop is several times as fast as `jnp.cumsum`. On a GPU each of its turns would launch kernels.
    """
    if is_associative():
        return jnp.cumsum(values)
    return lax.platform_dependent(values, cpu=_sum_in_turn, default=jnp.cumsum)


def _count_below(edges: Array, offset: Array, count: int) -> Array:
    """Count the rising edges that lie below each of the points j + offset, for j from 0 to `count` - 1."""
    first = jnp.floor(lax.stop_gradient(edges) + 1 - offset).astype(jnp.int32)
    return running_sum(jnp.zeros(count, jnp.int32).at[first].add(1, mode="drop", wrap_negative_indices=False))


def ancestors(weight: Array, offset: Array) -> Array:
    """Resample systematically: return the indices [N] of the particles at evenly spaced points of the total weight."""
    total = running_sum(lax.stop_gradient(weight))
    return jnp.minimum(_count_below(total * (weight.size / total[-1]), offset, weight.size), weight.size - 1)


def continuous(h: Array, weight: Array, offset: Array) -> Array:
    """Resample sorted particles by inverting the distribution function that joins the middles of their weights."""
    total = running_sum(weight)
    middle = (total - 0.5 * weight) * (h.size / total[-1])
    below = _count_below(middle, offset, h.size)
    low = jnp.maximum(below - 1, 0)
    high = jnp.minimum(below, h.size - 1)
    left = take(middle, low)
    gap = take(middle, high) - take(middle, low)
    share = jnp.where(gap > 0, (jnp.arange(h.size, dtype=h.dtype) + offset - left) / jnp.where(gap > 0, gap, 1), 0)
    return take(h, low) + share * (take(h, high) - take(h, low))


def _smoother(nodes: int) -> tuple[np.ndarray, float]:
    """Return the matrix from masses on nodes to a distribution function on cells' edges, and the variance it adds."""
    edges = np.arange(nodes + 2 * _MARGIN + 1) - _MARGIN - 0.5
    # The kernel is logistic, because its tails leave no gaps.
    below = 0.5 * np.tanh(0.5 * (edges[:, None] - np.arange(nodes)) / _BANDWIDTH)
    # Beside the kernel's own variance, binning adds 1/6, and evening out within cells another 1/6.
    added_variance = (math.pi * _BANDWIDTH) ** 2 / 3 + 1 / 3
    return (below - below[0]) / (below[-1] - below[0]), added_variance


def binned(h: Array, weight: Array, offset: Array) -> Array:
    """Resample continuously without a sort: bin the weights on a grid, smooth them, and invert that distribution.

    Smoothing keeps the derivatives from growing over the dates. The new particles, which are in rising order, are
    drawn together again to undo the variance that it adds (Liu and West 2001).
    """
    nodes = max(8, round(3 * math.sqrt(h.size)))
    low = jnp.min(h)
    spacing = jnp.maximum(jnp.max(h) - low, _LEAST_RANGE) / (nodes - 1.01)
    place = (h - low) * (1 / spacing)
    cell = lax.stop_gradient(place).astype(jnp.int32)
    share = place - cell.astype(h.dtype)
    # As a complex number, a particle's shares of its two nodes take one fast scatter.
    shares = lax.complex(weight * (1 - share), weight * share)
    sums = jnp.zeros(nodes, shares.dtype).at[cell].add(shares, mode="clip", wrap_negative_indices=False)
    mass = sums.real + lagged(sums.imag)

    # One product gives the first moments of the masses and their smoothed distribution function.
    smoother, added_variance = _smoother(nodes)
    powers = np.arange(nodes) ** np.arange(4)[:, None]
    product = jnp.matmul(np.vstack([powers, smoother]).astype(h.dtype), mass, precision="highest")
    (total, first, second, third), below = jnp.split(product, [4])
    mean = first / total
    variance = jnp.maximum(second / total - mean**2, 1e-6)
    skewness = (third / total - mean * (3 * variance + mean**2)) / variance**1.5

    edges = below * (h.size / total)
    cell = _count_below(edges[1:-1], offset, h.size)
    left = take(edges, cell)
    right = take(edges, cell + 1)
    within = (jnp.arange(h.size, dtype=h.dtype) + offset - left) / jnp.maximum(right - left, 1e-6)
    drawn = cell.astype(h.dtype) + within - (_MARGIN + 0.5)
    standard = (drawn - mean) * lax.rsqrt(variance + added_variance)
    # Cornish and Fisher's first term restores the skewness, as far as that keeps the particles' order.
    lost = skewness * (1 - (variance / (variance + added_variance)) ** 1.5)
    bend = _LARGEST_BEND * jnp.tanh(lost / (6 * _LARGEST_BEND))
    return low + spacing * (mean + jnp.sqrt(variance) * (standard + bend * (standard**2 - 1)))
