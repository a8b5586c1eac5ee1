"""A linear Gaussian Markov chain, multiplied by one factor exp(shift x - precision x^2 / 2) for each date.

This is the information form. Unlike an observation, such a factor may have zero precision, which is what a missing
value or a zero return contributes. The Kalman filter and the samplers are built on it.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from svjax.kernels._arrays import lagged, like, sum_logs
from svjax.kernels._recurrence import fractional_recurrence, is_associative, linear_recurrence
from svjax.runtime import meshes


class Chain(NamedTuple):
    """The state equation `x[t + 1] = intercept[t] + slope[t] x[t] + N(0, state_var[t])`.

    Entry t of an array leads from `x[t]` to `x[t + 1]`.

    Attributes:
        initial_mean: The mean of `x[0]`, as a number.
        initial_var: The variance of `x[0]`, as a number.
        intercept: The intercept, as a number or with shape [T].
        slope: The autoregressive coefficient, as a number or with shape [T].
        state_var: The variance of the state's shock, as a number or with shape [T].
    """

    initial_mean: ArrayLike
    initial_var: ArrayLike
    intercept: ArrayLike
    slope: ArrayLike
    state_var: ArrayLike


class Quadratic(NamedTuple):
    """The quadratic function of d that equals value + gradient d - curvature d^2 / 2."""

    value: Array
    gradient: Array
    curvature: Array


def _cast(chain: Chain, dtype: DTypeLike) -> list[Array]:
    return [jnp.asarray(term, dtype) for term in chain]


def _scan_dates(step: Any, start: Any, terms: tuple[Array, ...]) -> Any:
    """Scan over dated terms. Constant ones stay out of the loop's inputs, which keeps it small."""

    def body(carry: Any, dated: tuple[Array | None, ...]) -> Any:
        return step(carry, *(term if now is None else now for term, now in zip(terms, dated, strict=True)))

    return meshes.scan(body, start, tuple(term if term.ndim else None for term in terms))


def _advance(
    mean: Array, var: Array, precision: Array, shift: Array, intercept: Array, slope: Array, state_var: Array
) -> tuple[Array, Array, Array]:
    """Absorb one factor, and return the next state's mean and variance with the ratio by which the variance shrank."""
    shrink = 1 / (1 + precision * var)
    return intercept + slope * (mean + var * shift) * shrink, state_var + slope * slope * var * shrink, shrink


def predict(precision: Array, shift: Array, chain: Chain) -> tuple[Array, Array]:
    """Return the mean and variance [T] of each x[t] given the factors before t."""
    initial_mean, initial_var, *transition = _cast(chain, shift.dtype)
    if is_associative():
        intercept, slope, state_var = (like(term, shift) for term in transition)
        # The variance alone follows a fractional recurrence, and given it the mean follows a linear one.
        var = fractional_recurrence(
            lagged(slope**2 + state_var * precision),
            lagged(state_var, initial_var),
            lagged(precision),
            jnp.ones_like(shift),
        )
        from_zero, _, shrink = _advance(jnp.zeros_like(var), var, precision, shift, intercept, slope, state_var)
        return linear_recurrence(lagged(slope * shrink), lagged(from_zero, initial_mean)), var

    def step(moments: tuple[Array, Array], *terms: Array) -> tuple[tuple[Array, ...], ...]:
        next_mean, next_var, _ = _advance(*moments, *terms)
        return (next_mean, next_var), moments

    _, predicted = _scan_dates(step, (initial_mean, initial_var), (precision, shift, *transition))
    return predicted


def log_integral(precision: Array, shift: Array, chain: Chain, loading: tuple[Array, Array]) -> Quadratic:
    """Return the log of the chain's expectation of the factors, as a function of a level d.

    The level adds d times the two entries of `loading` to the initial mean and to the intercept. Filtering its
    coefficient beside the mean (de Jong 1991) gives the whole function in one pass.
    """
    initial_mean, initial_var, *transition = _cast(chain, shift.dtype)
    initial_loading, intercept_loading = loading

    def step(
        carry: tuple[Array, ...], precision: Array, shift: Array, intercept: Array, slope: Array, state_var: Array
    ) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        # `response` is the derivative of the predicted mean in d.
        mean, var, response, gradient, curvature = carry
        next_mean, next_var, shrink = _advance(mean, var, precision, shift, intercept, slope, state_var)
        score = shift - precision * mean
        damped = response * shrink
        next_response = intercept_loading + slope * damped
        gradient += damped * score
        curvature += damped * response * precision
        fit = shrink * (var * shift * shift + mean * (shift + score))
        return (next_mean, next_var, next_response, gradient, curvature), (shrink, fit)

    zero = jnp.zeros((), shift.dtype)
    if is_associative():
        # Once every date's prediction is known, one step serves all dates at once.
        mean, var = predict(precision, shift, chain)
        _, slope, _ = transition
        damping = slope / (1 + precision * var)
        response = linear_recurrence(lagged(damping), lagged(like(intercept_loading, shift), initial_loading))
        end, (shrink, fit) = step((mean, var, response, zero, zero), precision, shift, *transition)
    else:
        start = (initial_mean, initial_var, initial_loading, zero, zero)
        end, (shrink, fit) = _scan_dates(step, start, (precision, shift, *transition))
    *_, gradient, curvature = end
    return Quadratic(0.5 * (sum_logs(shrink) + jnp.sum(fit)), jnp.sum(gradient), jnp.sum(curvature))


def tridiagonal(precision: Array, shift: Array, chain: Chain) -> tuple[Array, Array, Array]:
    """Return the diagonal [T], off-diagonal [T - 1] and linear term [T] of the chain's density times the factors."""
    initial_mean, initial_var, intercept, slope, state_var = _cast(chain, shift.dtype)
    date = jnp.arange(shift.size)
    weight = 1 / state_var

    def incoming(first: Array, term: Array) -> Array:
        return jnp.where(date == 0, first, lagged(term) if term.ndim else term)

    outgoing = jnp.where(date < shift.size - 1, slope * weight, 0)
    diagonal = precision + incoming(1 / initial_var, weight) + slope * outgoing
    linear = shift + incoming(initial_mean / initial_var, intercept * weight) - intercept * outgoing
    return diagonal, -outgoing[:-1], linear
