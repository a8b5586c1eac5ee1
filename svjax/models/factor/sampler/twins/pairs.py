"""Find the pairs of nearly equal series in a table, and propose that a pair exchange their idiosyncratic terms."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.models.factor.sampler import evidence, terms
from svjax.models.factor.sampler.parameters import moved_names
from svjax.models.factor.sampler.problem import Problem
from svjax.models.factor.sampler.state import FactorState, TermTuning
from svjax.models.factor.sampler.sweep import Row, cavity_of, rows_of, weigh
from svjax.models.factor.sampler.terms import Term
from svjax.runtime import meshes
from svjax.transport.fresh import shifted
from svjax.transport.metropolis import acceptance
from svjax.transport.proposal import Proposal
from svjax.transport.tuning import ProposalTuning
from svjax.volatility import Params
from svjax.volatility.densities import shocks

_LEAST_CORRELATION = 0.95
_FEWEST_SHARED_DATES = 10
# A pair is tried in inverse proportion to the share of variance that it leaves unexplained, down to this share.
_LEAST_UNEXPLAINED = 1e-3


class Twins(NamedTuple):
    """Each series' closest partner, and how the partner's term must change when the series takes it over.

    Attributes:
        partner: The position [m] of the series that is most correlated with each series.
        is_twin: Whether the two are nearly equal [m].
        threshold: The cumulative probabilities [m] with which the pairs are chosen.
        rise: The amount [m] that is added to the partner's log variance.
        sign: The multiplier [m] of rho. The difference of the twins keeps its law if each takes minus the other's term.
    """

    partner: Any
    is_twin: Any
    threshold: Any
    rise: Any
    sign: Any


def find_twins(problem: Problem) -> Twins | None:
    """Return each series' closest partner, or None if no two series are nearly equal."""
    seen = (~np.isnan(problem.y)).astype(float)
    y = np.nan_to_num(problem.y - np.nanmean(problem.y, axis=1, keepdims=True) * problem.has_constant)
    squares = y**2 @ seen.T
    usable = (seen @ seen.T >= _FEWEST_SHARED_DATES) & (squares > 0) & (squares.T > 0) & ~np.eye(len(y), dtype=bool)
    squares = np.where(usable, squares, 1)
    correlations = usable * (y @ y.T) / np.sqrt(squares) / np.sqrt(squares.T)
    pairs = np.arange(len(y)), np.abs(correlations).argmax(axis=1)
    closest = correlations[pairs]
    is_twin = np.abs(closest) > _LEAST_CORRELATION
    if not is_twin.any():
        return None
    chances = np.cumsum(is_twin / np.maximum(1 - closest**2, _LEAST_UNEXPLAINED))
    free = problem.series.free
    rise = np.log(squares / squares.T)[pairs] if "mu" in free else np.zeros(len(y))
    sign = np.where((closest > 0) & ("rho" in free), -1.0, 1.0)
    return Twins(pairs[1], is_twin, chances / chances[-1], rise, sign)


def _handed_over(term: Term, tuning: TermTuning, rise: Array, sign: Array) -> tuple[Term, TermTuning]:
    """Return a term and its tuning, converted to the scale and sign of the twin that takes them over."""
    params = term.params._replace(mu=term.params.mu + rise)
    if params.rho is not None:
        params = params._replace(rho=sign * params.rho)
    (mean, root), inverse_root, rotation = tuning.path.parameters
    signs = jnp.where(np.array(moved_names(params)) == "rho", sign, 1)
    parameters = ProposalTuning(Proposal(signs * mean, signs[:, None] * root), inverse_root * signs[None], rotation)
    path = tuning.path._replace(guide=shifted(tuning.path.guide, rise), parameters=parameters)
    return Term(params, term.h + rise, term.root), tuning._replace(path=path)


class Pair(NamedTuple):
    """A chosen pair of twins, with the other terms' evidence and the pair's state before and after an exchange."""

    places: Array
    rows: Row
    rises: Array
    others: evidence.FactorEvidence
    old: tuple[Term, TermTuning]
    new: tuple[Term, TermTuning]


def choose_pair(uniform: Array, problem: Problem, twins: Twins, state: FactorState) -> Pair:
    """Choose one pair of twins at random, favouring the most closely correlated."""
    first = jnp.sum(twins.threshold < uniform)
    places = jnp.stack([first, twins.partner[first]])
    rows = rows_of(problem, state.coefficients)
    weights, targets = jax.vmap(weigh)(rows, state.terms)
    weights = weights.at[places].set(0)
    others = evidence.gather(rows.loadings, weights, weights * targets)
    old, rows = jax.tree.map(lambda leaf: leaf[places], ((state.terms, state.tuning), rows))
    swapped = jax.tree.map(lambda leaf: leaf[::-1], old)
    rises = twins.rise[first] * np.array([1, -1])
    new = jax.vmap(_handed_over, (0, 0, 0, None))(swapped[0], swapped[1], rises, twins.sign[first])
    return Pair(places, rows, rises, others, old, new)


def with_pair(state: FactorState, pair: Pair, term: Term, tuning: TermTuning) -> FactorState:
    """Return the state with this term and tuning [2] in the pair's places."""
    every = state.terms, state.tuning
    moved, tuning = jax.tree.map(lambda leaf, part: leaf.at[pair.places].set(part), every, (term, tuning))
    return state._replace(terms=moved, tuning=tuning)


def log_prior(problem: Problem, pair: Pair, params: Params) -> Array:
    """Return the log prior density of the pair's parameters [2]."""
    relative = params._replace(mu=params.mu - jnp.asarray(problem.mu_origin)[pair.places])
    return jnp.sum(jax.vmap(lambda own: problem.series.log_prior(problem.series.values(own)))(relative))


def _log_likelihood(pair: Pair, both: Term) -> Array:
    """Return the log-likelihood of one twin given the other series, plus the second's given the first too."""

    def observe(others: evidence.FactorEvidence, twin: tuple[Row, Term]) -> tuple[evidence.FactorEvidence, Array]:
        row, term = twin
        log_densities = terms.log_likelihood(term, shocks(term.params, term.h), cavity_of(others, row))
        return evidence.add(others, row.loadings, *weigh(row, term)), jnp.sum(log_densities)

    return jnp.sum(meshes.scan(observe, pair.others, (pair.rows, both))[1])


def exchange(uniform: Array, problem: Problem, pair: Pair, state: FactorState) -> FactorState:
    """Propose that the pair exchange their terms, with the parameters and the tuning. A second exchange undoes it."""
    both = jax.tree.map(lambda *ways: jnp.stack(ways), pair.old[0], pair.new[0])
    before, after = lax.map(lambda term: _log_likelihood(pair, term) + log_prior(problem, pair, term.params), both)
    return meshes.cond(uniform < acceptance(after - before), lambda: with_pair(state, pair, *pair.new), lambda: state)
