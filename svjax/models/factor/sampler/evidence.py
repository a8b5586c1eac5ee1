"""What the terms say about each date's factors: a normal law with precision P and mean P^-1 q.

A factor counts as one more series, with a unit loading and the observation 0. Then each of the m + r terms, with its
loadings a, weight w and target y, adds a a' w to P and a w y to q. The r x r algebra is unrolled over arrays of dates.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.kernels._noise import Noise

# A term that is taken out leaves this share of its weight, so that P stays positive definite without it.
_REMNANT, _LEAST_PIVOT = 1e-13, 1e-30


class Evidence(NamedTuple):
    """The lower triangle of P by rows, and q. Each entry is an array [T] of its own, which XLA can vectorise."""

    precision: list[Array]
    linear: list[Array]


def _products(loadings: Array) -> Array:
    rows, columns = np.tril_indices(loadings.shape[-1])
    return loadings[..., rows] * loadings[..., columns]


def gather(loadings: Array, weight: Array, weighted: Array) -> Evidence:
    """The evidence of terms with these loadings [K, r], weights [K, T], and weights times targets [K, T]."""
    return lax.optimization_barrier(Evidence(list(_products(loadings).T @ weight), list(loadings.T @ weighted)))


def add(evidence: Evidence, loadings: Array, weight: Array, target: Array) -> Evidence:
    """The evidence with one more term."""
    pairs = zip(evidence.precision, *np.tril_indices(len(loadings)), strict=True)
    precision = [entry + loadings[row] * loadings[column] * weight for entry, row, column in pairs]
    return Evidence(precision, [entry + loadings[row] * weight * target for row, entry in enumerate(evidence.linear)])


def remove(evidence: Evidence, loadings: Array, weight: Array, target: Array) -> Evidence:
    """The evidence without one of its terms."""
    return add(evidence, loadings, (_REMNANT - 1) * weight, target)


def _factorise(evidence: Evidence) -> tuple[list[list[Array]], list[Array]]:
    """P = U diag(pivots) U' for a unit lower triangular U. Returns the rows of U, and the inverse pivots."""
    entries, lower, inverse_pivots = iter(evidence.precision), [], []  # type: ignore[var-annotated]
    for size in range(len(evidence.linear)):
        reduced = _forward(lower, [next(entries) for _ in range(size)])
        lower.append([entry * inverse for entry, inverse in zip(reduced, inverse_pivots, strict=True)])
        pivot = next(entries) - sum(a * b for a, b in zip(reduced, lower[-1], strict=True))
        inverse_pivots.append(1 / jnp.maximum(pivot, _LEAST_PIVOT))
    return lower, inverse_pivots


def _forward(lower: list[list[Array]], vector: list[Array]) -> list[Array]:
    """U^-1 times the vector."""
    solved: list[Array] = []
    for row, entry in zip(lower, vector, strict=True):
        solved.append(entry - sum(a * b for a, b in zip(row, solved, strict=True)))
    return solved


def predict(evidence: Evidence, loadings: Array) -> tuple[Array, Array]:
    """The mean and variance [T] of a'f."""
    lower, inverse_pivots = _factorise(evidence)
    parts = list(zip(_forward(lower, list(loadings)), _forward(lower, list(evidence.linear)), inverse_pivots))  # noqa: B905
    return sum(a * q * inverse for a, q, inverse in parts), sum(a * a * inverse for a, _, inverse in parts)  # type: ignore[return-value]


def log_integral(evidence: Evidence) -> Array:
    """That of exp(q'f - f'Pf / 2) over the factors of all dates, up to a constant."""
    lower, inverse_pivots = _factorise(evidence)
    parts = zip(_forward(lower, evidence.linear), inverse_pivots, strict=True)
    return 0.5 * jnp.sum(sum(q**2 * inverse + jnp.log(inverse) for q, inverse in parts))


def draw(evidence: Evidence, noise: Noise) -> Array:
    """The factors [r, T]."""
    lower, inverse_pivots = _factorise(evidence)
    reduced = _forward(lower, evidence.linear)
    normals = lax.optimization_barrier(jnp.split(noise.normal(len(lower) * reduced[0].size), len(lower)))
    f = [q * inverse + z * jnp.sqrt(inverse) for q, z, inverse in zip(reduced, normals, inverse_pivots, strict=True)]
    for row in reversed(range(len(f))):
        for column in range(row):
            f[column] -= lower[row][column] * f[row]
    return jnp.concatenate(f).reshape(len(f), -1)
