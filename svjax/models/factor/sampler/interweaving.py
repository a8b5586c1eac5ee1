"""Joint moves of the factors and the coefficients that leave their product, and so the likelihood, unchanged.

The factors and the loadings each nearly determine the other, so alternating between them mixes slowly. These moves
travel along that ridge of the posterior.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels._noise import Noise
from svjax.models.factor.priors import SHRINKAGE_SHAPE
from svjax.models.factor.sampler import shrinkage
from svjax.models.factor.sampler.loadings import Column, Regressions, column_of
from svjax.models.factor.sampler.terms import Term
from svjax.runtime import dense_normal, meshes
from svjax.volatility.densities import levered, shock_law, shocks
from svjax.volatility.measurement import standardise

# The number of random-walk moves of each factor's scale, and their step size in conditional standard deviations.
_SCALE_MOVES = 6
_SCALE_STEP = 2.4
# Under shrinkage the factors linger in rotations that put loadings at zero, so `shear` makes several passes. The cost
# of a pass doesn't grow with the number of dates.
_SHRUNK_PASSES = 4


def prior_variances(unit: Array, tau: Array | None) -> Array:
    """Return the coefficients' prior variances [m, k], which are `unit` with the loadings' scaled by any tau [m, r]."""
    return unit if tau is None else unit.at[:, : tau.shape[1]].multiply(tau)


def shear(
    key: Array, regressions: Regressions, coefficients: Array, tau: Array | None, unit: Array
) -> tuple[Array, Array | None, Array]:
    """For each regressor x[b] in turn, add d[a] x[b] to each other factor a, and redraw column b of the coefficients.

    With that column integrated out, d is normal given the rest.

    Args:
        regressions: The regressions of all m + r terms on the factors and any constant.
        coefficients: The series' loadings and any constants [m, k].
        tau: The variances [m, r] of a normal-gamma prior, or None without shrinkage.
        unit: The coefficients' prior variances [m, k], or under shrinkage those for tau = 1.

    Returns:
        The coefficients, tau, and the matrix [k, k] that maps the old regressors to the new.
    """
    count, size = coefficients.shape
    factors = len(regressions.linear) - count
    identity = jnp.eye(size)

    def move(carry: tuple[Any, ...], inputs: tuple[Array, Array]) -> tuple[tuple[Any, ...], None]:
        regressions, coefficients, tau, basis = carry
        b, key = inputs
        noise = Noise(key, float)
        column = column_of(regressions, coefficients, b)
        loadings = coefficients[:, :factors]
        # Factor a's own term has the coefficient -1 on x[a], and after the move -d[a] on x[b].
        precision = regressions.precision[count:, b, b]
        linear = -regressions.linear[count:, b] - jnp.diagonal(regressions.precision[count:, b])
        if tau is not None:
            law = Column(linear / precision, 1 / precision)
            # The constants have no tau, so the draw for their column is dropped.
            new_tau = shrinkage.update(
                noise, column, loadings, law, tau, jnp.minimum(b, factors - 1), unit[:, :factors]
            )
            tau = jnp.where(jnp.arange(factors)[None] == b, new_tau[:, None], tau)

        variance = prior_variances(unit, tau)[:, b]
        normals = noise.normal(factors + count)
        weighted = loadings / (variance + column.variance)[:, None]
        precision = jnp.diag(precision) + loadings.T @ weighted
        linear += column.estimate @ weighted
        d = dense_normal.draw_restricted(precision, linear, jnp.arange(factors) != b, normals[:factors])
        share = variance / (variance + column.variance)
        drawn = share * (column.estimate - loadings @ d) + jnp.sqrt(share * column.variance) * normals[factors:]

        change = identity + jnp.outer(jnp.pad(d, (0, size - factors)), identity[b])
        regressions = Regressions(
            jnp.einsum("ab,ibc,dc->iad", change, regressions.precision, change), regressions.linear @ change.T
        )
        return (regressions, coefficients.at[:, b].set(drawn), tau, change @ basis), None

    columns = jnp.tile(jnp.arange(size), 1 if tau is None else _SHRUNK_PASSES)
    keys = jax.random.split(key, len(columns))
    (_, coefficients, tau, basis), _ = meshes.scan(move, (regressions, coefficients, tau, identity), (columns, keys))
    return coefficients, tau, basis


def _level_law(factor: Term, f: Array) -> tuple[Array, Array]:
    """Return the linear term and the precision of d in the log density of one factor's shifted log variances g - d.

    The density is conditional on the factor's normal variates, which its values f [T] determine.
    """
    params, g = factor.params, factor.h
    z = standardise(f, g)
    if factor.root is not None:
        z *= factor.root
    has_shock = levered(jnp.ones(g.size, bool))
    mean, sd = shock_law(params.rho, z, has_shock)
    pull = jnp.where(has_shock, (1 - params.phi) / (params.sigma * sd), 0)
    first_precision = (1 - params.phi**2) / params.sigma**2
    linear = first_precision * g[0] + jnp.sum(pull * (shocks(params, g) - mean) / sd)
    return linear, first_precision + jnp.sum(pull**2)


def rescale(noise: Noise, factors: Term, f: Array, standard: Array, tau: Array | None, free: Array) -> Array:
    """Draw d [r], by which each factor's log variances fall while its loadings and their sds grow by exp(d / 2).

    Args:
        factors, f: The factors' stacked terms, and their values [r, T].
        standard: The loadings [m, r] over their prior sds.
        tau: The variances [m, r] of a normal-gamma prior, or None without shrinkage.
        free: Which loadings [m, r] aren't held at zero.
    """
    linear, precision = jax.vmap(_level_law)(factors, f)
    size = len(f)
    # Near the mode, the prior's curvature in d is at most this power.
    power = jnp.sum(free, axis=0) * (0.5 if tau is None else SHRINKAGE_SHAPE)
    steps = _SCALE_STEP * noise.normal(_SCALE_MOVES, size) * lax.rsqrt(precision + power)[None]
    log_uniforms = jnp.log(noise.uniform(_SCALE_MOVES, size))

    def log_density(d: Array) -> Array:
        quadratic = jnp.sum(d * (linear + power - 0.5 * precision * d))
        if tau is None:
            return quadratic - 0.5 * jnp.sum(standard**2 * jnp.exp(d)[None])
        totals = jnp.sum(tau * jnp.exp(d)[None], axis=1, where=free)
        return quadratic + jnp.sum(shrinkage.log_pooling(totals, jnp.sum(free, axis=1)))

    def move(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        d, score = carry
        repeat, column = jnp.divmod(number, size)
        trial = d.at[column].add(steps[repeat, column])
        log_uniform = log_uniforms[repeat, column]
        trial_score = log_density(trial)
        accepted = log_uniform < trial_score - score
        return jnp.where(accepted, trial, d), jnp.where(accepted, trial_score, score)

    d, _ = meshes.fori_loop(0, _SCALE_MOVES * size, move, (jnp.zeros(size), log_density(jnp.zeros(size))))
    return d
