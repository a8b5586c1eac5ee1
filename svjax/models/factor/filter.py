"""The factor model's particle filter, which conditions the particles on a new row of returns.

A plain particle filter weighs all m + r log variances at once, and for thirty series one particle soon has all the
weight. This one treats the idiosyncratic log variances as independent of each other and of the rest before each row
(Boyen and Koller 1998). Given the factors f, the row's density is then a product of functions of one residual each, so
only f is left to importance sampling, and each series is resampled alone.

A series for which that independence is a poor approximation is "tied": it is resampled together with the factors. If
all series are tied, the filter is exact.
"""

import math

import jax
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammaln

from svjax.core.particles import (
    FilterStep,
    ParticleBudget,
    ResampledPart,
    effective_number,
    evenly,
    log_density_of,
    resample,
    systematic,
)
from svjax.models.factor.particles import FactorParticles, Terms

PARTICLE_BUDGET = ParticleBudget(log_variances=150_000, fewest=2000, most=20_000)
# The number of residuals at which one series' density, averaged over all particles, is evaluated.
_NODES = 16
_REWEIGHTINGS = 4
_PROPOSAL_DEGREES = 6.0
_NORMAL_DEGREES = 1e6


def _like_student(terms: Terms, pooled: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared scale and degrees of freedom [P, terms] of a Student-t law that approximates each term's.

    Where `pooled` is true, it approximates the term's mixture over all particles.
    """
    nu = np.full_like(terms.h, _NORMAL_DEGREES) if terms.params.nu is None else terms.params.nu
    h = terms.h + np.log1p(-2 / nu)
    degrees = 2 / (h.var(axis=0) + np.mean(2 / nu, axis=0))
    return np.exp(np.where(pooled, h.mean(axis=0), h)), np.where(pooled, degrees, nu)


def _propose_factors(
    particles: FactorParticles, loadings: np.ndarray, centred: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw factors [P, r] from a t law around their mode given the row, and return them with their log density."""
    count, _, size = loadings.shape
    seen = ~np.isnan(centred[0])
    y = np.nan_to_num(centred)
    laws = _like_student(particles.own, ~particles.tied), _like_student(particles.factors, False)
    own_weights, factor_weights = (1 / scale for scale, _ in laws)
    for _ in range(_REWEIGHTINGS):  # Iteratively reweighted least squares finds the mode.
        weighted = (loadings * (own_weights * seen)[..., None]).swapaxes(1, 2)
        precision = weighted @ loadings + factor_weights[..., None] * np.eye(size)
        mode = np.linalg.solve(precision, weighted @ y[..., None])
        values = y - (loadings @ mode)[..., 0], mode[..., 0]
        own_weights, factor_weights = ((nu + 1) / (nu * s + e**2) for (s, nu), e in zip(laws, values, strict=True))
    root = np.linalg.cholesky(precision)
    nu = _PROPOSAL_DEGREES
    noise = generator.standard_normal((count, size)) * np.sqrt(nu / generator.chisquare(nu, (count, 1)))
    constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * math.log(nu * math.pi)
    log_density = constant + np.log(np.einsum("pjj->pj", root)).sum(axis=1)
    log_density -= (nu + size) / 2 * np.log1p(np.sum(noise**2, axis=1) / nu)
    return (mode + np.linalg.solve(root.swapaxes(1, 2), noise[..., None]))[..., 0], log_density


def _at_nodes(own: Terms, series: int, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one series' log density [nodes] at these residuals, averaged over the particles.

    The second result is each particle's share [nodes, P] of that density.
    """
    term = jax.tree.map(lambda leaf: leaf[None, :, series], own)
    log_densities = log_density_of(term.params, nodes[:, None], term.h)
    largest = log_densities.max(axis=1, keepdims=True)
    shares = np.exp(log_densities - largest)
    total = shares.sum(axis=1, keepdims=True)
    return (largest + np.log(total / term.h.size))[:, 0], shares / total


def _pooled_log_density(own: Terms, series: int, residuals: np.ndarray) -> np.ndarray:
    """Interpolate one series' log density, averaged over the particles, at each of the residuals [P]."""
    unit = math.exp(own.h[:, series].mean() / 2)
    places = np.arcsinh(np.abs(residuals) / unit)
    nodes = np.linspace(0, max(places.max(), 1), _NODES)
    # The density is even, so it starts flat.
    spline = CubicSpline(nodes, _at_nodes(own, series, unit * np.sinh(nodes))[0], bc_type=("clamped", "not-a-knot"))
    return spline(places)


def _resample_alone(
    own: Terms, series: int, residuals: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """Resample one series' particles by themselves, given draws [P] of its residual.

    Return the chosen particles' indices [P], their residuals [P], and the effective number of particles.
    """
    count = len(residuals)
    nodes = np.sort(residuals)[evenly(count, _NODES, generator)]
    shares = _at_nodes(own, series, nodes)[1]
    chosen = systematic(shares.ravel(), count, generator)
    node, particle = np.divmod(generator.permutation(chosen), count)
    return particle, nodes[node], effective_number(shares.sum(axis=0))


def observe_row(particles: FactorParticles, row: np.ndarray, generator: np.random.Generator) -> FilterStep:
    """Weight the particles by the observed values of a row [m], and resample them.

    The `detail` of the returned step is the factors f [P, r].
    """
    own, factors, tied = particles.own, particles.factors, particles.tied
    seen = ~np.isnan(row)
    count = len(particles.ancestor)
    if not seen.any():
        return FilterStep(particles, np.nan, count, factors.z * factors.scales(generator))
    loadings = particles.loadings[particles.ancestor]
    centred = row - particles.constants[particles.ancestor]
    f, log_proposal = _propose_factors(particles, loadings, centred, generator)
    residuals = centred - np.einsum("pmr,pr->pm", loadings, f)

    log_weights = log_density_of(factors.params, f, factors.h).sum(axis=1) - log_proposal
    log_weights += log_density_of(own.params, residuals, own.h)[:, seen & tied].sum(axis=1)
    alone = np.flatnonzero(seen & ~tied).tolist()
    for series in alone:
        log_weights += _pooled_log_density(own, series, residuals[:, series])
    parents, weights = resample(log_weights, generator)

    f, residuals = f[parents], residuals[parents]
    sources = np.where(tied, parents[:, None], np.arange(count)[:, None])
    parts = []
    for series in alone:
        sources[:, series], residuals[:, series], effective = _resample_alone(
            own, series, residuals[:, series], generator
        )
        lineage = particles.ancestor if own.ancestor is None else own.ancestor[:, series]
        parts.append(ResampledPart(effective, lineage[sources[:, series]]))
    own = own.take(sources).knowing(residuals, generator)
    factors = factors.take(parents).knowing(f, generator)
    particles = particles._replace(ancestor=particles.ancestor[parents], own=own, factors=factors)
    return FilterStep(particles, weights.log_mean, weights.effective, f, tuple(parts))
