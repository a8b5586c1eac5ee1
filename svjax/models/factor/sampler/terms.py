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
    """A term's data given all the other terms: the `residual` [T] is the term plus normal noise of variance `noise`."""

    residual: Array
    noise: Array
    observed: Array


def _variance(h: Array, root: Array | None) -> Array:
    return jnp.exp(h) if root is None else jnp.exp(h) / root**2


def moments(term: Term, shock: Array, observed: Array) -> tuple[Any, Array]:
    """Return the term's mean and variance [T], given its path and the shocks that move it."""
    if term.params.rho is None:
        return 0.0, _variance(term.h, term.root)
    scale = jnp.exp(0.5 * term.h) if term.root is None else jnp.exp(0.5 * term.h) / term.root
    mean, sd = shock_law(term.params.rho, shock, levered(observed))
    return scale * mean, (scale * sd) ** 2


def log_likelihood(term: Term, shock: Array, cavity: Cavity) -> Array:
    """Return each date's log density of the residual, up to a constant."""
    mean, variance = moments(term, shock, cavity.observed)
    total = variance + cavity.noise
    return jnp.where(cavity.observed, -0.5 * ((cavity.residual - mean) ** 2 / total + quick_log(total)), 0)


def share_and_error(variance: Array, cavity: Cavity) -> tuple[Array, Array]:
    """Return the share of the residual's variance that a term of this variance has, and the standardised residual."""
    inverse = jnp.where(cavity.observed, 1 / (variance + cavity.noise), 0)
    return variance * inverse, cavity.residual * jnp.sqrt(inverse)


class TermLikelihood(NamedTuple):
    """The `PathLikelihood` of a term given its cavity. It takes any roots from `term`, but never the path."""

    term: Term
    cavity: Cavity

    @property
    def observed(self) -> Array:
        return self.cavity.observed

    def log_density(self, params: Params, h: Array, shock: Array) -> Array:
        return log_likelihood(Term(params, h, self.term.root), shock, self.cavity)

    def steering_density(self, params: Params, h: Array, shock: Array) -> Array:
        return self.log_density(params, h, shock)

    def _derivatives(self, h: Array) -> tuple[Array, ...]:
        """Return the log density's slope and curvature in h, and the mean of z with its slope and its variance."""
        share, error = share_and_error(_variance(h, self.term.root), self.cavity)
        excess = error**2 - 1
        z = jnp.sqrt(share) * error
        # Below a share of a half the curvature may be negative. Its expectation serves there: clipping would bias it.
        curvature = 0.5 * share * (share + jnp.maximum(2 * share - 1, 0) * excess)
        return 0.5 * share * excess, curvature, z, (0.5 - share) * z, 1 - share

    def sites(self, guide: PathMoments, params: Params | None = None) -> Sites:
        """Return Gaussian sites whose derivatives are averaged over one sd below the guide's mean and one above."""
        sd = jnp.sqrt(guide.var)
        sides = zip(self._derivatives(guide.mean - sd), self._derivatives(guide.mean + sd), strict=True)
        slope, precision, z, z_slope, z_var = (0.5 * (low + high) for low, high in sides)
        origin = jnp.mean(guide.mean)
        centre = guide.mean - origin
        sites = Sites(origin, precision, slope + precision * centre)
        if self.term.params.rho is None:
            return sites
        linked = levered(self.observed)
        return sites._replace(levered=linked, z_level=z - z_slope * centre, z_slope=z_slope, z_var=linked * z_var)
