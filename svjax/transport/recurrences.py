"""The recurrences over dates that the transport moves need, in a plain form and in one for batches of series.

On a CPU, XLA compiles a loop over one number to native code, but a loop over a vector pays a dispatch for each
operation. So under `vmap` the recurrences of `END_TO_END` run once over all series, laid end to end. No series passes
anything to the next, so long as its numbers are finite, because its last slope is zero. A GPU keeps the series side by
side, so that the number of kernel launches doesn't grow with the number of series.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from svjax.kernels import banded
from svjax.kernels._recurrence import linear_recurrence

Output = TypeVar("Output")


class Recurrences(NamedTuple):
    """One implementation of the like-named functions of `kernels.banded`, and of `linear_recurrence` as `forward`."""

    factor: Callable[[Array, Array, Array], banded.Gaussian]
    colour: Callable[[banded.Gaussian, Array], Array]
    mean: Callable[[banded.Gaussian], Array]
    variance: Callable[[banded.Gaussian], Array]
    forward: Callable[[Array, Array], Array]


def _end_to_end(function: Callable[..., Output]) -> Callable[..., Output]:
    """Make `vmap` on a CPU call a function of arrays [T] once, on the series of the whole batch joined together."""
    joined = custom_vmap(lambda *arguments: function(*arguments))

    @joined.def_vmap
    def _(count: int, batched: list[Any], *arguments: Any) -> tuple[Output, Any]:
        def flat(array: Array, is_batched: bool) -> Array:
            return array.ravel() if is_batched else jnp.tile(array, count)

        def as_one(*arguments: Any) -> Output:
            # Without the barrier, the arguments' kernels would divide to find each entry's series and date.
            found = joined(*jax.tree.map(flat, lax.optimization_barrier(list(arguments)), batched))
            return jax.tree.map(lambda array: array.reshape(count, -1), found)

        side_by_side = jax.vmap(function, jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched)))
        found = lax.platform_dependent(*arguments, cpu=as_one, default=side_by_side)
        return found, jax.tree.map(lambda _: True, found)

    return joined


@_end_to_end
def _factor_padded(diagonal: Array, off_diagonal: Array, linear: Array) -> banded.Gaussian:
    return banded.factor(diagonal, off_diagonal[:-1], linear)


def _factor_end_to_end(diagonal: Array, off_diagonal: Array, linear: Array) -> banded.Gaussian:
    """Factor a tridiagonal precision. Invalid parameters, which are rejected anyway, give an arbitrary finite law."""
    usable = jnp.isfinite(diagonal[0] + linear[0]) & (diagonal[0] > 0)
    off_diagonal = jnp.where(usable, jnp.pad(off_diagonal, (0, 1)), 0)
    return _factor_padded(jnp.where(usable, diagonal, 1), off_diagonal, jnp.where(usable, linear, 0))


PLAIN = Recurrences(banded.factor, banded.colour, banded.mean, banded.variance, linear_recurrence)
END_TO_END = Recurrences(
    _factor_end_to_end,
    _end_to_end(banded.colour),
    _end_to_end(banded.mean),
    _end_to_end(banded.variance),
    _end_to_end(linear_recurrence),
)
