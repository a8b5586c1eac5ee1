"""A draw of one number from any density that is cheap to evaluate, without a loop."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

_POINTS, _SPACINGS = 96, (0.01, 0.2)


def pick_by_weight(uniform: Array, weights: Array) -> Array:
    """An index along the last axis, with probability proportional to its weight."""
    sums = jnp.cumsum(weights, axis=-1)
    return jnp.sum(sums < uniform[..., None] * sums[..., -1:], axis=-1)


def pick(uniform: Array, log_weights: Array) -> Array:
    """The same from the logs of the weights. NaN counts as no weight."""
    log_weights = jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights)
    return pick_by_weight(uniform, jnp.exp(log_weights - jnp.max(log_weights, axis=-1, keepdims=True)))


def draw_shift(
    uniforms: Array, log_density: Callable[[Array], Array], spacings: tuple[float, float] = _SPACINGS
) -> Array:
    """A shift of a coordinate that leaves its law unchanged, from three uniform variates.

    Evenly spaced points are laid through the current one, with a random spacing and the current one at a random place
    among them. Each of them would have laid the same points as likely, so choosing by density is a Gibbs step.

    Args:
        log_density: That of the coordinate after each of several shifts. It should be like a log or a logit.
        spacings: The finest and the coarsest.
    """
    finest, coarsest = spacings
    spacing = finest * (coarsest / finest) ** uniforms[0]
    shifts = spacing * (jnp.arange(_POINTS, dtype=uniforms.dtype) - jnp.floor(_POINTS * uniforms[1]))
    log_weights = log_density(shifts)
    chosen = pick(uniforms[2], log_weights)
    return jnp.where(jnp.isfinite(log_weights[chosen]), shifts[chosen], 0)
