"""The recurrences of `kernels.banded`, in a form that `vmap` runs over all series laid end to end.

On a CPU a loop over one number is native, and one over several pays a dispatch for each operation. No recurrence
carries anything past the end of its series, where the slope is zero, so long as its numbers are finite.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from svjax.kernels import banded
from svjax.kernels._arrays import lagged
from svjax.kernels._recurrence import linear_recurrence

Output = TypeVar("Output")


def _end_to_end(function: Callable[..., Output]) -> Callable[..., Output]:
    joined = custom_vmap(function)

    @joined.def_vmap
    def _(count: int, batched: list[Any], *arguments: Any) -> tuple[Output, Any]:
        def flat(array: Array, is_batched: bool) -> Array:
            return array.ravel() if is_batched else jnp.tile(array, count)

        # Without the barrier, the kernels that make the arguments would divide to find each entry's series and date.
        found = joined(*jax.tree.map(flat, lax.optimization_barrier(list(arguments)), batched))
        return jax.tree.map(lambda array: array.reshape(count, -1), found), jax.tree.map(lambda _: True, found)

    return joined


@_end_to_end
def _factor(diagonal: Array, off_diagonal: Array, linear: Array) -> banded.Gaussian:
    return banded.factor(diagonal, off_diagonal[:-1], linear)


def factor(diagonal: Array, off_diagonal: Array, linear: Array) -> banded.Gaussian:
    """`banded.factor`. Absurd parameters, whose own density rules them out, give some finite law."""
    usable = jnp.isfinite(diagonal[0] + linear[0]) & (diagonal[0] > 0)
    off_diagonal = jnp.pad(off_diagonal, (0, 1))
    return _factor(jnp.where(usable, diagonal, 1), jnp.where(usable, off_diagonal, 0), jnp.where(usable, linear, 0))


@_end_to_end
def pull_back(law: banded.Gaussian, gradient: Array) -> Array:
    """A gradient in the path as one in its whitened value."""
    return law.scale * linear_recurrence(lagged(law.slope), gradient)


colour, variance = _end_to_end(banded.colour), _end_to_end(banded.variance)
