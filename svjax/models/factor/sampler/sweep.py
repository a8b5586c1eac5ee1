"""The two halves of a sweep: the m + r terms with the factors integrated out, and then the factors and loadings."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels._noise import Noise
from svjax.models.factor.sampler import evidence, interweaving, loadings, paths, student
from svjax.models.factor.sampler.evidence import FactorEvidence
from svjax.models.factor.sampler.loadings import Regressions
from svjax.models.factor.sampler.problem import Problem
from svjax.models.factor.sampler.state import FactorState, TermTuning, guide_origins, term_prior
from svjax.models.factor.sampler.terms import Cavity, Term, moments
from svjax.runtime import meshes
from svjax.transport.moves import TransportInfo
from svjax.volatility.densities import shocks

# A weak factor and its loadings pin each other down, and drawing them costs much less than moving the terms.
_ALTERNATIONS = 2


class Row(NamedTuple):
    """A term's equation, y = loadings'f + the term + noise of variance `floor`. A factor's is 0 = -f + the factor."""

    loadings: Array
    y: Array
    floor: Array


def _stacked(loadings: Array) -> Array:
    return jnp.vstack([loadings, -jnp.eye(loadings.shape[1])])


def rows_of(problem: Problem, coefficients: Array) -> Row:
    """Return the equations of all m + r terms."""
    factors = problem.factors
    y = problem.y - coefficients[:, factors:] if problem.has_constant else problem.y
    stacked = _stacked(coefficients[:, :factors])
    return Row(stacked, jnp.pad(y, ((0, factors), (0, 0))), jnp.pad(problem.floor, (0, factors)))


def weigh(row: Row, term: Term) -> tuple[Array, Array]:
    """Return the weight (inverse variance) and the regression target [T] that a term adds to the factors' evidence."""
    observed = ~jnp.isnan(row.y)
    mean, variance = moments(term, shocks(term.params, term.h), observed)
    return jnp.where(observed, 1 / (variance + row.floor), 0), jnp.where(observed, row.y - mean, 0)


def cavity_of(others: FactorEvidence, row: Row) -> Cavity:
    """Return a term's cavity: its data less what the other terms predict, with the variance of that prediction."""
    mean, variance = evidence.predict(others, row.loadings)
    observed = ~jnp.isnan(row.y)
    return Cavity(jnp.where(observed, row.y - mean, 0), variance + row.floor, observed)


def update_terms(
    key: Array, problem: Problem, state: FactorState, weight: Array, is_twin: Array | None
) -> tuple[Term, TermTuning, tuple[Array, Array], TransportInfo]:
    """Move each term in turn, and return the stacked terms, their tunings, their `weigh` results and their rates."""
    rows = rows_of(problem, state.coefficients)
    weighed = jax.vmap(weigh)(rows, state.terms)

    def update(total: FactorEvidence, inputs: tuple[Any, ...]) -> tuple[FactorEvidence, Any]:
        # Without the barrier, XLA fuses the scan's slicing into later kernels and can't vectorise them.
        key, number, origin, row, old, term, (path, nu), is_twin = lax.optimization_barrier(inputs)
        noise = Noise(key, float)
        prior = term_prior(problem, number, term)
        others = evidence.remove(total, row.loadings, *old)
        cavity = lax.optimization_barrier(cavity_of(others, row))
        term, path, info = paths.update(noise, prior, term, cavity, path, origin, weight, is_twin)
        if nu is not None:
            term, nu = student.update(noise, prior, term, cavity, nu, weight)
        new = weigh(row, term)
        return evidence.add(others, row.loadings, *new), (term, TermTuning(path, nu), new, info)

    count = len(rows.y)
    origins = guide_origins(problem, state.coefficients)
    if is_twin is not None:
        is_twin = jnp.pad(is_twin, (0, problem.factors))
    inputs = jax.random.split(key, count), jnp.arange(count), origins, rows, weighed, state.terms, state.tuning, is_twin
    return meshes.scan(update, evidence.gather(rows.loadings, weighed[0], weighed[0] * weighed[1]), inputs)[1]


def _alternate(
    key: Array, coefficients: Array, variance: Array, weight: Array, weighted: Array
) -> tuple[Array, Array, Regressions]:
    """Draw the factors and the coefficients in turn, and return the coefficients, regressors and regressions."""
    count, size = coefficients.shape
    factors = len(weight) - count

    def alternate(carry: tuple[Array, Array, Regressions], key: Array) -> tuple[Any, None]:
        noise = Noise(key, float)
        coefficients = carry[0]
        centred = weighted
        if size > factors:
            centred = weighted.at[:count].add(-weight[:count] * coefficients[:, factors:])
        f = evidence.draw(evidence.gather(_stacked(coefficients[:, :factors]), weight, centred), noise)
        x = jnp.pad(f, ((0, size - factors), (0, 0)), constant_values=1)
        regressions = loadings.regress(x, weight, weighted)
        return (loadings.reflect(noise, regressions, variance, coefficients), x, regressions), None

    blank = Regressions(jnp.zeros((len(weight), size, size)), jnp.zeros((len(weight), size)))
    start = coefficients, jnp.zeros((size, weight.shape[1])), blank
    return meshes.scan(alternate, start, jax.random.split(key, _ALTERNATIONS))[0]


def update_loadings(key: Array, problem: Problem, state: FactorState, weight: Array, target: Array) -> FactorState:
    """Draw the factors and the coefficients in turn, and then move both together.

    `weight` and `target` [m + r, T] are what `weigh` returns for all terms.
    """
    coefficients, tau, terms = state.coefficients, state.tau, state.terms
    count, factors = len(problem.y), problem.factors
    free = problem.free[:, :factors]
    unit = jnp.where(problem.free, problem.prior_sd**2, 0)
    keys = jax.random.split(key)
    if problem.has_constant:
        target = target.at[:count].add(coefficients[:, factors:])
    variance = interweaving.prior_variances(unit, tau)
    coefficients, x, regressions = _alternate(keys[0], coefficients, variance, weight, weight * target)
    coefficients, tau, change = interweaving.shear(keys[1], regressions, coefficients, tau, unit)
    f = change[:factors] @ x
    standard = (coefficients / problem.prior_sd)[:, :factors]
    common = jax.tree.map(lambda leaf: leaf[count:], terms)
    fall = interweaving.rescale(Noise(key, float), common, f, standard, tau, free)
    growth = jnp.exp(0.5 * fall)
    return state._replace(
        coefficients=coefficients.at[:, :factors].multiply(growth[None]),
        tau=None if tau is None else jnp.where(free, tau * growth[None] ** 2, 1),
        terms=terms._replace(h=terms.h.at[count:].add(-fall[:, None])),
        f=f / growth[:, None],
    )
