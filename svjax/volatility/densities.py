"""The path's transitions, and its joint density with y. Every method but the NumPyro reference builds on these.

Student-t errors are u = z / root, with z standard normal and root^2 ~ Gamma(nu / 2, rate (nu - 2) / 2).
Leverage ties z, not u, to the shock n that moves h to the next date.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from svjax.volatility.measurement import Measurements, log_observation, symmetric_error
from svjax.volatility.params import Params
from svjax.volatility.special import LOG_ROOT_2PI, ChiMgf, chi_mgf, log_chi_mgf, quick_log


class Dynamics(NamedTuple):
    """The state equation: h[0] ~ N(initial_mean, initial_sd^2) and h[t + 1] = intercept + phi h[t] + sigma n[t]."""

    initial_mean: Array
    initial_sd: Array
    intercept: Array
    phi: Array
    sigma: Array


def dynamics(params: Params) -> Dynamics:
    """Return the state equation, in one form for the AR(1), the AR(1) from h0 and the random walk."""
    sigma = jnp.asarray(params.sigma)
    if params.phi is None:
        phi = jnp.ones_like(sigma)
        intercept = jnp.zeros_like(sigma)
    else:
        phi = params.phi
        intercept = params.mu * (1 - phi)
    if params.h0 is None:
        return Dynamics(params.mu, sigma / jnp.sqrt((1 - phi) * (1 + phi)), intercept, phi, sigma)
    initial_sd = sigma if params.h0_sd is None else jnp.sqrt(sigma**2 + (phi * params.h0_sd) ** 2)
    return Dynamics(intercept + phi * params.h0, initial_sd, intercept, phi, sigma)


def up_to_last(observed: Array) -> Array:
    """Return a mask [T] of the dates up to the last observed one."""
    date = jnp.arange(observed.size)
    return date <= jnp.max(jnp.where(observed, date, -1))


def log_normal(x: Array, mean: ArrayLike, sd: ArrayLike) -> Array:
    """Return the log density at x of the normal law with this mean and standard deviation."""
    return -0.5 * ((x - mean) / sd) ** 2 - jnp.log(sd) - LOG_ROOT_2PI


def _shock(params: Params, h: Array, following: Array) -> Array:
    """Return the shock n that moves the state from h to `following`."""
    law = dynamics(params)
    return (following - law.intercept - law.phi * h) * (1 / law.sigma)


def shocks(params: Params, h: Array) -> Array:
    """Return the shocks n [T] that move each h[t] to h[t + 1]. The last one isn't known, and is zero."""
    return jnp.where(jnp.arange(h.size) < h.size - 1, _shock(params, h, jnp.pad(h[1:], (0, 1))), 0)


def levered(observed: Array) -> Array:
    """Return a mask [T] of the dates on which leverage links a return to a shock inside the path."""
    return observed & (jnp.arange(observed.size) < observed.size - 1)


def shock_law(rho: Array | None, z: Array, known: Any = True) -> tuple[Array, Array]:
    """Return the mean and standard deviation of the shock n given z. Where z isn't `known` they are 0 and 1."""
    if rho is None:
        return jnp.zeros_like(z), jnp.ones((), z.dtype)
    return jnp.where(known, rho * z, 0), jnp.where(known, jnp.sqrt((1 - rho) * (1 + rho)), 1)


def z_law(params: Params, h: Array, observed: Array) -> tuple[Array, Array]:
    """Return the mean and standard deviation of each z given the path h [T].

    The pair of z and the shock is exchangeable, so this is `shock_law` with their roles swapped.
    """
    return shock_law(params.rho, shocks(params, h), levered(observed))


def log_leverage(rho: Array, z: ArrayLike, shock: Array) -> Array:
    """Return log p(n | z) - log p(n), which is what leverage adds to the density of a date."""
    unexplained = (1 - rho) * (1 + rho)
    return 0.5 * (shock**2 - (shock - rho * z) ** 2 / unexplained - jnp.log(unexplained))


class Link(NamedTuple):
    """The part of the leverage term that depends on the error. Under normal errors `tilt` is the error itself."""

    tilt: Array
    constant: Array | None


def link(params: Params, residual: Array, g: Array) -> Link | None:
    """Return the part of the leverage term that depends on the error, or None without leverage."""
    if params.rho is None:
        return None
    error = symmetric_error(params, residual, g)[0]
    if params.nu is None:
        return Link(error, None)
    nu = params.nu
    unexplained = (1 - params.rho) * (1 + params.rho)
    quadratic = nu - 2 + error**2 / unexplained
    constant = 0.5 * (nu + 1) * quick_log((nu - 2 + error**2) / quadratic)
    return Link(params.rho / unexplained * error / jnp.sqrt(quadratic), constant)


def link_table(params: Params) -> ChiMgf | None:
    """Return the part of the leverage term that depends on the parameters alone. Only t errors have one."""
    return None if params.rho is None or params.nu is None else chi_mgf(params.nu + 1)


def log_link(params: Params, table: ChiMgf | None, link: Link, shock: Array) -> Array:
    """Return log p(n | e) - log p(n). Under t errors the root is integrated out: given e it is a scaled chi."""
    if table is None or link.constant is None:
        return log_leverage(params.rho, link.tilt, shock)
    return log_leverage(params.rho, 0.0, shock) + link.constant + log_chi_mgf(table, link.tilt * shock)


def advance(params: Params, h: Array, z: Array, known: ArrayLike, noise: Array) -> Array:
    """Return the next date's h, given today's h and z and a standard normal `noise`."""
    law = dynamics(params)
    mean, sd = shock_law(params.rho, z, known)
    return law.intercept + law.phi * h + law.sigma * (mean + sd * noise)


def log_returns(params: Params, seen: Measurements, h: Array, shock: Array | None = None) -> Array:
    """Return what each date's return adds [T] to `log_path` to give the joint log density of returns and path.

    Args:
        shock: The path's `shocks` [T], if the caller already has them.
    """
    g = seen.log_variance(h)
    terms = jnp.where(seen.observed, log_observation(params, seen.residual, g), 0)
    linked = link(params, seen.residual, g)
    if linked is None:
        return terms
    shock = shocks(params, h) if shock is None else shock
    return terms + jnp.where(levered(seen.observed), log_link(params, link_table(params), linked, shock), 0)


def innovations(params: Params, h: Array) -> Array:
    """Return the standardised surprise [T] in each h[t], given the one before it."""
    law = dynamics(params)
    step = _shock(params, jnp.pad(h[:-1], (1, 0)), h)
    return jnp.where(jnp.arange(h.size) == 0, (h[0] - law.initial_mean) / law.initial_sd, step)


def log_path(params: Params, h: Array) -> Array:
    """Return each date's log p(h[t] | h[t - 1]) [T], without leverage."""
    law = dynamics(params)
    log_sd = jnp.where(jnp.arange(h.size) == 0, jnp.log(law.initial_sd), jnp.log(law.sigma))
    return -0.5 * innovations(params, h) ** 2 - log_sd - LOG_ROOT_2PI
