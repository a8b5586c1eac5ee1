"""A Gibbs draw of one number on a random lattice, for any density that is cheap to evaluate. It needs no loop."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

_POINTS = 96
_SPACING_RANGE = (0.01, 0.2)


def pick_by_weight(uniform: Array, weights: Array) -> Array:
    """Pick an index along the last axis of weights [..., K], in proportion to them, with uniform variates [...]."""
    sums = jnp.cumsum(weights, axis=-1)
    return jnp.sum(sums < uniform[..., None] * sums[..., -1:], axis=-1)


def pick(uniform: Array, log_weights: Array) -> Array:
    """Pick an index along the last axis of log weights [..., K], in proportion to the weights. NaN has no weight."""
    log_weights = jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights)
    return pick_by_weight(uniform, jnp.exp(log_weights - jnp.max(log_weights, axis=-1, keepdims=True)))


def draw_shift(
    uniforms: Array, log_density: Callable[[Array], Array], spacings: tuple[float, float] = _SPACING_RANGE
) -> Array:
    """Draw a shift of one coordinate that leaves its law unchanged.

    Evenly spaced points are laid through the current one, with a random spacing and the current one at a random place
    among them. The lattice is equally likely from each of its points, so choosing by density is a Gibbs step.

    Args:
        uniforms: Three uniform variates [3].
        log_density: A function from shifts [K] to the log density [K] of the coordinate after each. The coordinate
            should be on a scale like that of a log or a logit.
        spacings: The finest and the coarsest spacing of the points.
    """
    finest, coarsest = spacings
    spacing = finest * (coarsest / finest) ** uniforms[0]
    shifts = spacing * (jnp.arange(_POINTS, dtype=uniforms.dtype) - jnp.floor(_POINTS * uniforms[1]))
    log_weights = log_density(shifts)
    chosen = pick(uniforms[2], log_weights)
    return jnp.where(jnp.isfinite(log_weights[chosen]), shifts[chosen], 0)
