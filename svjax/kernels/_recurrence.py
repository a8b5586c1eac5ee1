"""First-order linear recurrences, which carry every smoother and path draw."""

import jax.numpy as jnp
from jax import Array, lax


def linear_recurrence(slope: Array, intercept: Array, *, reverse: bool = False) -> Array:
    """x[t] = intercept[t] + slope[t] x[t - 1], from zero; or from x[t + 1] if `reverse`."""

    def step(previous: Array, terms: tuple[Array, Array]) -> tuple[Array, Array]:
        value = terms[1] + terms[0] * previous
        return value, value

    return lax.scan(step, jnp.zeros((), intercept.dtype), (slope, intercept), reverse=reverse)[1]
