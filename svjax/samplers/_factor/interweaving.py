"""Moves of the factors and the coefficients together that leave their product, and so the likelihood, unchanged.

Given the factors the loadings are pinned down, and the other way round. These moves travel along that ridge.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels._noise import Noise
from svjax.model.densities import levered, shock_law, shocks
from svjax.model.factor_priors import SHRINKAGE_SHAPE
from svjax.model.measurement import standardise
from svjax.samplers._factor import loadings
from svjax.samplers._factor.terms import Term

_SCALE_MOVES, _SCALE_STEP = 6, 2.4


def shear(
    noise: Noise, coefficients: Array, x: Array, mean: Array, weight: Array, variance: Array, free: Array
) -> tuple[Array, Array]:
    """For each factor a in turn, x[a] += d'x and each column b of the coefficients -= d[b] times column a.

    The vector d is normal given the rest.

    Args:
        x: The factors, and a row of ones for a constant [k, T].
        mean, weight: The factors' prior means and precisions [r, T].
        variance: The coefficients' prior variances [m, k].
    """
    normals = noise.normal(len(weight), len(x))

    def move(a: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        coefficients, x = carry
        column, weighted = coefficients[:, a, None], x * weight[a][None]
        # Column b may take a share of column a only if that keeps its zeros.
        allowed = jnp.all(free | ~free[:, a, None], axis=0) & (jnp.arange(len(x)) != a)
        precision = weighted @ x.T + jnp.diag(jnp.sum(column**2 / variance, axis=0))
        linear = weighted @ (mean[a] - x[a]) + jnp.sum(column * coefficients / variance, axis=0)
        d = loadings.draw_normal(precision, linear, allowed, normals[a])
        return coefficients - column * d[None], x.at[a].add(d @ x)

    return lax.fori_loop(0, len(weight), move, (coefficients, x))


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
        grown = tau * jnp.exp(d)[None]
        inside = jnp.all((grown > loadings.LEAST_TAU) | ~free)
        return jnp.where(inside, own + jnp.sum(loadings.log_pooling(grown, free)), -jnp.inf)

    def move(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (d, score), (turn, column) = carry, jnp.divmod(number, size)
        trial = d.at[column].add(steps[turn, column])
        takes = tests[turn, column] < (new := log_density(trial)) - score
        return jnp.where(takes, trial, d), jnp.where(takes, new, score)

    return lax.fori_loop(0, _SCALE_MOVES * size, move, (jnp.zeros(size), log_density(jnp.zeros(size))))[0]
