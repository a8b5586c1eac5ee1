"""Loops, branches and small linear algebra that run either in NumPy on the host, or traced into a JAX program.

A search that is written with a `Flow` is stated once. On the host it calls a few small programs and compiles nothing of
its own, so a fit starts quickly. Traced, it is one pure function that can be jitted and vmapped.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from svjax.runtime import linalg
from svjax.runtime.meshes import vary_with

State = TypeVar("State")


class HostFlow:
    """Python's own control flow, over NumPy arrays."""

    xp: Any = np
    is_traced = False

    def fetch(self, tree: State) -> State:
        """Return a program's output as this flow's arrays."""
        return jax.device_get(tree)

    def where(self, condition: Any, if_true: State, if_false: State) -> State:
        """Choose between two pytrees by one condition."""
        return if_true if condition else if_false

    def when(self, condition: Any, change: Callable[[State], State], state: State) -> State:
        """Return `change(state)` if the condition holds, and else the state, without the work."""
        return change(state) if condition else state

    def switch(self, size: Any, sizes: Sequence[int], compute: Callable[[int], State], blank: State) -> State:
        """Return `compute(size)`, for a size that is one of the `sizes`. `blank` has the result's shapes."""
        return compute(int(size))

    def while_loop(self, goes_on: Callable[[State], Any], advance: Callable[[State], State], state: State) -> State:
        """Advance the state for as long as it `goes_on`."""
        # A loop that can be traced computes both sides of a choice, and the one that it drops needn't be finite.
        with np.errstate(all="ignore"):
            while goes_on(state):
                state = advance(state)
        return state

    def scan(self, advance: Callable[[State, Any], tuple[State, Any]], state: State, rows: Any) -> tuple[State, Any]:
        """Advance the state over the rows of a pytree, and return it with the stacked outputs, as `lax.scan` does."""
        leaves, structure = jax.tree.flatten(rows)
        outputs = []
        for row in zip(*leaves, strict=True):
            state, output = advance(state, jax.tree.unflatten(structure, row))
            outputs.append(output)
        return state, jax.tree.map(lambda *parts: np.array(parts), *outputs)

    def map(self, compute: Callable[[Any], Any], rows: Any) -> Any:
        """Return the stacked results for the rows of a pytree, which are computed in turn."""
        return self.scan(lambda _, row: (None, compute(row)), None, rows)[1]

    def inverse(self, matrix: Any) -> Any:
        """Return the inverse of a matrix [n, n], which isn't finite if the matrix is singular."""
        with suppress(np.linalg.LinAlgError):
            return np.linalg.inv(matrix)
        return np.full_like(matrix, np.nan)

    def eigh(self, matrix: Any) -> tuple[Any, Any]:
        """Return the eigenvalues [n] and eigenvectors [n, n] of a symmetric matrix, or NaN if it isn't finite."""
        if np.isfinite(matrix).all():
            return np.linalg.eigh(matrix)
        return np.full_like(matrix[0], np.nan), np.full_like(matrix, np.nan)

    def triangle(self, matrix: Any) -> Any:
        """Return the upper triangle R [k, k] of the QR factorisation of a matrix [n, k]."""
        return np.linalg.qr(matrix, mode="r")


class TracedFlow(HostFlow):
    """JAX's control flow. Under `shard_map`, every state varies over the same mesh axes as the array `like`."""

    xp = jnp
    is_traced = True

    def __init__(self, like: Any) -> None:
        self._like = like

    def _varying(self, tree: State) -> State:
        """Return the pytree as arrays that vary as `like` does, which a loop's state must from its start."""
        return vary_with(tree, self._like)

    def fetch(self, tree: State) -> State:
        return tree

    def where(self, condition: Any, if_true: State, if_false: State) -> State:
        return jax.tree.map(lambda one, other: jnp.where(condition, one, other), if_true, if_false)

    def when(self, condition: Any, change: Callable[[State], State], state: State) -> State:
        # Under `vmap`, `lax.cond` would always do the work. A loop of one turn does it only if some lane needs it.
        def once(carry: tuple[Any, State]) -> tuple[Any, State]:
            return False, change(carry[1])

        return self.while_loop(lambda carry: carry[0], once, (condition, state))[1]

    def switch(self, size: Any, sizes: Sequence[int], compute: Callable[[int], State], blank: State) -> State:
        if len(sizes) == 1:
            return compute(sizes[0])
        for each in sizes:
            blank = self.when(size == each, lambda _, each=each: compute(each), blank)  # type: ignore[misc]
        return blank

    def while_loop(self, goes_on: Callable[[State], Any], advance: Callable[[State], State], state: State) -> State:
        return lax.while_loop(goes_on, lambda last: self._varying(advance(last)), self._varying(state))

    def scan(self, advance: Callable[[State, Any], tuple[State, Any]], state: State, rows: Any) -> tuple[State, Any]:
        return lax.scan(lambda last, row: self._varying(advance(last, row)), self._varying(state), rows)

    def inverse(self, matrix: Any) -> Any:
        return linalg.inverse(matrix) if matrix.size else matrix

    def eigh(self, matrix: Any) -> tuple[Any, Any]:
        return linalg.eigh(matrix) if matrix.size else (jnp.diagonal(matrix), matrix)

    def triangle(self, matrix: Any) -> Any:
        return linalg.triangle(matrix)


Flow = HostFlow


def flow_of(array: Any) -> Flow:
    """Return the flow for work that starts from this array: the traced one if JAX is tracing it."""
    return TracedFlow(array) if isinstance(array, jax.core.Tracer) else HostFlow()
