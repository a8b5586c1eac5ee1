"""The joint likelihood of two nearly equal series on each date, over a grid of both their log variances."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.models.factor.sampler import evidence
from svjax.models.factor.sampler.twins.pairs import Pair

# A missing value counts as a zero that was seen through noise of this variance.
_MISSING_VARIANCE = 1e30


class JointCavity(NamedTuple):
    """What the other terms leave of the twins on each date: their own terms, plus normal noise.

    Attributes:
        residual: The twins' values [T, 2], less what the other terms predict of them.
        noise, covariance: The variances [T, 2] of the noise, and its covariance [T] between the twins.
        scale: What multiplies a term's exp(h) under t errors [T, 2].
    """

    residual: Array
    noise: Array
    covariance: Array
    scale: Array

    @classmethod
    def of(cls, pair: Pair) -> "JointCavity":
        """Return what the other terms leave of this pair."""
        loadings, y, floor = pair.rows
        root = pair.old[0].root
        # The variance of the twins' sum gives their covariance.
        with_sum = jnp.vstack([loadings, jnp.sum(loadings, axis=0)])
        means, variances = jax.vmap(lambda row: evidence.predict(pair.others, row))(with_sum)
        noise = variances[:2] + jnp.where(jnp.isnan(y), _MISSING_VARIANCE, floor[:, None])
        scale = jnp.ones_like(y) if root is None else root**-2
        residual = jnp.nan_to_num(y - means[:2])
        covariance = (variances[2] - variances[0] - variances[1]) / 2
        return cls(residual.T, noise.T, covariance, scale.T)


def densities(date: JointCavity, grids: Array) -> tuple[Array, Array]:
    """Return one date's densities [points, points] on the grids [2, points] of the twins' log variances.

    They are divided by a common factor that keeps them from underflowing, whose log is returned too.
    """
    totals = date.noise[:, None] + date.scale[:, None] * jnp.exp(grids)
    first = totals[0][:, None]
    slope = date.covariance / first
    second = totals[1][None] - slope * date.covariance  # The second twin's variance, given the first's value.
    squares = date.residual[0] ** 2 / first + (date.residual[1] - slope * date.residual[0]) ** 2 / second
    return jnp.exp(-0.5 * (squares - squares.min())) * lax.rsqrt(first * second), -0.5 * squares.min()
