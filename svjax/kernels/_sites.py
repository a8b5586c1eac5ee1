"""Gaussian stand-ins for the observations, under which the path is normal with a tridiagonal precision."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.kernels import banded
from svjax.kernels._information import Chain, tridiagonal
from svjax.volatility.densities import dynamics, levered, shock_law
from svjax.volatility.measurement import (
    Measurements,
    is_symmetric,
    log_observation,
    rough_level,
    standardise,
    symmetric_error,
)
from svjax.volatility.params import Params


class Sites(NamedTuple):
    """Each date's stand-in, as a function of x = h - origin, which keeps the terms small.

    Its log density is shift x - precision x^2 / 2. On the dates that are `levered`, the normal
    variate z of the return has mean z_level + z_slope x, and under t errors the variance z_var.
    """

    origin: Array
    precision: Array
    shift: Array
    levered: Array | None = None
    z_level: Array | None = None
    z_slope: Array | None = None
    z_var: Array | None = None


class PathMoments(NamedTuple):
    """Roughly the posterior mean and variance [T] of the log variances g, which the data pin down better than h."""

    mean: Any
    var: Any


def _derivatives(nu: Array | None, error: Array) -> tuple[Array, ...]:
    """The log density's slope and curvature in h, and the mean of z with its slope."""
    if nu is None:
        return 0.5 * (error**2 - 1), 0.5 * error**2, error, -0.5 * error
    inverse = 1 / (nu - 2 + error**2)
    pull, normality = 0.5 * (nu + 1) * error**2 * inverse, (nu - 2) * inverse
    z = error * (nu + 0.5) ** 0.5 * jnp.sqrt(inverse)
    return pull - 0.5, pull * normality, z, -0.5 * z * normality


def _any_derivatives(params: Params, residual: Array, g: Array) -> tuple[Array, ...]:
    """The same for any density, by automatic differentiation. Without leverage there is no z."""

    def with_slope(function: Callable[[Array], Array], g: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (g,), (jnp.ones_like(g),))

    slope, bend = with_slope(lambda g: with_slope(partial(log_observation, params, residual), g)[1], g)
    if params.rho is None:
        return slope, -bend
    return slope, -bend, *with_slope(lambda g: _derivatives(params.nu, symmetric_error(params, residual, g)[0])[2], g)


def errors_beside(moments: PathMoments, residual: Array) -> tuple[Array, Array]:
    """The errors if the path lay one sd below its mean, and one above."""
    error, tilt = standardise(residual, moments.mean), jnp.exp(0.5 * jnp.sqrt(moments.var))
    return error * tilt, error / tilt


def mean_derivatives(
    params: Params, moments: PathMoments, seen: Measurements, errors: tuple[Array, Array] | None = None
) -> tuple[Array, ...]:
    """Those derivatives, averaged over one sd below the path's mean and one above. `errors_beside` may be given."""
    if is_symmetric(params):
        sides = [_derivatives(params.nu, error) for error in errors or errors_beside(moments, seen.residual)]
    else:
        sd = jnp.sqrt(moments.var)
        sides = [_any_derivatives(params, seen.residual, moments.mean + sign * sd) for sign in (-1, 1)]
    means = jax.tree.map(lambda low, high: 0.5 * (low + high), *sides)
    # Without the barrier, XLA would compute so long an expression again for each of its uses.
    return means if is_symmetric(params) else lax.optimization_barrier(means)


def expand(
    params: Params, moments: PathMoments, seen: Measurements, derivatives: Sequence[Array] | None = None
) -> Sites:
    """The stand-ins with the true densities' `mean_derivatives`, or with others that are given."""
    origin, observed = moments.mean[0], seen.observed
    slope, precision, *z_terms = mean_derivatives(params, moments, seen) if derivatives is None else derivatives
    if not is_symmetric(params):  # Such a density needn't be log-concave.
        precision = jnp.where(observed, jnp.maximum(precision, 0), 0)
    centre = seen.state(moments.mean) - origin
    sites = Sites(origin, precision, jnp.where(observed, slope + precision * centre, 0))
    if params.rho is None:
        return sites
    z, z_slope = z_terms
    z_var = None if params.nu is None else z**2 / (2 * params.nu + 1)
    return sites._replace(levered=levered(observed), z_level=z - z_slope * centre, z_slope=z_slope, z_var=z_var)


def chain(params: Params, sites: Sites) -> Chain:
    """The state equation of x = h - origin."""
    law = dynamics(params)
    intercept, slope, state_var = law.intercept - (1 - law.phi) * sites.origin, law.phi, law.sigma**2
    if sites.z_level is not None and sites.z_slope is not None:
        level, sd = shock_law(params.rho, sites.z_level, sites.levered)
        intercept += law.sigma * level
        slope += law.sigma * shock_law(params.rho, sites.z_slope, sites.levered)[0]
        state_var *= sd**2 + (0 if sites.z_var is None else params.rho**2 * sites.z_var)
    return Chain(law.initial_mean - sites.origin, law.initial_sd**2, intercept, slope, state_var)


def path_precision(params: Params, sites: Sites) -> tuple[Array, Array, Array]:
    """The diagonal, off-diagonal and linear term of the law of x."""
    return tridiagonal(sites.precision, sites.shift, chain(params, sites))


def path_law(params: Params, sites: Sites) -> banded.Gaussian:
    """The law of x given the parameters and the sites."""
    return banded.factor(*path_precision(params, sites))


_MOST_ITERATIONS, _UNDAMPED_ITERATIONS, _LONGEST_STEP, _WIDEST_VAR = 100, 12, 2.0, 4.0


def fit_moments(
    params: Params,
    seen: Measurements,
    tolerance: ArrayLike,
    start: Array | None = None,
    smoothing: ArrayLike = 1.0,
) -> tuple[PathMoments, banded.Gaussian]:
    """Iterate to moments whose stand-ins reproduce them, and return their law of h - moments.mean[0] too.

    This is Newton's method on the path, with the densities smoothed over the path's own spread. With
    no `smoothing` it finds the mode.
    """
    if start is None:
        level = rough_level(params, seen)
        level = jnp.where(jnp.isfinite(level), level, dynamics(params).initial_mean)
        start = seen.log_variance(jnp.full_like(seen.residual, level))

    def improve(
        carry: tuple[Array, Array, PathMoments, banded.Gaussian],
    ) -> tuple[Array, Array, PathMoments, banded.Gaussian]:
        count, _, moments, _ = carry
        sites = expand(params, moments._replace(var=smoothing * jnp.minimum(moments.var, _WIDEST_VAR)), seen)
        law = path_law(params, sites)
        step, var = seen.log_variance(sites.origin + banded.mean(law)) - moments.mean, banded.variance(law)
        damping = jnp.where(count < _UNDAMPED_ITERATIONS, 1, 0.5).astype(step.dtype)
        mean = moments.mean + damping * jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        distance = jnp.max(jnp.maximum(jnp.abs(step) * lax.rsqrt(var), smoothing * jnp.abs(moments.var / var - 1)))
        return count + 1, distance, PathMoments(mean, moments.var + damping * (var - moments.var)), law

    zeros = jnp.zeros_like(start)
    first = (
        jnp.int32(0),
        jnp.full_like(start[0], jnp.inf),
        PathMoments(start, zeros),
        banded.Gaussian(zeros, zeros, zeros),
    )
    return lax.while_loop(lambda carry: (carry[0] < _MOST_ITERATIONS) & (carry[1] > tolerance), improve, first)[2:]
