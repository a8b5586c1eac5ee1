"""A move of each structural equation in turn, which changes that equation's shock and no other.

Shock i is regressed on the design and on the other shocks, or under a triangular B on those before it. The slopes on
the design move every equation's coefficients along column i of B^-1. The slopes on the shocks subtract other rows of B
from row i, which keeps its determinant. Equations with highly correlated errors can only move together, as they do
here.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.models.var.sampler.coefficients import Regression, cross_products
from svjax.runtime import dense_normal, linalg, meshes


def draw_by_shock(
    z: Array,
    regression: Regression,
    coefficients: Array,
    impact_prior: tuple[Array, Array],
    triangular: bool,
    overshoot: Array | float = 0.0,
) -> tuple[Array, Array]:
    """Move each structural equation in turn, and return the new coefficients [n, k] and B [n, n].

    Args:
        z: Standard normal variates [n, k + n].
        impact_prior: The mean and the precision [n, n] of B's prior.
        triangular: Whether B is unit lower triangular.
        overshoot: The overrelaxation. Each draw is centred this share of the way beyond its conditional mean, with
            less noise to match (Adler 1981).
    """
    size, width = coefficients.shape
    others = np.tri(size, k=-1, dtype=bool) if triangular else ~np.eye(size, dtype=bool)

    def move(carry: tuple[Array, ...], terms: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        coefficients, impact, inverse, columns = carry
        place, z, used, weight, row_mean, row_precision = terms
        direction = inverse[:, place]
        shock = columns[width + place]
        products = cross_products(columns, weight[None])[0]
        precision = products + jnp.diag(jnp.pad(direction**2 @ regression.prior_precision, (0, size)))
        precision += jnp.pad((impact * row_precision[None]) @ impact.T, (width, 0))
        of_coefficients = -direction @ (regression.prior_precision * (coefficients - regression.prior_mean))
        of_row = impact @ (row_precision * (impact[place] - row_mean))
        linear = products[width + place] + jnp.concatenate([of_coefficients, of_row])
        change = dense_normal.draw_restricted(precision, (1 + overshoot) * linear, used, jnp.sqrt(1 - overshoot**2) * z)

        coefficients += jnp.outer(direction, change[:width])
        impact = impact.at[place].add(-change[width:] @ impact)
        inverse += jnp.outer(direction, change[width:])
        columns = columns.at[width + place].set(shock - change @ columns)
        return (coefficients, impact, inverse, columns), None

    columns = jnp.concatenate([regression.design, regression.shocks(coefficients)])
    start: tuple[Array, ...] = coefficients, regression.impact, linalg.inverse(regression.impact), columns
    used = jnp.pad(others, ((0, 0), (width, 0)), constant_values=True)
    terms = jnp.arange(size), z, used, regression.weights, *impact_prior
    (coefficients, impact, _, _), _ = meshes.scan(move, start, terms)
    return coefficients, impact
