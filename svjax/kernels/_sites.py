"""Gaussian approximations to the observations, under which the path is normal with a tridiagonal precision.

As in expectation propagation, the approximation to one date's density is called a site.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.kernels import banded
from svjax.kernels._information import Chain, tridiagonal
from svjax.runtime import meshes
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

_MOST_ITERATIONS = 100
_UNDAMPED_ITERATIONS = 12  # After these, each Newton step is halved.
_LONGEST_STEP = 2.0  # In the log variance of any one date.
_WIDEST_VAR = 4.0  # The largest variance of the path over which a density is smoothed.


class Sites(NamedTuple):
    """Each date's Gaussian approximation, as a function of x = h - origin, which keeps the terms small.

    Its log density is shift x - precision x^2 / 2. On the dates that are `levered`, the normal variate z of the return
    has mean z_level + z_slope x, and under t errors the variance z_var.
    """

    origin: Array
    precision: Array
    shift: Array
    levered: Array | None = None
    z_level: Array | None = None
    z_slope: Array | None = None
    z_var: Array | None = None


class PathMoments(NamedTuple):
    """The approximate posterior mean and variance [T] of the log variances g, which the data pin down better than h."""

    mean: Any
    var: Any


def _derivatives(nu: Array | None, error: Array) -> tuple[Array, ...]:
    """Return the slope and curvature in h of a normal or t log density, and the mean of z with its slope in h."""
    if nu is None:
        return 0.5 * (error**2 - 1), 0.5 * error**2, error, -0.5 * error
    inverse = 1 / (nu - 2 + error**2)
    pull = 0.5 * (nu + 1) * error**2 * inverse
    normality = (nu - 2) * inverse  # One for a small error, and zero far in the tails.
    z = error * (nu + 0.5) ** 0.5 * jnp.sqrt(inverse)
    return pull - 0.5, pull * normality, z, -0.5 * z * normality


def _any_derivatives(params: Params, residual: Array, g: Array) -> tuple[Array, ...]:
    """Return the slope and curvature in h of any log density, and under leverage the mean of z with its slope."""

    def with_slope(function: Callable[[Array], Array], g: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (g,), (jnp.ones_like(g),))

    def density_slope(g: Array) -> Array:
        return with_slope(partial(log_observation, params, residual), g)[1]

    def z_mean(g: Array) -> Array:
        error, _ = symmetric_error(params, residual, g)
        return _derivatives(params.nu, error)[2]

    slope, second_derivative = with_slope(density_slope, g)
    curvature = -second_derivative
    if params.rho is None:
        return slope, curvature
    return slope, curvature, *with_slope(z_mean, g)


def errors_beside(moments: PathMoments, residual: Array) -> tuple[Array, Array]:
    """Return the errors [T] if the path lay one standard deviation below its mean, and if it lay one above."""
    error = standardise(residual, moments.mean)
    ratio = jnp.exp(0.5 * jnp.sqrt(moments.var))
    return error * ratio, error / ratio


def mean_derivatives(
    params: Params, moments: PathMoments, seen: Measurements, errors: tuple[Array, Array] | None = None
) -> tuple[Array, ...]:
    """Return each date's derivatives in h, averaged over one standard deviation below the path's mean and one above.

    Args:
        errors: The result of `errors_beside`, if the caller already has it.

    Returns:
        The log density's slope and curvature [T]. The mean of z and its slope [T] follow, at least under leverage.
    """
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
    """Return the sites that have the true densities' `mean_derivatives`, or else the given `derivatives`."""
    origin = moments.mean[0]
    observed = seen.observed
    if derivatives is None:
        derivatives = mean_derivatives(params, moments, seen)
    slope, precision, *z_terms = derivatives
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
    """Return the state equation of x = h - origin, with leverage as the sites approximate it."""
    law = dynamics(params)
    intercept = law.intercept - (1 - law.phi) * sites.origin
    slope = law.phi
    state_var = law.sigma**2
    if sites.z_level is not None and sites.z_slope is not None:
        level, sd = shock_law(params.rho, sites.z_level, sites.levered)
        intercept += law.sigma * level
        slope += law.sigma * shock_law(params.rho, sites.z_slope, sites.levered)[0]
        state_var *= sd**2 + (0 if sites.z_var is None else params.rho**2 * sites.z_var)
    return Chain(law.initial_mean - sites.origin, law.initial_sd**2, intercept, slope, state_var)


def path_precision(params: Params, sites: Sites) -> tuple[Array, Array, Array]:
    """Return the diagonal, off-diagonal and linear term of the Gaussian law of x = h - origin under the sites."""
    return tridiagonal(sites.precision, sites.shift, chain(params, sites))


def path_law(params: Params, sites: Sites) -> banded.Gaussian:
    """Return the Gaussian law of x = h - origin, given the parameters and the sites."""
    return banded.factor(*path_precision(params, sites))


class _Iterate(NamedTuple):
    """The state of `fit_moments`: its count of steps, the size of the last one, and where that led."""

    steps: Array
    distance: Array
    moments: PathMoments
    law: banded.Gaussian


def fit_moments(
    params: Params,
    seen: Measurements,
    tolerance: ArrayLike,
    start: Array | None = None,
    smoothing: ArrayLike = 1.0,
) -> tuple[PathMoments, banded.Gaussian]:
    """Iterate to moments of the path whose sites reproduce them.

    This is Newton's method on the path, with the densities smoothed over the path's own spread.

    Args:
        tolerance: Stop once no mean moves by more standard deviations than this, and no variance by a larger share.
        start: The log variances [T] to begin at. By default they come from a constant h that suits the data.
        smoothing: The share of the path's variance over which to smooth. With zero, the iteration finds the mode.

    Returns:
        The moments, and the Gaussian law of h - moments.mean[0].
    """
    if start is None:
        level = rough_level(params, seen)
        level = jnp.where(jnp.isfinite(level), level, dynamics(params).initial_mean)
        start = seen.log_variance(jnp.full_like(seen.residual, level))

    def is_unfinished(last: _Iterate) -> Array:
        return (last.steps < _MOST_ITERATIONS) & (last.distance > tolerance)

    def improve(last: _Iterate) -> _Iterate:
        moments = last.moments
        sites = expand(params, moments._replace(var=smoothing * jnp.minimum(moments.var, _WIDEST_VAR)), seen)
        law = path_law(params, sites)
        step = seen.log_variance(sites.origin + banded.mean(law)) - moments.mean
        var = banded.variance(law)
        damping = jnp.where(last.steps < _UNDAMPED_ITERATIONS, 1, 0.5).astype(step.dtype)
        mean = moments.mean + damping * jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        distance = jnp.max(jnp.maximum(jnp.abs(step) * lax.rsqrt(var), smoothing * jnp.abs(moments.var / var - 1)))
        return _Iterate(last.steps + 1, distance, PathMoments(mean, moments.var + damping * (var - moments.var)), law)

    zeros = jnp.zeros_like(start)
    first = _Iterate(
        steps=jnp.int32(0),
        distance=jnp.full_like(start[0], jnp.inf),
        moments=PathMoments(start, zeros),
        law=banded.Gaussian(zeros, zeros, zeros),
    )
    found = meshes.while_loop(is_unfinished, improve, first)
    return found.moments, found.law
