"""A pair's density on each date, over a grid of both their log variances."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.models.factor.sampler import evidence
from svjax.models.factor.sampler.twins.pairs import Pair

_UNSEEN = 1e30  # The noise of a missing value.


class JointCavity(NamedTuple):
    """What the other terms leave of the twins on each date [T, ...]: their own terms, plus normal noise.

    Attributes:
        scale: What multiplies a term's exp(h) under t errors.
    """

    residual: Array
    noise: Array
    covariance: Array
    scale: Array

    @classmethod
    def of(cls, pair: Pair) -> "JointCavity":
        (loadings, y, floor), root = pair.rows, pair.old[0].root
        with_sum = jnp.vstack([loadings, jnp.sum(loadings, axis=0)])
        means, variances = jax.vmap(lambda row: evidence.predict(pair.others, row))(with_sum)
        noise = variances[:2] + jnp.where(jnp.isnan(y), _UNSEEN, floor[:, None])
        scale = jnp.ones_like(y) if root is None else root**-2
        return cls(jnp.nan_to_num(y - means[:2]).T, noise.T, (variances[2] - variances[0] - variances[1]) / 2, scale.T)


def densities(date: JointCavity, grids: Array) -> tuple[Array, Array]:
    """One date's densities [points, points] on the twins' grids [2, points], and the log of a factor that they lack."""
    totals = date.noise[:, None] + date.scale[:, None] * jnp.exp(grids)
    first = totals[0][:, None]
    slope = date.covariance / first
    second = totals[1][None] - slope * date.covariance  # Its variance given the first.
    squares = date.residual[0] ** 2 / first + (date.residual[1] - slope * date.residual[0]) ** 2 / second
    return jnp.exp(-0.5 * (squares - squares.min())) * lax.rsqrt(first * second), -0.5 * squares.min()
