"""Control over how JAX traces a computation."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import lax

Output = TypeVar("Output")


def without_gradient(compute: Callable[[], Output]) -> Output:
    """Run a computation with everything that it closes over held constant, even inside a user's function.

    Stopping the gradient of its result isn't enough: JAX would still differentiate its loops, or refuse to.
    """
    traced, shapes = jax.make_jaxpr(compute, return_shape=True)()
    found = jax.core.eval_jaxpr(traced.jaxpr, lax.stop_gradient(traced.consts))
    return jax.tree.unflatten(jax.tree.structure(shapes), found)
