"""Simulate a built-in model or a `StateSpace`, as a pure function of a key."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from svjax.errors import InputError
from svjax.kernels._arrays import lagged, like, require_count
from svjax.kernels._recurrence import linear_recurrence
from svjax.kernels._user_model import UserModel, shifted
from svjax.runtime import meshes
from svjax.volatility.densities import advance, dynamics
from svjax.volatility.observation import require_draw
from svjax.volatility.params import Params, in_dtype
from svjax.volatility.simulation import draw_residuals, draw_roots
from svjax.volatility.state_space import StateSpace


def draw_path(key: Array, params: Params, length: int, first: Array | None = None) -> tuple[Array, Array, Array]:
    """Draw h, the normal variates z and the roots, each [length]. `first` replaces the draw of h[0]."""
    law = dynamics(params)
    normal_key, root_key = jax.random.split(key)
    z, noise = jax.random.normal(normal_key, (2, length), law.sigma.dtype)
    if first is None:  # The last noise would only move h past the end, so it is free to start the path.
        first = law.initial_mean + law.initial_sd * noise[-1]
    from_zero = advance(params, jnp.zeros_like(z), z, known=True, noise=noise)
    h = linear_recurrence(like(law.phi, z), lagged(from_zero, first))
    return h, z, draw_roots(root_key, params.nu, (length,), z.dtype)


def draw_series(key: Array, params: Params, length: int, offset: ArrayLike = 0.0) -> tuple[Array, Array]:
    """Draw the residuals y - x'b and the path h, each [length]. The log variance is h + `offset`."""
    h, z, root = draw_path(key, params, length)
    return draw_residuals(jax.random.fold_in(key, 2), params, h + offset, z / root), h


@meshes.on_any_mesh
def simulate(key: Array, params: Params | StateSpace, n: int) -> tuple[Array, Array]:
    """Draw a series and its latent states from a model.

    Args:
        key: A JAX random key.
        params: One value of a built-in model's parameters, or a `StateSpace` that has a `draw`. The result has
            the dtype of the parameters.
        n: The number of dates, which is static under `jit`. Any inputs x of a `StateSpace` need n rows.

    Returns:
        The series y, [n] or [n, k], and the states h, [n] or [n, d]. As in the other kernels, the y of a built-in model
        holds residuals: `coefficients` add no mean to it.

    Examples:
        >>> keys = jax.random.split(jax.random.key(0), 3)
        >>> y, h = jax.vmap(lambda key: simulate(key, Params(mu=0.0, phi=0.9, sigma=0.3), 100))(keys)
        >>> y.shape
        (3, 100)
    """
    require_count("n", n)
    if isinstance(params, Params):
        require_draw(params.observation, "Simulation")
        return draw_series(key, in_dtype(params, _dtype_of(params)), n)
    if not isinstance(params, StateSpace):
        raise InputError(f"The model must be a svjax.Params or a svjax.StateSpace, not {type(params).__name__}.")
    dtype = _dtype_of(params.theta)
    model = UserModel(params, n, dtype)
    state_key, draw_key = jax.random.split(key)
    normals = jax.random.normal(state_key, (n + 1, *model.initial_mean.shape), dtype)

    def step(h: Array, date: tuple[Array, Array, Any]) -> tuple[Array, tuple[Array, Array]]:
        key, normal, x = date
        y = model.draw(key, h, x)
        return shifted(*model.transition(y, h, x), normal), (y, h)

    first = shifted(model.initial_mean, model.initial_scale, normals[0])
    return meshes.scan(step, first, (jax.random.split(draw_key, n), normals[1:], model.x))[1]


def _dtype_of(parameters: Any) -> np.dtype:
    """Return the floating-point dtype of a pytree's arrays, or JAX's default one if it has none."""
    arrays = [leaf for leaf in jax.tree.leaves(parameters) if hasattr(leaf, "dtype")]
    return jnp.result_type(float, *(leaf for leaf in arrays if jnp.issubdtype(leaf.dtype, jnp.floating)))
