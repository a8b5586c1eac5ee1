"""The conditional law of each date's factors given the terms, which is normal with precision P and mean P^-1 q.

A factor counts as one more series, with a unit loading and the observation 0. Then each of the m + r terms, with its
loadings a, weight w and target y, adds a a' w to P and a w y to q. The r x r algebra is unrolled over arrays of dates.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.kernels._noise import Noise

# Removing a term leaves this share of its weight behind, so that P stays positive definite.
_REMNANT = 1e-13
_LEAST_PIVOT = 1e-30


class FactorEvidence(NamedTuple):
    """The lower triangle of P by rows, and q. Each entry is an array [T] of its own, which XLA can vectorise."""

    precision: list[Array]
    linear: list[Array]


def _products(loadings: Array) -> Array:
    """Return the lower triangle of a a' by rows, for each term's loadings a [..., r]."""
    rows, columns = np.tril_indices(loadings.shape[-1])
    return loadings[..., rows] * loadings[..., columns]


def gather(loadings: Array, weight: Array, weighted: Array) -> FactorEvidence:
    """Return the evidence of K terms with these loadings [K, r], weights [K, T], and weights times targets [K, T]."""
    return lax.optimization_barrier(FactorEvidence(list(_products(loadings).T @ weight), list(loadings.T @ weighted)))


def add(evidence: FactorEvidence, loadings: Array, weight: Array, target: Array) -> FactorEvidence:
    """Return the evidence with one more term, which has these loadings [r], weights [T] and targets [T]."""
    entries = zip(evidence.precision, *np.tril_indices(len(loadings)), strict=True)
    precision = [entry + loadings[row] * loadings[column] * weight for entry, row, column in entries]
    linear = [entry + loadings[row] * weight * target for row, entry in enumerate(evidence.linear)]
    return FactorEvidence(precision, linear)


def remove(evidence: FactorEvidence, loadings: Array, weight: Array, target: Array) -> FactorEvidence:
    """Return the evidence without one of its terms, which has these loadings [r], weights [T] and targets [T]."""
    return add(evidence, loadings, (_REMNANT - 1) * weight, target)


def _dot(first: list[Array], second: list[Array]) -> Any:
    """Return the inner product of two vectors that are lists of their entries. It is 0 if they are empty."""
    return sum(a * b for a, b in zip(first, second, strict=True))


def _factorise(evidence: FactorEvidence) -> tuple[list[list[Array]], list[Array]]:
    """Factorise P = U diag(pivots) U' for a unit lower triangular U.

    Returns the rows of U, each without its diagonal entry, and the inverse pivots.
    """
    entries = iter(evidence.precision)
    lower: list[list[Array]] = []
    inverse_pivots: list[Array] = []
    for size in range(len(evidence.linear)):
        reduced = _forward(lower, [next(entries) for _ in range(size)])
        lower.append([entry * inverse for entry, inverse in zip(reduced, inverse_pivots, strict=True)])
        pivot = next(entries) - _dot(reduced, lower[-1])
        inverse_pivots.append(1 / jnp.maximum(pivot, _LEAST_PIVOT))
    return lower, inverse_pivots


def _forward(lower: list[list[Array]], vector: list[Array]) -> list[Array]:
    """Return U^-1 times the vector, by forward substitution through the rows of U."""
    solved: list[Array] = []
    for row, entry in zip(lower, vector, strict=True):
        solved.append(entry - _dot(row, solved))
    return solved


def predict(evidence: FactorEvidence, loadings: Array) -> tuple[Array, Array]:
    """Return the mean and variance [T] of a'f, where a is these loadings [r] and f is each date's factors."""
    lower, inverse_pivots = _factorise(evidence)
    parts = list(zip(_forward(lower, list(loadings)), _forward(lower, evidence.linear), inverse_pivots, strict=True))
    mean: Any = sum(a * q * inverse for a, q, inverse in parts)
    variance: Any = sum(a * a * inverse for a, _, inverse in parts)
    return mean, variance


def log_integral(evidence: FactorEvidence) -> Array:
    """Return the log of the integral of exp(q'f - f'Pf / 2) over the factors of all dates, up to a constant."""
    lower, inverse_pivots = _factorise(evidence)
    parts = zip(_forward(lower, evidence.linear), inverse_pivots, strict=True)
    return 0.5 * jnp.sum(sum(q**2 * inverse + jnp.log(inverse) for q, inverse in parts))


def draw(evidence: FactorEvidence, noise: Noise) -> Array:
    """Draw the factors [r, T] from the normal law that the evidence gives them."""
    lower, inverse_pivots = _factorise(evidence)
    reduced = _forward(lower, evidence.linear)
    normals = lax.optimization_barrier(jnp.split(noise.normal(len(lower) * reduced[0].size), len(lower)))
    f = [q * inverse + z * jnp.sqrt(inverse) for q, z, inverse in zip(reduced, normals, inverse_pivots, strict=True)]
    # Back substitution multiplies by U'^-1.
    for row in reversed(range(len(f))):
        for column in range(row):
            f[column] -= lower[row][column] * f[row]
    return jnp.concatenate(f).reshape(len(f), -1)
