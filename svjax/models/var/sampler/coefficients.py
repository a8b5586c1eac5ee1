"""Draw the coefficients [n, k], given the impact matrix B and the precision [n, T] of each shock on each date.

Equation j enters every shock i with the weight B[i, j]. Carriero, Clark and Marcellino (2019) missed that dependence,
and corrected their algorithm in 2022.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.kernels._noise import normal_quantile
from svjax.runtime import dense_normal, meshes
from svjax.transport.metropolis import acceptance, branch

#: Up to this many coefficients are drawn jointly. A larger VAR is drawn one equation at a time.
MOST_TOGETHER = 160
#: The uniform variates that `draw_with_tightness` needs: a row for the start, and one for each move.
WALK_SHAPE = 3, 2
# The scale of that walk's steps, in the log of the tightness.
_STEP = 1.2


class Regression(NamedTuple):
    """Everything that the coefficients' law depends on.

    Attributes:
        y, design: The series [n, T], and the regressors [k, T] that every equation has.
        impact: The matrix B [n, n], which turns residuals into independent shocks.
        weights: The shocks' precisions [n, T].
        prior_mean, prior_precision: The coefficients' independent normal priors [n, k].
    """

    y: Array
    design: Array
    impact: Array
    weights: Array
    prior_mean: Array
    prior_precision: Array

    def residuals(self, coefficients: Array) -> Array:
        """Return the residuals u [n, T] at these coefficients [n, k]."""
        return self.y - coefficients @ self.design

    def shocks(self, coefficients: Array) -> Array:
        """Return the shocks B u [n, T] at these coefficients [n, k]."""
        return self.impact @ self.residuals(coefficients)


def cross_products(columns: Array, weights: Array) -> Array:
    """Return the weighted cross products [m, k, k] of the columns [k, T], under each row of weights [m, T]."""
    products = (weights[:, None] * columns[None]).reshape(-1, columns.shape[1]) @ columns.T
    return products.reshape(len(weights), len(columns), len(columns))


def _likelihood(regression: Regression) -> tuple[Array, Array]:
    """Return the likelihood's precision [nk, nk] and linear term [nk] in the coefficients less their prior mean."""
    _, design, impact, weights, prior_mean, _ = regression
    size, width = prior_mean.shape
    pairs = (impact[:, :, None] * impact[:, None]).reshape(size, -1)
    blocks = (pairs.T @ cross_products(design, weights).reshape(size, -1)).reshape(size, size, width, width)
    linear = impact.T @ (weights * regression.shocks(prior_mean)) @ design.T
    return blocks.swapaxes(1, 2).reshape(size * width, -1), linear.ravel()


def draw_together(z: Array, regression: Regression) -> Array:
    """Draw all coefficients [n, k] at once, from standard normal z [n, k]."""
    precision, linear = _likelihood(regression)
    root = dense_normal.factor(precision + jnp.diag(regression.prior_precision.ravel()))
    return regression.prior_mean + dense_normal.draw(root, linear, z.ravel()).reshape(z.shape)


def draw_with_tightness(
    z: Array, uniforms: Array, regression: Regression, members: Array, log_prior: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Shift the log of a tightness by d with the coefficients integrated out, and then draw all the coefficients.

    Args:
        z, uniforms: Standard normal variates [n, k], and uniform ones of `WALK_SHAPE`.
        members: One for the coefficients [n, k] whose prior variance the tightness multiplies, and else zero.
        log_prior: The log prior density of d.

    Returns:
        The change d, and the coefficients [n, k].
    """
    precision, linear = _likelihood(regression)
    # The steps are bimodal, because a random walk mixes fastest when its steps are never short.
    steps = _STEP * (jnp.sign(uniforms[:, 0] - 0.5) * 0.5 + 0.3 * normal_quantile(uniforms[:, 0]))

    # Scoring the start inside the loop keeps one copy of the factorisation in the compiled program.
    def move(number: Array, current: tuple[Array, ...]) -> tuple[Array, ...]:
        old_d, old_score, _, _ = current
        d = jnp.where(number > 0, old_d + steps[number], 0)
        root = dense_normal.factor(precision + jnp.diag((regression.prior_precision * jnp.exp(-d * members)).ravel()))
        white = dense_normal.forward(root, linear)
        score = log_prior(d) - 0.5 * d * jnp.sum(members) + jnp.sum(0.5 * white**2 - jnp.log(jnp.diag(root)))
        accepted = (number == 0) | (uniforms[number, 1] < acceptance(score - old_score))
        return branch(accepted, (d, score, root, white), current)

    zero = jnp.zeros((), z.dtype)
    start: tuple[Array, ...] = zero, zero, precision, linear
    d, _, root, white = meshes.fori_loop(0, len(uniforms), move, start)
    return d, regression.prior_mean + dense_normal.backward(root, white + z.ravel()).reshape(z.shape)


def draw_by_equation(z: Array, regression: Regression, coefficients: Array) -> Array:
    """Draw the coefficients [n, k] of each equation in turn given the others, from standard normal z [n, k].

    An equation needs one weight for each date, and no Kronecker product.
    """
    _, design, impact, weights, prior_mean, prior_precision = regression

    def move(shocks: Array, terms: tuple[Array, ...]) -> tuple[Array, Array]:
        z, effect, weight, deviation, precision = terms
        root = dense_normal.factor(cross_products(design, weight[None])[0] + jnp.diag(precision))
        change = dense_normal.draw(root, design @ (effect @ (weights * shocks)) - precision * deviation, z)
        return shocks - jnp.outer(effect, change @ design), change

    terms = z, impact.T, impact.T**2 @ weights, coefficients - prior_mean, prior_precision
    _, changes = meshes.scan(move, regression.shocks(coefficients), terms)
    return coefficients + changes


def draw_some(z: Array, regression: Regression, coefficients: Array, columns: np.ndarray) -> Array:
    """Return the coefficients [n, k], with these columns [n, c] of each equation drawn at once given all others.

    The draw is made from standard normal z [n, c].
    """
    _, design, impact, weights, prior_mean, prior_precision = regression
    places = np.arange(len(columns))[:, None], columns
    regressors = design[columns]
    pairs = jnp.tensordot(impact[:, :, None] * impact[:, None], weights, (0, 0))
    precision = jnp.einsum("iat,ijt,jbt->iajb", regressors, pairs, regressors).reshape(z.size, z.size)
    linear = jnp.einsum("iat,it->ia", regressors, impact.T @ (weights * regression.shocks(coefficients)))
    linear -= (prior_precision * (coefficients - prior_mean))[places]
    root = dense_normal.factor(precision + jnp.diag(prior_precision[places].ravel()))
    return coefficients.at[places].add(dense_normal.draw(root, linear.ravel(), z.ravel()).reshape(z.shape))
