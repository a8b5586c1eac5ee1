"""The latent scale of a Student-t error, given everything else.

Given the error e and, with leverage, the shock n, root = z / e has a density proportional to
root^nu exp(-quadratic root^2 / 2 + linear root). It is almost normal in u = root^(2/3) (Wilson and
Hilferty 1931), so the samplers work with u standardised by its mode and curvature.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from svjax.model.densities import LOG_ROOT_2PI
from svjax.model.special import quick_log


class ScaleLaw(NamedTuple):
    """The conditional law of each date's root."""

    nu: Array
    quadratic: Array
    linear: Array
    mode: Array  # of root, under the density of u
    spread: Array  # the standard deviation of u, relative to its mode


def root_of(nu: Any, chi: Any, error: Any = 0.0) -> Any:
    """Turn a chi variate into root: one with nu degrees of freedom for its prior, or with nu + 1 given the error."""
    return chi * (nu - 2 + error**2) ** -0.5


def scale_law(nu: Array, rho: Any, error: Array, shock: Array) -> ScaleLaw:
    """The law of root given the error and the shock. `rho` is None or zero without leverage."""
    rho = jnp.zeros_like(nu) if rho is None else rho
    unexplained = (1 - rho) * (1 + rho)
    quadratic, linear = nu - 2 + error**2 / unexplained, rho * error * shock / unexplained
    power = nu + 1 / 3
    mode = (linear + jnp.sqrt(linear**2 + 4 * quadratic * power)) / (2 * quadratic)
    return ScaleLaw(nu, quadratic, linear, mode, (2 / 3) / jnp.sqrt(power + quadratic * mode**2))


def to_root(law: ScaleLaw, standard: Array) -> Array:
    """Map a standardised u to root. It is NaN outside the support."""
    ratio = 1 + law.spread * standard
    return law.mode * ratio * jnp.sqrt(ratio)


def to_standard(law: ScaleLaw, root: Array) -> Array:
    """The inverse of `to_root`."""
    return (jnp.exp(quick_log(root / law.mode) * (2 / 3)) - 1) / law.spread


def log_joint(law: ScaleLaw, standard: Array) -> Array:
    """The log density of the error and the standardised u given the shock, less the terms without root.

    Those terms are `log_leverage(rho, 0, n)`. Outside the support the result is minus infinity.
    """
    nu, ratio = law.nu, 1 + law.spread * standard
    inside = ratio > 0
    ratio, root = jnp.where(inside, ratio, 1), to_root(law, jnp.where(inside, standard, 0))
    constant = math.log(2) + 0.5 * nu * jnp.log(0.5 * (nu - 2)) - gammaln(0.5 * nu) - LOG_ROOT_2PI
    kernel = (nu + 1) * quick_log(root) + root * (law.linear - 0.5 * law.quadratic * root)
    return jnp.where(inside, constant + kernel + quick_log(1.5 * law.spread / ratio), -jnp.inf)
