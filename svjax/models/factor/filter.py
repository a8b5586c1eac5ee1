"""Take a new row into the particles of a factor model.

A plain particle filter weighs all m + r log variances at once, and for thirty series one particle soon has all the
weight. This one treats the series' own log variances as independent of each other and of the rest before each row
(Boyen and Koller 1998). Given the factors f, the row's density is then a product of functions of one residual each, so
only f is left to importance sampling, and each series is resampled alone. The tied series stay with the rest, and if
all are tied the filter is exact.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammaln

from svjax.errors import InputError
from svjax.models.factor.particles import FactorParticles, Terms
from svjax.models.univariate.particles import log_density_of, systematic

_VALUES, _FEWEST_PARTICLES, _MOST_PARTICLES = 150_000, 2000, 20_000
_NODES, _REWEIGHTINGS, _PROPOSAL_DEGREES, _NORMAL_DEGREES = 16, 4, 6.0, 1e6


class ObservedRow(NamedTuple):
    """The particles after a row, their factors [P, r], the row's log density, and their effective number."""

    particles: FactorParticles
    f: np.ndarray
    log_density: float
    effective: float


def particle_count(series: int) -> int:
    """How many particles filter a table of so many series."""
    return min(max(_VALUES // series, _FEWEST_PARTICLES), _MOST_PARTICLES)


def _like_student(terms: Terms, pooled: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
    """The squared scale and the degrees [P, terms] of a t law near each term's. If `pooled`, over all particles."""
    nu = np.full_like(terms.h, _NORMAL_DEGREES) if terms.params.nu is None else terms.params.nu
    h = terms.h + np.log1p(-2 / nu)
    degrees = 2 / (h.var(axis=0) + np.mean(2 / nu, axis=0))
    return np.exp(np.where(pooled, h.mean(axis=0), h)), np.where(pooled, degrees, nu)


def _propose_factors(
    particles: FactorParticles, loadings: np.ndarray, centred: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Factors [P, r] from a t law around their mode given the row, and its log density. Reweighting finds the mode."""
    (count, _, size), seen, y = loadings.shape, ~np.isnan(centred[0]), np.nan_to_num(centred)
    laws = _like_student(particles.own, ~particles.tied), _like_student(particles.factors, False)
    own_weights, factor_weights = (1 / scale for scale, _ in laws)
    for _ in range(_REWEIGHTINGS):
        weighted = (loadings * (own_weights * seen)[..., None]).swapaxes(1, 2)
        precision = weighted @ loadings + factor_weights[..., None] * np.eye(size)
        mode = np.linalg.solve(precision, weighted @ y[..., None])
        values = y - (loadings @ mode)[..., 0], mode[..., 0]
        own_weights, factor_weights = ((nu + 1) / (nu * s + e**2) for (s, nu), e in zip(laws, values, strict=True))
    root, nu = np.linalg.cholesky(precision), _PROPOSAL_DEGREES
    noise = generator.standard_normal((count, size)) * np.sqrt(nu / generator.chisquare(nu, (count, 1)))
    constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * math.log(nu * math.pi)
    log_density = constant + np.log(np.einsum("pjj->pj", root)).sum(axis=1)
    log_density -= (nu + size) / 2 * np.log1p(np.sum(noise**2, axis=1) / nu)
    return (mode + np.linalg.solve(root.swapaxes(1, 2), noise[..., None]))[..., 0], log_density


def _at_nodes(own: Terms, series: int, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For some residuals of one series: their log density over all particles, and each particle's share [nodes, P]."""
    term = jax.tree.map(lambda leaf: leaf[None, :, series], own)
    log_densities = np.asarray(log_density_of(term.params, nodes[:, None], term.h))
    shares = np.exp(log_densities - (largest := log_densities.max(axis=1, keepdims=True)))
    total = shares.sum(axis=1, keepdims=True)
    return (largest + np.log(total / term.h.size))[:, 0], shares / total


def _pooled_log_density(own: Terms, series: int, residuals: np.ndarray) -> np.ndarray:
    """That of each residual [P] over all particles, by interpolation."""
    unit = math.exp(own.h[:, series].mean() / 2)
    places = np.arcsinh(np.abs(residuals) / unit)
    nodes = np.linspace(0, max(places.max(), 1), _NODES)
    # The density is even, so it starts flat.
    return CubicSpline(nodes, _at_nodes(own, series, unit * np.sinh(nodes))[0], bc_type=("clamped", "not-a-knot"))(
        places
    )


def _resample_alone(
    own: Terms, series: int, residuals: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One series' new particles [P] with their residuals, given a few evenly spaced draws of its residual."""
    count = len(residuals)
    nodes = np.sort(residuals)[systematic(np.ones(count), _NODES, generator)]
    chosen = systematic(_at_nodes(own, series, nodes)[1].ravel(), count, generator)
    node, particle = np.divmod(generator.permutation(chosen), count)
    return particle, nodes[node]


def observe_row(particles: FactorParticles, row: np.ndarray, generator: np.random.Generator) -> ObservedRow:
    """Weigh the particles by the values of a row [m] that aren't NaN, and resample."""
    own, factors, tied, seen = particles.own, particles.factors, particles.tied, ~np.isnan(row)
    count = len(particles.family)
    if not seen.any():
        return ObservedRow(particles, factors.z * factors.scales(generator), np.nan, count)
    loadings, centred = particles.loadings[particles.family], row - particles.constants[particles.family]
    f, log_proposal = _propose_factors(particles, loadings, centred, generator)
    residuals = centred - np.einsum("pmr,pr->pm", loadings, f)

    log_weights = np.asarray(log_density_of(factors.params, f, factors.h)).sum(axis=1) - log_proposal
    log_weights += np.asarray(log_density_of(own.params, residuals, own.h))[:, seen & tied].sum(axis=1)
    for series in (alone := np.flatnonzero(seen & ~tied).tolist()):
        log_weights += _pooled_log_density(own, series, residuals[:, series])
    if not np.isfinite(largest := log_weights.max()):
        raise InputError("A new row is impossible under the fit. Check that it has the scale of y.")
    weights = np.exp(log_weights - largest)
    parents = systematic(weights, count, generator)

    f, residuals, sources = f[parents], residuals[parents], np.where(tied, parents[:, None], np.arange(count)[:, None])
    for series in alone:
        sources[:, series], residuals[:, series] = _resample_alone(own, series, residuals[:, series], generator)
    own, factors = own.take(sources).knowing(residuals, generator), factors.take(parents).knowing(f, generator)
    particles = particles._replace(family=particles.family[parents], own=own, factors=factors)
    return ObservedRow(particles, f, largest + math.log(weights.mean()), weights.sum() ** 2 / (weights @ weights))
