"""Dense linear algebra that is safe on a batch of matrices, and under `vmap`.

On a CPU, jax 0.10 spreads a large batch of LAPACK calls over XLA's threads, and blocks one of those threads until they
are done. Once several chains have blocked them all, nothing ever finishes. A small batch, or a single matrix, stays on
its own thread. So compiled code takes its factorisations and solves from here, where a large batch is cut up.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

Output = TypeVar("Output")

# JAX spreads a batch from 200,000 operations. This leaves a margin for the costlier routines, such as eigenvalues.
_MOST_OPERATIONS = 10_000


def map_matrices(function: Callable[..., Output], *matrices: Array) -> Output:
    """Apply a function of single matrices to each place of arrays [..., n, k], a few places at a time.

    Unlike with the routines below, a `vmap` around it makes its batches larger again.
    """
    batch = matrices[0].shape[:-2]
    if not batch:
        return function(*matrices)
    count = math.prod(batch)
    operations = max(matrix.shape[-2] ** 2 * max(matrix.shape[-2:]) for matrix in matrices)
    batch_size = max(1, _MOST_OPERATIONS // max(1, operations))

    def in_pieces(*stacks: Array) -> Output:
        return lax.map(lambda place: function(*place), stacks, batch_size=batch_size if batch_size > 1 else None)

    stacks = [matrix.reshape(count, *matrix.shape[-2:]) for matrix in matrices]
    if count <= batch_size:
        found = jax.vmap(function)(*stacks)
    else:
        found = lax.platform_dependent(*stacks, cpu=in_pieces, default=jax.vmap(function))
    return jax.tree.map(lambda stack: stack.reshape(*batch, *stack.shape[1:]), found)


def _in_small_batches(function: Callable[..., Output]) -> Callable[..., Output]:
    """Make a function of single matrices take batches, and count the axes of any `vmap` among the batch's."""
    batched = custom_vmap(partial(map_matrices, function))

    @batched.def_vmap
    def _(size: int, is_mapped: list[bool], *matrices: Array) -> tuple[Output, Any]:
        stacks = [
            matrix if mapped else jnp.broadcast_to(matrix, (size, *matrix.shape))
            for matrix, mapped in zip(matrices, is_mapped, strict=True)
        ]
        found = batched(*stacks)
        return found, jax.tree.map(lambda _: True, found)

    # JAX can't take a gradient through a custom rule for `vmap`, so derivatives go around it.
    differentiable = jax.custom_jvp(batched)
    differentiable.defjvp(partial(jax.jvp, partial(map_matrices, function)))
    return differentiable


def cholesky(matrix: Array) -> Array:
    """Return the lower Cholesky roots of matrices [..., n, n], from their lower triangles, or NaN if none exists."""
    return _in_small_batches(partial(lax.linalg.cholesky, symmetrize_input=False))(matrix)


def solve_lower(lower: Array, columns: Array, *, transposed: bool = False) -> Array:
    """Solve lower triangular systems [..., n, n], or their transposes, for the right-hand sides [..., n, k]."""
    solve = partial(lax.linalg.triangular_solve, left_side=True, lower=True, transpose_a=transposed)
    return _in_small_batches(solve)(lower, columns)


def solve(matrix: Array, columns: Array) -> Array:
    """Solve the systems [..., n, n] for the right-hand sides [..., n, k]."""
    return _in_small_batches(jnp.linalg.solve)(matrix, columns)


def inverse(matrix: Array) -> Array:
    """Return the inverses of matrices [..., n, n]."""
    return _in_small_batches(jnp.linalg.inv)(matrix)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues [..., n] and the eigenvectors [..., n, n], as columns, of symmetric matrices."""
    return _in_small_batches(lambda one: tuple(jnp.linalg.eigh(one)))(matrix)  # type: ignore[return-value]


def triangle(matrix: Array) -> Array:
    """Return the upper triangles R [..., k, k] of the QR factorisations of matrices [..., n, k], with n >= k."""
    return _in_small_batches(lambda one: jnp.linalg.qr(one, mode="r"))(matrix)
