"""Draw a table's missing values, given everything else.

Every shock is linear in them, so they are jointly normal. Two of them share a shock only if they are at most `lags`
dates apart. In the order of their dates the precision is therefore block tridiagonal, and the work grows linearly.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.runtime import dense_normal, linalg, meshes

# A block's size is a multiple of this, so that similar tables share a program.
_SIZE_STEP = 4


class Gaps(NamedTuple):
    """The row and the series [blocks, size] of each missing value. Entries that aren't `real` fill up the blocks."""

    row: Any
    series: Any
    real: Any


def find_gaps(missing: np.ndarray, lags: int) -> Gaps | None:
    """Return the gaps where `missing` [lags + T, n] is true, or None if there are none.

    They come in blocks so large that only neighbouring blocks share a shock.
    """
    row, series = np.nonzero(missing)
    if not row.size:
        return None
    size = int(np.max(np.searchsorted(row, row + lags, "right") - np.arange(row.size)))
    size += -size % _SIZE_STEP
    parts = row.astype(np.int32), series.astype(np.int32), np.ones(row.size, bool)
    return Gaps(*(np.pad(part, (0, -row.size % size)).reshape(-1, size) for part in parts))


def draw_changes(
    z: Array, gaps: Gaps, lags: Array, impact: Array, shocks: Array, weights: Array, prior: tuple[Array, Array]
) -> Array:
    """Draw what to add [blocks, size] to the present values in the gaps, from standard normal z of that shape.

    Args:
        lags, impact: The lags' matrices [lags, n, n], and B [n, n].
        shocks, weights: The shocks [n, T] at the present values, and their precisions.
        prior: The slope and the curvature [blocks, size] of any further log density of each value.
    """
    reach = len(lags)
    size = z.shape[1]
    # Row r of these belongs to row r of the table, whose first rows have no shocks.
    weights, pulls = (jnp.pad(part.T, ((reach, reach), (0, 0))) for part in (weights, weights * shocks))
    # The effect [series, dates later, shock] of a value.
    effects = jnp.moveaxis(jnp.concatenate([impact[None], -impact[None] @ lags]), 2, 0)
    ahead = jnp.arange(reach + 1)

    def coupling(own: Gaps, other: Gaps) -> Array:
        """Return the precision's block [size, size] between two blocks of missing values."""
        weighted = effects[own.series] * weights[own.row[:, None] + ahead[None]]
        products = jnp.einsum("ali,bmi->ablm", weighted, effects[other.series])
        same_date = (own.row[:, None] - other.row[None])[:, :, None, None] == (ahead[None] - ahead[:, None])[None, None]
        return jnp.where(own.real[:, None] & other.real[None], jnp.sum(products, axis=(2, 3), where=same_date), 0)

    def eliminate(carry: tuple[Gaps, Array, Array], terms: tuple[Gaps, Array, Array]) -> tuple[Any, Any]:
        """Extend the Cholesky factor and the forward substitution by one block."""
        earlier, root, reduced = carry
        own, slope, curvature = terms
        link = linalg.solve_lower(root, coupling(own, earlier).T).T
        root = dense_normal.factor(
            dense_normal.restricted(coupling(own, own) + jnp.diag(curvature) - link @ link.T, own.real)
        )
        slope -= jnp.sum(effects[own.series] * pulls[own.row[:, None] + ahead[None]], axis=(1, 2))
        reduced = dense_normal.forward(root, slope - link @ reduced)
        return (own, root, reduced), (root, link, reduced)

    def substitute(carried: Array, terms: tuple[Array, ...]) -> tuple[Array, Array]:
        """Solve for one block's changes, given what the next block has `carried` back."""
        root, link, term = terms
        change = dense_normal.backward(root, term - carried)
        return change @ link, change

    zeros = jnp.zeros_like(z[0])
    no_gaps = Gaps(gaps.row[0], gaps.series[0], jnp.zeros(size, bool))
    _, (roots, links, reduced) = meshes.scan(eliminate, (no_gaps, jnp.eye(size, dtype=z.dtype), zeros), (gaps, *prior))
    _, changes = meshes.scan(substitute, zeros, (roots, links, reduced + z), reverse=True)
    return jnp.where(gaps.real, changes, 0)
