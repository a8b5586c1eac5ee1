"""The log-square transform of the approximate methods."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_RELATIVE_OFFSET = 1e-3


def log_squares(residual: Array, observed: Array, offset: ArrayLike | None = None) -> Array:
    """log(residual^2 + offset), NaN where missing.

    By default there is no offset, and a zero counts as a thousandth of the typical square.
    """
    square = residual**2
    if offset is None:
        positive = observed & (square > 0)
        logs = jnp.log(jnp.where(positive, square, 1))
        # The geometric mean of a chi-squared variable is 0.28 of its mean.
        floor = jnp.sum(logs) / jnp.sum(positive) + jnp.log(_RELATIVE_OFFSET / 0.28).astype(logs.dtype)
        logs = jnp.where(positive, logs, floor)
    else:
        logs = jnp.log(jnp.where(observed, square + offset, 1))
    return jnp.where(observed, logs, jnp.nan)
