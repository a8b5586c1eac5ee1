"""The conditional law of the latent scale of a Student-t error.

A Student-t error is e = z / root for a standard normal z. Given e and, with leverage, the shock n, the root has a
density proportional to root^nu exp(-quadratic root^2 / 2 + linear root). It is almost normal in u = root^(2/3) (Wilson
and Hilferty 1931), so the samplers work with u standardised by its mode and curvature.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from svjax.volatility.densities import levered, log_leverage
from svjax.volatility.measurement import Measurements, symmetric_error
from svjax.volatility.params import Params
from svjax.volatility.special import LOG_ROOT_2PI, quick_log


class ScaleLaw(NamedTuple):
    """The conditional law of each date's root.

    Attributes:
        nu, quadratic, linear: The terms of the density root^nu exp(-quadratic root^2 / 2 + linear root).
        mode: The root at which the density of u is greatest.
        spread: The standard deviation of u, relative to its mode.
    """

    nu: Array
    quadratic: Array
    linear: Array
    mode: Array
    spread: Array


def root_of(nu: Any, chi: Any, error: Any = 0.0) -> Any:
    """Turn a chi variate into root: one with nu degrees of freedom for its prior, or with nu + 1 given the error."""
    return chi * (nu - 2 + error**2) ** -0.5


def _exponent(nu: Array, rho: Array, error: Array, shock: Array) -> tuple[Array, Array]:
    """Return the coefficients `quadratic` and `linear` in the exponent of the root's density."""
    precision = 1 / ((1 - rho) * (1 + rho))
    return nu - 2 + error**2 * precision, rho * precision * error * shock


def _peak(quadratic: Array, linear: Array, power: Array) -> Array:
    """Return the root at which root^power exp(-quadratic root^2 / 2 + linear root) is greatest."""
    return (linear + jnp.sqrt(linear**2 + 4 * quadratic * power)) / (2 * quadratic)


def scale_law(nu: Array, rho: Array | None, error: Array, shock: Array) -> ScaleLaw:
    """Return the law of root given the error and the shock. `rho` is None or zero without leverage."""
    quadratic, linear = _exponent(nu, jnp.zeros_like(nu) if rho is None else rho, error, shock)
    power = nu + 1 / 3
    mode = _peak(quadratic, linear, power)
    return ScaleLaw(nu, quadratic, linear, mode, (2 / 3) / jnp.sqrt(power + quadratic * mode**2))


def tangent_log_returns(params: Params, seen: Measurements, h: Array, shock: Array) -> Array:
    """Return cheap terms [T] with nearly the slopes of `log_returns` in h and the shock, under t errors and leverage.

    By Fisher's identity those are the expected slopes given root, which need only its first two moments.
    """
    linked = levered(seen.observed)
    error, slope = symmetric_error(params, seen.residual, seen.log_variance(h))
    quadratic, linear = _exponent(params.nu, params.rho, error, shock)
    quadratic = jnp.where(linked, quadratic, params.nu - 2 + error**2)
    linear = jnp.where(linked, linear, 0)
    # Laplace's method gives the mean to within about 0.1%.
    mean = _peak(quadratic, linear, params.nu + 1) * (1 - quadratic / (linear**2 + 4 * quadratic * (params.nu + 1)))
    mean = lax.stop_gradient(mean)
    mean_square = lax.stop_gradient((params.nu + 1 + linear * mean) / quadratic)
    terms = mean * linear - 0.5 * (mean_square * quadratic + h)
    if slope is not None:
        terms += quick_log(slope)
    return jnp.where(seen.observed, terms, 0) + jnp.where(linked, log_leverage(params.rho, 0.0, shock), 0)


def to_root(law: ScaleLaw, standard: Array) -> Array:
    """Map a standardised u to root. It is NaN outside the support."""
    ratio = 1 + law.spread * standard
    return law.mode * ratio * jnp.sqrt(ratio)


def to_standard(law: ScaleLaw, root: Array) -> Array:
    """Map root to a standardised u. This is the inverse of `to_root`."""
    return (jnp.exp(quick_log(root / law.mode) * (2 / 3)) - 1) / law.spread


def log_joint(law: ScaleLaw, standard: Array) -> Array:
    """Return the log density of the error and the standardised u given the shock, less the terms without root.

    Those terms are `log_leverage(rho, 0, n)`. Outside the support the result is minus infinity.
    """
    nu = law.nu
    ratio = 1 + law.spread * standard
    inside = ratio > 0
    ratio = jnp.where(inside, ratio, 1)
    root = to_root(law, jnp.where(inside, standard, 0))
    constant = math.log(2) + 0.5 * nu * jnp.log(0.5 * (nu - 2)) - gammaln(0.5 * nu) - LOG_ROOT_2PI
    kernel = (nu + 1) * quick_log(root) + root * (law.linear - 0.5 * law.quadratic * root)
    return jnp.where(inside, constant + kernel + quick_log(1.5 * law.spread / ratio), -jnp.inf)
