"""The draws of the coefficients [n, k], given B and the precision [n, T] of each shock on each date.

Equation j enters every shock i with B[i, j], which Carriero, Clark and Marcellino (2019) missed and corrected in 2022.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.kernels._noise import normal_quantile
from svjax.models.var.sampler import normal
from svjax.transport.metropolis import acceptance, branch

#: Up to so many coefficients are drawn together.
MOST_TOGETHER = 160
#: The uniform variates that `draw_with_tightness` needs: a row for the start, and one for each move.
WALK_SHAPE = 3, 2
_STEP = 1.2


class Regression(NamedTuple):
    """Everything that the coefficients' law depends on: y [n, T], the design [k, T], and their prior [n, k]."""

    y: Array
    design: Array
    impact: Array
    weights: Array
    prior_mean: Array
    prior_precision: Array

    def residuals(self, coefficients: Array) -> Array:
        return self.y - coefficients @ self.design

    def shocks(self, coefficients: Array) -> Array:
        return self.impact @ self.residuals(coefficients)


def cross_products(columns: Array, weights: Array) -> Array:
    """Those [m, k, k] of the columns [k, T], under each row of weights [m, T]."""
    products = (weights[:, None] * columns[None]).reshape(-1, columns.shape[1]) @ columns.T
    return products.reshape(len(weights), len(columns), len(columns))


def _likelihood(regression: Regression) -> tuple[Array, Array]:
    """Its precision and its linear term, in the deviations of all coefficients from their prior mean."""
    _, design, impact, weights, prior_mean, _ = regression
    size, width = prior_mean.shape
    pairs = (impact[:, :, None] * impact[:, None]).reshape(size, -1)
    blocks = (pairs.T @ cross_products(design, weights).reshape(size, -1)).reshape(size, size, width, width)
    linear = impact.T @ (weights * regression.shocks(prior_mean)) @ design.T
    return blocks.swapaxes(1, 2).reshape(size * width, -1), linear.ravel()


def draw_together(z: Array, regression: Regression) -> Array:
    """All coefficients at once, from standard normal z [n, k]."""
    precision, linear = _likelihood(regression)
    root = normal.factor(precision + jnp.diag(regression.prior_precision.ravel()))
    return regression.prior_mean + normal.draw(root, linear, z.ravel()).reshape(z.shape)


def draw_with_tightness(
    z: Array, uniforms: Array, regression: Regression, members: Array, log_prior: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Add some d to the log of the members' tightness with the coefficients integrated out, then draw those at once.

    Returns d, whose `log_prior` is given, and the coefficients.
    """
    precision, linear = _likelihood(regression)
    # A step that is never short travels furthest.
    steps = _STEP * (jnp.sign(uniforms[:, 0] - 0.5) * 0.5 + 0.3 * normal_quantile(uniforms[:, 0]))

    # Scoring the start inside the loop keeps one copy of the factorisation in the compiled program.
    def move(number: Array, current: tuple[Array, ...]) -> tuple[Array, ...]:
        d = jnp.where(number > 0, current[0] + steps[number], 0)
        root = normal.factor(precision + jnp.diag((regression.prior_precision * jnp.exp(-d * members)).ravel()))
        white = normal.forward(root, linear)
        score = log_prior(d) - 0.5 * d * jnp.sum(members) + jnp.sum(0.5 * white**2 - jnp.log(jnp.diag(root)))
        return branch(
            (number == 0) | (uniforms[number, 1] < acceptance(score - current[1])), (d, score, root, white), current
        )

    zero = jnp.zeros((), z.dtype)
    d, _, root, white = lax.fori_loop(0, len(uniforms), move, (zero, zero, precision, linear))
    return d, regression.prior_mean + normal.backward(root, white + z.ravel()).reshape(z.shape)


def draw_by_equation(z: Array, regression: Regression, coefficients: Array) -> Array:
    """Each equation in turn given the others, with one weight for each date and no Kronecker product."""
    _, design, impact, weights, prior_mean, prior_precision = regression

    def move(shocks: Array, terms: tuple[Array, ...]) -> tuple[Array, Array]:
        z, effect, weight, deviation, precision = terms
        root = normal.factor(cross_products(design, weight[None])[0] + jnp.diag(precision))
        change = normal.draw(root, design @ (effect @ (weights * shocks)) - precision * deviation, z)
        return shocks - jnp.outer(effect, change @ design), change

    terms = z, impact.T, impact.T**2 @ weights, coefficients - prior_mean, prior_precision
    return coefficients + lax.scan(move, regression.shocks(coefficients), terms)[1]


def draw_some(z: Array, regression: Regression, coefficients: Array, columns: np.ndarray) -> Array:
    """The given columns [n, c] of each equation, all at once given the others, from standard normal z [n, c]."""
    _, design, impact, weights, prior_mean, prior_precision = regression
    places, regressors = (np.arange(len(columns))[:, None], columns), design[columns]
    pairs = jnp.tensordot(impact[:, :, None] * impact[:, None], weights, (0, 0))
    precision = jnp.einsum("iat,ijt,jbt->iajb", regressors, pairs, regressors).reshape(z.size, z.size)
    linear = jnp.einsum("iat,it->ia", regressors, impact.T @ (weights * regression.shocks(coefficients)))
    linear -= (prior_precision * (coefficients - prior_mean))[places]
    root = normal.factor(precision + jnp.diag(prior_precision[places].ravel()))
    return coefficients.at[places].add(normal.draw(root, linear.ravel(), z.ravel()).reshape(z.shape))
