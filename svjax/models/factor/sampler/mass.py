"""Estimate the posterior mass of the mode that a chain is in, so that chains in different modes can be compared.

The likelihood alone would favour the mode with the roughest paths. So each path is integrated out by importance
sampling with a single draw: the current path, taken as a draw from the Gaussian approximation that whitens it.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels import banded
from svjax.kernels._arrays import sum_logs
from svjax.kernels._sites import PathMoments, path_law
from svjax.models.factor.sampler import evidence
from svjax.models.factor.sampler.problem import Problem
from svjax.models.factor.sampler.state import FactorState, guide_origins
from svjax.models.factor.sampler.sweep import Row, cavity_of, rows_of, weigh
from svjax.models.factor.sampler.terms import Term, TermLikelihood
from svjax.transport.fresh import shifted
from svjax.volatility.densities import log_path

# Whitened values are capped here. Otherwise a few spikes that the Gaussian misses would outweigh all other dates.
_FARTHEST_Z = 4.0


def log_mass(problem: Problem, state: FactorState) -> Array:
    """Return a rough log-likelihood of the chain's parameters, up to a constant, given the roots of any t errors."""
    rows = rows_of(problem, state.coefficients)
    weights, targets = jax.vmap(weigh)(rows, state.terms)
    total = evidence.gather(rows.loadings, weights, weights * targets)

    def log_prior_over_gaussian(inputs: tuple[Row, Term, PathMoments, Array, Array]) -> Array:
        row, term, guide, weight, target = inputs
        cavity = cavity_of(evidence.remove(total, row.loadings, weight, target), row)
        sites = TermLikelihood(term, cavity).sites(guide)
        law = path_law(term.params, sites)
        z = banded.whiten(law, term.h - sites.origin)
        return jnp.sum(log_path(term.params, term.h) + 0.5 * jnp.minimum(z**2, _FARTHEST_Z**2)) + sum_logs(law.scale)

    guides = shifted(state.tuning.path.guide, guide_origins(problem, state.coefficients)[:, None])
    own = 0.5 * jnp.sum(jnp.log(jnp.where(weights > 0, weights, 1)) - weights * targets**2)
    paths = lax.map(log_prior_over_gaussian, (rows, state.terms, guides, weights, targets))
    return own + evidence.log_integral(total) + jnp.sum(paths)
