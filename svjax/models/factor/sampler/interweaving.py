"""Moves of the factors and the coefficients together that leave their product, and so the likelihood, unchanged.

Given the factors the loadings are pinned down, and the other way round. These moves travel along that ridge.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels._noise import Noise
from svjax.models.factor.priors import SHRINKAGE_SHAPE
from svjax.models.factor.sampler import shrinkage
from svjax.models.factor.sampler.loadings import Column, Regressions, column_of, draw_normal
from svjax.models.factor.sampler.terms import Term
from svjax.volatility.densities import levered, shock_law, shocks
from svjax.volatility.measurement import standardise

_SCALE_MOVES, _SCALE_STEP = 6, 2.4
# Under shrinkage the factors linger in orientations that put loadings at zero. A pass costs nothing for each date.
_SHRUNK_PASSES = 4


def prior_variances(unit: Array, tau: Array | None) -> Array:
    """The coefficients' prior variances [m, k]."""
    return unit if tau is None else unit.at[:, : tau.shape[1]].multiply(tau)


def shear(
    key: Array, regressions: Regressions, coefficients: Array, tau: Array | None, unit: Array
) -> tuple[Array, Array | None, Array]:
    """For each regressor x[b] in turn, add d[a] x[b] to each other factor a, and redraw column b of the coefficients.

    With that column integrated out, d is normal given the rest. Returns the coefficients, tau, and the matrix that
    turns the old regressors into the new.

    Args:
        regressions: Those of all m + r terms on the factors and any constant.
        unit: The coefficients' prior variances [m, k], or under shrinkage those for tau = 1.
    """
    count, size = coefficients.shape
    factors, identity = len(regressions.linear) - count, jnp.eye(size)

    def move(carry: tuple[Any, ...], inputs: tuple[Array, Array]) -> tuple[tuple[Any, ...], None]:
        (regressions, coefficients, tau, basis), (b, key) = carry, inputs
        noise, column, slopes = Noise(key, float), column_of(regressions, coefficients, b), coefficients[:, :factors]
        # Factor a's own term has the coefficient -1 on x[a], and after the move -d[a] on x[b].
        precision = regressions.precision[count:, b, b]
        linear = -regressions.linear[count:, b] - jnp.diagonal(regressions.precision[count:, b])
        if tau is not None:
            law, own = Column(linear / precision, 1 / precision), jnp.minimum(b, factors - 1)
            drawn = shrinkage.update(noise, column, slopes, law, tau, own, unit[:, :factors])
            tau = jnp.where(jnp.arange(factors)[None] == b, drawn[:, None], tau)
        variance, normals = prior_variances(unit, tau)[:, b], noise.normal(factors + count)
        weighted = slopes / (variance + column.variance)[:, None]
        precision, linear = jnp.diag(precision) + slopes.T @ weighted, linear + column.estimate @ weighted
        d = draw_normal(precision, linear, jnp.arange(factors) != b, normals[:factors])
        share = variance / (variance + column.variance)
        drawn = share * (column.estimate - slopes @ d) + jnp.sqrt(share * column.variance) * normals[factors:]
        change = identity + jnp.outer(jnp.pad(d, (0, size - factors)), identity[b])
        regressions = Regressions(
            jnp.einsum("ab,ibc,dc->iad", change, regressions.precision, change), regressions.linear @ change.T
        )
        return (regressions, coefficients.at[:, b].set(drawn), tau, change @ basis), None

    columns = jnp.tile(jnp.arange(size), 1 if tau is None else _SHRUNK_PASSES)
    inputs = columns, jax.random.split(key, len(columns))
    return lax.scan(move, (regressions, coefficients, tau, identity), inputs)[0][1:]


def _level_law(factor: Term, f: Array) -> tuple[Array, Array]:
    """The linear term and the precision of d, in the density of the path g - d given the factor's normal variates."""
    params, g = factor.params, factor.h
    z = standardise(f, g) if factor.root is None else standardise(f, g) * factor.root
    inside = levered(jnp.ones(g.size, bool))
    mean, sd = shock_law(params.rho, z, inside)
    pull, first = jnp.where(inside, (1 - params.phi) / (params.sigma * sd), 0), (1 - params.phi**2) / params.sigma**2
    return first * g[0] + jnp.sum(pull * (shocks(params, g) - mean) / sd), first + jnp.sum(pull**2)


def rescale(noise: Noise, factors: Term, f: Array, standard: Array, tau: Array | None, free: Array) -> Array:
    """Draw d [r], by which each factor's log variances fall while its loadings and their sds grow by exp(d / 2).

    Args:
        standard: The loadings [m, r] over their prior sds.
        tau: The variances of a normal-gamma prior.
    """
    linear, precision = jax.vmap(_level_law)(factors, f)
    counts, size = jnp.sum(free, axis=0), len(f)
    # Near the mode, the prior's curvature in d is at most this power.
    power = counts * (0.5 if tau is None else SHRINKAGE_SHAPE)
    steps = _SCALE_STEP * noise.normal(_SCALE_MOVES, size) * lax.rsqrt(precision + power)[None]
    tests = jnp.log(noise.uniform(_SCALE_MOVES, size))

    def log_density(d: Array) -> Array:
        own = jnp.sum(d * (linear + power - 0.5 * precision * d))
        if tau is None:
            return own - 0.5 * jnp.sum(standard**2 * jnp.exp(d)[None])
        totals = jnp.sum(tau * jnp.exp(d)[None], axis=1, where=free)
        return own + jnp.sum(shrinkage.log_pooling(totals, jnp.sum(free, axis=1)))

    def move(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (d, score), (turn, column) = carry, jnp.divmod(number, size)
        trial = d.at[column].add(steps[turn, column])
        takes = tests[turn, column] < (new := log_density(trial)) - score
        return jnp.where(takes, trial, d), jnp.where(takes, new, score)

    return lax.fori_loop(0, _SCALE_MOVES * size, move, (jnp.zeros(size), log_density(jnp.zeros(size))))[0]
