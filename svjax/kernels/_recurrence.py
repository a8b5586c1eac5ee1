"""First-order recurrences, which carry every filter, smoother and path draw.

Each has a sequential form, which suits a CPU, and an associative one of depth log T, which suits a GPU.
Derivatives are linear recurrences too. Written out, they keep XLA's loop bodies small enough to run natively.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.errors import require_choice
from svjax.kernels._arrays import lagged, leading
from svjax.runtime.backend import scan_form, scan_unroll


def _scan_states(
    steps: Callable[[Any, list[Any]], Iterator[Any]], start: Any, terms: tuple[Array, ...], reverse: bool = False
) -> Any:
    """Each date's state. `steps` takes a state and the terms of the next few dates, and yields their states."""
    width, length = scan_unroll.value, terms[0].size
    if width == 1 or length % width:
        return lax.scan(lambda state, row: (next(steps(state, [row])),) * 2, start, terms, reverse=reverse)[1]

    # The unrolling of `lax.scan` reshapes its inputs, and XLA can't vectorise the kernels that then make them.
    def turn(number: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        (state, outputs), direction = carry, -1 if reverse else 1
        first = length - width * (number + 1) if reverse else width * number
        block = [lax.dynamic_slice(term, [first], [width], allow_negative_indices=False) for term in terms]
        states = list(steps(state, [[term[j] for term in block] for j in range(width)[::direction]]))

        def write(output: Array, *values: Array) -> Array:
            return lax.dynamic_update_slice(output, jnp.stack(values), [first], allow_negative_indices=False)

        return states[-1], jax.tree.map(write, outputs, *states[::direction])

    blank = jax.tree.map(lambda leaf: lax.empty((length,), leaf.dtype), start)
    return lax.fori_loop(0, length // width, turn, (start, blank))[1]


def scans(form: str | None) -> AbstractContextManager[Any]:
    """A context in which the kernels trace "sequential" or "associative" scans.

    With None, as outside any context, they are sequential if JAX's default back end is the CPU.
    """
    require_choice("form", form, (None, "sequential", "associative"))
    return scan_form(form)


def is_associative() -> bool:
    """Whether to trace the associative forms."""
    return jax.default_backend() != "cpu" if scan_form.value is None else scan_form.value == "associative"


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _linear(slope: Array, intercept: Array, reverse: bool) -> Array:
    def step(previous: Array, terms: tuple[Array, ...]) -> Array:
        return terms[1] + terms[0] * previous

    def compose(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
        return second[0] * first[0], step(first[1], second)

    # Each date of a turn comes straight from the state before the turn, so none waits for another.
    def steps(previous: Array, rows: list[Any]) -> Iterator[Array]:
        return (step(previous, terms) for terms in accumulate(rows, compose))

    if is_associative():
        return lax.associative_scan(compose, (slope, intercept), reverse=reverse)[1]
    return _scan_states(steps, jnp.zeros((), intercept.dtype), (slope, intercept), reverse)


def _linear_tangent(slope: Array, intercept: Array, reverse: bool) -> Array:
    """The recurrence as a linear map of its intercept, whose transpose runs the other way."""
    shifted, opposite = (leading, lagged) if reverse else (lagged, leading)
    return lax.custom_linear_solve(
        lambda x: x - slope * shifted(x),
        intercept,
        solve=lambda _, terms: _linear(slope, terms, reverse),
        transpose_solve=lambda _, terms: _linear(opposite(slope), terms, not reverse),
    )


@_linear.defjvp
def _linear_jvp(reverse: bool, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    x = _linear(*primals, reverse)
    return x, _linear_tangent(primals[0], tangents[1] + tangents[0] * (leading if reverse else lagged)(x), reverse)


def linear_recurrence(slope: Array, intercept: Array, *, reverse: bool = False) -> Array:
    """x[t] = intercept[t] + slope[t] x[t - 1], from zero; or from x[t + 1] if `reverse`."""
    return _linear(slope, intercept, reverse)


def fractional_recurrence(a: Array, b: Array, c: Array, d: Array) -> Array:
    """x[t] = (a[t] x[t - 1] + b[t]) / (c[t] x[t - 1] + d[t]) from zero, by an associative scan."""

    # Such maps compose like 2 x 2 matrices. Scaling each to d = 1 keeps the products in range.
    def compose(first: tuple[Array, ...], second: tuple[Array, ...]) -> tuple[Array, ...]:
        (a1, b1, c1), (a2, b2, c2) = first, second
        scale = 1 / (c2 * b1 + 1)
        return (a2 * a1 + b2 * c1) * scale, (a2 * b1 + b2) * scale, (c2 * a1 + c1) * scale

    return lax.associative_scan(compose, (a / d, b / d, c / d))[1]


@jax.custom_jvp
def eliminate(diagonal: Array, link: Array, linear: Array) -> tuple[Array, Array]:
    """Gaussian elimination of a tridiagonal system, whose entry (t, t - 1) is -link[t].

    Returns the inverse pivots and the reduced right-hand side.
    """
    if is_associative():
        inverse_pivot = fractional_recurrence(jnp.zeros_like(link), jnp.ones_like(link), -link * link, diagonal)
        return inverse_pivot, linear_recurrence(link * lagged(inverse_pivot), linear)

    # A pivot is the ratio of two leading minors. Those need no division, so the divisions of a turn can overlap.
    def steps(state: tuple[Array, Array], rows: list[Any]) -> Iterator[tuple[Array, Array]]:
        (inverse_pivot, reduced), minors = state, (state[0], jnp.ones_like(state[0]))
        for entry, link, term in rows:
            minors = minors[1], entry * minors[1] - link * link * minors[0]
            inverse_pivot, reduced = minors[0] / minors[1], term + link * inverse_pivot * reduced
            if diagonal.dtype != jnp.float64:  # A product of several pivots could overflow.
                minors = inverse_pivot, jnp.ones_like(inverse_pivot)
            yield inverse_pivot, reduced

    zero = jnp.zeros((), diagonal.dtype)
    return _scan_states(steps, (zero, zero), (diagonal, link, linear))


@eliminate.defjvp
def _eliminate_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Any, Any]:
    (_, link, _), (d_diagonal, d_link, d_linear) = primals, tangents
    inverse_pivot, reduced = eliminate(*primals)
    before = lagged(inverse_pivot)
    ratio = link * before
    d_inverse = _linear_tangent(
        (link * inverse_pivot) ** 2, inverse_pivot**2 * (2 * ratio * d_link - d_diagonal), False
    )
    d_ratio = d_link * before + link * lagged(d_inverse)
    return (inverse_pivot, reduced), (d_inverse, _linear_tangent(ratio, d_linear + d_ratio * lagged(reduced), False))
