"""One of the m + r terms, and its law given all the others with the factors integrated out."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from svjax.kernels._sites import PathMoments, Sites
from svjax.volatility import Params
from svjax.volatility.densities import levered, shock_law
from svjax.volatility.special import quick_log


class Term(NamedTuple):
    """The parameters, the log variances [T], and under t errors the roots [T], of the term exp(h / 2) z / root."""

    params: Params
    h: Array
    root: Any


class Cavity(NamedTuple):
    """What the other terms leave of a term's target [T]: the term itself, plus normal noise of this variance."""

    residual: Array
    noise: Array
    observed: Array


def moments(term: Term, shock: Array, observed: Array) -> tuple[Any, Array]:
    """The term's mean and variance given its path, whose shocks these are."""
    if term.params.rho is None:
        return 0.0, jnp.exp(term.h) if term.root is None else jnp.exp(term.h) / term.root**2
    scale = jnp.exp(0.5 * term.h) if term.root is None else jnp.exp(0.5 * term.h) / term.root
    mean, sd = shock_law(term.params.rho, shock, levered(observed))
    return scale * mean, (scale * sd) ** 2


def log_likelihood(term: Term, shock: Array, cavity: Cavity) -> Array:
    """Each date's log density of the residual, up to a constant."""
    mean, variance = moments(term, shock, cavity.observed)
    total = variance + cavity.noise
    return jnp.where(cavity.observed, -0.5 * ((cavity.residual - mean) ** 2 / total + quick_log(total)), 0)


def share_and_error(variance: Array, cavity: Cavity) -> tuple[Array, Array]:
    """The share in the residual's variance of a term with this variance, and the standardised residual."""
    inverse = jnp.where(cavity.observed, 1 / (variance + cavity.noise), 0)
    return variance * inverse, cavity.residual * jnp.sqrt(inverse)


def sites(term: Term, guide: PathMoments, origin: Array, cavity: Cavity) -> Sites:
    """Quadratic stand-ins for the residuals' densities, averaged over one sd below the guide's mean and one above."""

    def derivatives(h: Array) -> tuple[Array, ...]:
        share, error = share_and_error(jnp.exp(h) if term.root is None else jnp.exp(h) / term.root**2, cavity)
        excess, z = error**2 - 1, jnp.sqrt(share) * error
        # Below a share of a half the curvature may be negative. Its expectation serves there: clipping would bias it.
        curvature = 0.5 * share * (share + jnp.maximum(2 * share - 1, 0) * excess)
        return 0.5 * share * excess, curvature, z, (0.5 - share) * z, 1 - share

    sd = jnp.sqrt(guide.var)
    sides = zip(derivatives(guide.mean - sd), derivatives(guide.mean + sd), strict=True)
    slope, precision, z, z_slope, z_var = (0.5 * (low + high) for low, high in sides)
    centre, linked = guide.mean - origin, levered(cavity.observed)
    found = Sites(origin, precision, slope + precision * centre)
    if term.params.rho is None:
        return found
    return found._replace(levered=linked, z_level=z - z_slope * centre, z_slope=z_slope, z_var=linked * z_var)
