"""The transform log(y^2), which makes the model linear for QMLE and the textbook Gibbs sweep."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_RELATIVE_OFFSET = 1e-3  # What a zero counts as, in units of the typical square.
_CHI2_GEOMETRIC_MEAN = 0.28  # With one degree of freedom, so that the mean is 1.


def log_squares(residual: Array, observed: Array, offset: ArrayLike | None = None) -> Array:
    """Return log(residual^2 + offset) [T], with NaN where the date isn't observed.

    By default there is no offset, and a zero counts as a thousandth of the typical square.
    """
    square = residual**2
    if offset is None:
        positive = observed & (square > 0)
        logs = jnp.log(jnp.where(positive, square, 1))
        mean_log = jnp.sum(logs) / jnp.sum(positive)
        floor = mean_log + jnp.log(_RELATIVE_OFFSET / _CHI2_GEOMETRIC_MEAN).astype(logs.dtype)
        logs = jnp.where(positive, logs, floor)
    else:
        logs = jnp.log(jnp.where(observed, square + offset, 1))
    return jnp.where(observed, logs, jnp.nan)
