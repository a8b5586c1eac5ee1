"""A `StateSpace`'s theta as the position of a search.

Nothing is known of theta's units, so a scale comes from the outer product of the dates' scores.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from svjax.models.univariate.estimators.maximum import Maximum, whitening
from svjax.runtime import linalg
from svjax.volatility.state_space import StateSpace

_MOST_ASSUMED = 0.9  # The share of the information in any direction that may come from `units_at`, and not the data.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Thetas:
    """A user's model at each position, which holds the entries of theta in the order of `ravel_pytree`."""

    model: StateSpace

    @property
    def start(self) -> Array:
        """The position of the model's own theta."""
        return ravel_pytree(self.model.theta)[0]

    def theta_at(self, position: Array) -> Any:
        """Return a position [D] as a pytree like theta."""
        return ravel_pytree(self.model.theta)[1](position)

    def params_at(self, position: Array) -> StateSpace:
        """Return the model at a position [D]."""
        return self.model.replace(theta=self.theta_at(position))


def units_at(position: Array) -> Array:
    """Return the largest standard error [D] that a search assumes of each parameter."""
    return jnp.maximum(1, abs(position))


def scale_for(position: Array, information: Array) -> Array:
    """Return the scale [D, D] that suits the information at a position, measured along its `units_at`."""
    units = units_at(position)
    information += jnp.eye(len(units), dtype=units.dtype)
    sizes = jnp.sqrt(jnp.maximum(jnp.diag(information), 1))
    directions, _ = whitening(information / jnp.outer(sizes, sizes), 10 * float(jnp.finfo(units.dtype).eps))
    scale = (units / sizes)[:, None] * directions
    return jnp.where(jnp.isfinite(scale).all(), scale, jnp.diag(units))


def is_identified(maximum: Maximum, inverse: Array) -> Array:
    """Say whether the data inform every direction of theta: by the last scale, and by the `inverse` curvature."""
    axes = maximum.scale / units_at(maximum.position)[:, None]
    assumed, variances = linalg.eigh(jnp.stack([axes @ axes.T, axes @ inverse @ axes.T]))[0]
    return (assumed[-1] < _MOST_ASSUMED) & (variances[-1] < 1 / (1 - _MOST_ASSUMED))


def on_theta(optimizer: Any, thetas: Thetas, start: Array, scale: Array) -> Any:
    """Return an optimiser of offsets along the scale, whose steps are those that the user's takes on theta itself."""
    optimizer, inverse = optax.with_extra_args_support(optimizer), linalg.inverse(scale)

    def init(offset: Array) -> Any:
        return optimizer.init(thetas.theta_at(start + scale @ offset))

    def update(gradient: Array, state: Any, offset: Array, *, value: Array, value_fn: Any, **_: Any) -> tuple[Any, Any]:
        def loss(theta: Any) -> Array:
            return value_fn(inverse @ (ravel_pytree(theta)[0] - start))

        theta, slopes = thetas.theta_at(start + scale @ offset), thetas.theta_at(gradient @ inverse)
        step, state = optimizer.update(slopes, state, theta, value=value, grad=slopes, value_fn=loss)
        return inverse @ ravel_pytree(step)[0].astype(start.dtype), state

    return optax.GradientTransformationExtraArgs(init, update)
