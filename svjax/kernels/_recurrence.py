"""The first-order recurrences on which every filter, smoother and path draw is built.

Each has a sequential form, which suits a CPU, and an associative one of depth log T, which suits a GPU. Their
derivatives are linear recurrences too. Writing those by hand keeps XLA's loop bodies small enough to run natively.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.errors import require_choice
from svjax.kernels._arrays import lagged, leading
from svjax.runtime import meshes
from svjax.runtime.backend import is_on_cpu, scan_form, scan_unroll

_LARGEST_TIE = 4  # As a multiple of the diagonal, from which it is subtracted.


def _scan_states(
    steps: Callable[[Any, list[Any]], Iterator[Any]], start: Any, terms: tuple[Array, ...], reverse: bool = False
) -> Any:
    """Return each date's state. `steps` takes a state and the terms of a block of dates, and yields their states."""
    width = scan_unroll.value
    length = terms[0].size
    if width == 1 or length % width:

        def one_date(state: Any, row: Any) -> tuple[Any, Any]:
            state = next(steps(state, [row]))
            return state, state

        return meshes.scan(one_date, start, terms, reverse=reverse)[1]

    direction = -1 if reverse else 1

    # The unrolling of `lax.scan` reshapes its inputs, and XLA can't vectorise the kernels that then make them.
    def one_block(number: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        state, outputs = carry
        first = length - width * (number + 1) if reverse else width * number
        block = [lax.dynamic_slice(term, [first], [width], allow_negative_indices=False) for term in terms]
        rows = [[term[j] for term in block] for j in range(width)[::direction]]
        states = list(steps(state, rows))

        def write(output: Array, *values: Array) -> Array:
            return lax.dynamic_update_slice(output, jnp.stack(values), [first], allow_negative_indices=False)

        return states[-1], jax.tree.map(write, outputs, *states[::direction])

    blank = jax.tree.map(lambda leaf: lax.empty((length,), leaf.dtype), start)
    return meshes.fori_loop(0, length // width, one_block, (start, blank))[1]


def scans(form: str | None) -> AbstractContextManager[Any]:
    """Choose the form in which the kernels trace their scans over the dates.

    Args:
        form: "sequential", which suits a CPU, or "associative", whose depth of log T suits a GPU. With None, as outside
            any context, the scans are sequential if JAX's default device is a CPU.

    Returns:
        A context manager. The choice applies to whatever is traced inside its `with` block.
    """
    require_choice("form", form, (None, "sequential", "associative"))
    return scan_form(form)


def is_associative() -> bool:
    """Say whether the kernels should trace the associative forms of their scans."""
    return not is_on_cpu() if scan_form.value is None else scan_form.value == "associative"


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _linear(slope: Array, intercept: Array, reverse: bool) -> Array:
    """Run `linear_recurrence`, with the positional arguments that a custom derivative needs."""

    def step(previous: Array, terms: tuple[Array, ...]) -> Array:
        slope, intercept = terms
        return intercept + slope * previous

    def compose(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
        return second[0] * first[0], step(first[1], second)

    # Each date of a block comes straight from the state before the block, so none waits for another.
    def steps(previous: Array, rows: list[Any]) -> Iterator[Array]:
        return (step(previous, terms) for terms in accumulate(rows, compose))

    if is_associative():
        return lax.associative_scan(compose, (slope, intercept), reverse=reverse)[1]
    return _scan_states(steps, jnp.zeros((), intercept.dtype), (slope, intercept), reverse)


def _linear_tangent(slope: Array, intercept: Array, reverse: bool) -> Array:
    """Run the recurrence as a linear map of its intercept, whose transpose runs the other way."""
    shifted, opposite = (leading, lagged) if reverse else (lagged, leading)
    return lax.custom_linear_solve(
        lambda x: x - slope * shifted(x),
        intercept,
        solve=lambda _, terms: _linear(slope, terms, reverse),
        transpose_solve=lambda _, terms: _linear(opposite(slope), terms, not reverse),
    )


@_linear.defjvp
def _linear_jvp(reverse: bool, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    slope, intercept = primals
    d_slope, d_intercept = tangents
    x = _linear(slope, intercept, reverse)
    previous = leading(x) if reverse else lagged(x)
    return x, _linear_tangent(slope, d_intercept + d_slope * previous, reverse)


def linear_recurrence(slope: Array, intercept: Array, *, reverse: bool = False) -> Array:
    """Return x[t] = intercept[t] + slope[t] x[t - 1] for all t, from zero. With `reverse`, x[t + 1] leads to x[t]."""
    return _linear(slope, intercept, reverse)


def fractional_recurrence(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Return x[t] = (a[t] x[t - 1] + b[t]) / (c[t] x[t - 1] + d[t]) for all t, from zero, by an associative scan."""

    # Such maps compose like 2 x 2 matrices. Scaling each to d = 1 keeps the products in range.
    def compose(first: tuple[Array, ...], second: tuple[Array, ...]) -> tuple[Array, ...]:
        a1, b1, c1 = first
        a2, b2, c2 = second
        scale = 1 / (c2 * b1 + 1)
        return (a2 * a1 + b2 * c1) * scale, (a2 * b1 + b2) * scale, (c2 * a1 + c1) * scale

    return lax.associative_scan(compose, (a / d, b / d, c / d))[1]


class _Stretch(NamedTuple):
    """What a run of dates adds to a tridiagonal matrix's block for its two ends, once the dates between are eliminated.

    The contribution is a singular block with the diagonal (left_tie, right_tie), plus the diagonal (left_rest,
    right_rest). For a slow random walk, all the data's information lies in the last digits of the matrix's diagonal.
    Carrying that rest apart from the ties keeps those digits, because nothing is then subtracted.
    """

    left_rest: Array
    left_tie: Array
    right_tie: Array
    right_rest: Array

    def join(self, later: "_Stretch") -> "_Stretch":
        """Append a stretch that begins on this one's last date, and eliminate that date."""
        rest = self.right_rest + later.left_rest
        inverse = 1 / (rest + self.right_tie + later.left_tie)
        return _Stretch(
            left_rest=self.left_rest + self.left_tie * (rest * inverse),
            left_tie=self.left_tie * (later.left_tie * inverse),
            right_tie=later.right_tie * (self.right_tie * inverse),
            right_rest=later.right_rest + later.right_tie * (rest * inverse),
        )


def _stretches(diagonal: Array, link: Array) -> _Stretch:
    """Cut a tridiagonal matrix into the stretches [T] from date t - 1 to date t."""
    size = jnp.abs(link)
    previous = lagged(diagonal, 1.0)
    # A link's two ties are equal, unless some would dwarf their diagonal. The dates then have different units.
    has_units = jnp.any(size > _LARGEST_TIE * jnp.minimum(previous, diagonal))
    tilt = jnp.where(has_units, jnp.sqrt(previous / diagonal), 1)
    left_tie = size * tilt
    right_tie = size / tilt
    next_tie = leading(left_tie)
    rest = (diagonal - jnp.maximum(right_tie, next_tie)) - jnp.minimum(right_tie, next_tie)
    return _Stretch(jnp.zeros_like(link), left_tie, right_tie, rest)


def _eliminate_doubles(diagonal: Array, link: Array, linear: Array) -> tuple[Array, Array]:
    """Run `eliminate` in its fastest sequential form, which needs a double's range and digits."""

    # A pivot is the ratio of two leading minors. Those need no division, so the divisions of a block can overlap.
    def steps(state: tuple[Array, Array], rows: list[Any]) -> Iterator[tuple[Array, Array]]:
        inverse_pivot, reduced = state
        minors = inverse_pivot, jnp.ones_like(inverse_pivot)
        for entry, link, term in rows:
            minors = minors[1], entry * minors[1] - link * link * minors[0]
            previous_inverse = inverse_pivot
            inverse_pivot = minors[0] / minors[1]
            reduced = term + link * previous_inverse * reduced
            yield inverse_pivot, reduced

    zero = jnp.zeros((), diagonal.dtype)
    return _scan_states(steps, (zero, zero), (diagonal, link, linear))


@jax.custom_jvp
def eliminate(diagonal: Array, link: Array, linear: Array) -> tuple[Array, Array]:
    """Apply Gaussian elimination to a tridiagonal system, whose entry (t, t - 1) is -link[t].

    Returns:
        The inverse pivots [T], and the right-hand side `linear` as the elimination has reduced it [T].
    """
    if diagonal.dtype == jnp.float64 and not is_associative():
        return _eliminate_doubles(diagonal, link, linear)

    stretches = _stretches(diagonal, link)
    if is_associative():
        inverse_pivot = 1 / (lax.associative_scan(_Stretch.join, stretches).right_rest + leading(stretches.left_tie))
        return inverse_pivot, linear_recurrence(link * lagged(inverse_pivot), linear)

    def steps(state: tuple[Array, Array], rows: list[Any]) -> Iterator[tuple[Array, Array]]:
        rest, reduced = state
        for left_tie, right_tie, own_rest, link, term in rows:
            previous_inverse = 1 / (rest + left_tie)
            rest = own_rest + right_tie * rest * previous_inverse
            reduced = term + link * previous_inverse * reduced
            yield rest, reduced

    one = jnp.ones((), diagonal.dtype)
    rest, reduced = _scan_states(steps, (one, one), (*stretches[1:], link, linear))
    return 1 / (rest + leading(stretches.left_tie)), reduced


@eliminate.defjvp
def _eliminate_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Any, Any]:
    _, link, _ = primals
    d_diagonal, d_link, d_linear = tangents
    inverse_pivot, reduced = eliminate(*primals)
    previous_inverse = lagged(inverse_pivot)
    ratio = link * previous_inverse
    slope = (link * inverse_pivot) ** 2
    d_inverse = _linear_tangent(slope, inverse_pivot**2 * (2 * ratio * d_link - d_diagonal), reverse=False)
    d_ratio = d_link * previous_inverse + link * lagged(d_inverse)
    d_reduced = _linear_tangent(ratio, d_linear + d_ratio * lagged(reduced), reverse=False)
    return (inverse_pivot, reduced), (d_inverse, d_reduced)
