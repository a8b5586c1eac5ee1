"""Find the twins of a table, and let a pair exchange their terms."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.models.factor.sampler import evidence, terms
from svjax.models.factor.sampler.parameters import Fit
from svjax.models.factor.sampler.paths import moved_names
from svjax.models.factor.sampler.problem import Problem
from svjax.models.factor.sampler.state import FactorState, Tuning
from svjax.models.factor.sampler.sweep import Row, cavity_of, rows_of, weigh
from svjax.models.factor.sampler.terms import Term
from svjax.transport.metropolis import acceptance
from svjax.volatility import Params
from svjax.volatility.densities import shocks

_LEAST_CORRELATION, _FEWEST_DATES, _LEAST_REST = 0.95, 10, 1e-3


class Twins(NamedTuple):
    """For each series [m]: its closest partner, and how that one's term must change to become its own.

    Attributes:
        is_twin: Whether the two are nearly equal.
        threshold: The cumulative chance that this pair is tried.
        rise: That of the log variance.
        sign: That of rho. The difference of the twins keeps its law if each takes minus the other's term.
    """

    partner: Any
    is_twin: Any
    threshold: Any
    rise: Any
    sign: Any


def find_twins(problem: Problem) -> Twins | None:
    """None if no two series are nearly equal."""
    seen = (~np.isnan(problem.y)).astype(float)
    y = np.nan_to_num(problem.y - np.nanmean(problem.y, axis=1, keepdims=True) * problem.has_constant)
    squares = y**2 @ seen.T
    usable = (seen @ seen.T >= _FEWEST_DATES) & (squares > 0) & (squares.T > 0) & ~np.eye(len(y), dtype=bool)
    squares = np.where(usable, squares, 1)
    correlations = usable * (y @ y.T) / np.sqrt(squares) / np.sqrt(squares.T)
    pairs = np.arange(len(y)), np.abs(correlations).argmax(axis=1)
    closest, free = correlations[pairs], problem.series.free
    if not (is_twin := np.abs(closest) > _LEAST_CORRELATION).any():
        return None
    chances = np.cumsum(is_twin / np.maximum(1 - closest**2, _LEAST_REST))
    rise, sign = np.log(squares / squares.T)[pairs] * ("mu" in free), np.where((closest > 0) & ("rho" in free), -1, 1)
    return Twins(pairs[1], is_twin, chances / chances[-1], rise, sign.astype(float))


def _handed_over(term: Term, tuning: Tuning, rise: Array, sign: Array) -> tuple[Term, Tuning]:
    """A term with its tuning, as its twin takes it."""
    params, (guide, (proposal, inverse, turn), _) = term.params._replace(mu=term.params.mu + rise), tuning.path
    signs = jnp.where(np.array(moved_names(params)) == "rho", sign, 1)
    proposal = proposal._replace(mean=signs * proposal.mean, root=signs[:, None] * proposal.root)
    path = tuning.path._replace(
        guide=guide._replace(mean=guide.mean + rise), fit=Fit(proposal, inverse * signs[None], turn)
    )
    params = params if params.rho is None else params._replace(rho=sign * params.rho)
    return Term(params, term.h + rise, term.root), tuning._replace(path=path)


class Pair(NamedTuple):
    """Two twins [2]: their places, the others' evidence, and their terms and tuning before and after an exchange."""

    places: Array
    rows: Row
    rises: Array
    others: evidence.Evidence
    old: tuple[Term, Tuning]
    new: tuple[Term, Tuning]


def choose_pair(uniform: Array, problem: Problem, twins: Twins, state: FactorState) -> Pair:
    """One pair, the closer the likelier."""
    first = jnp.sum(twins.threshold < uniform)
    places, rows = jnp.stack([first, twins.partner[first]]), rows_of(problem, state.coefficients)
    weights, targets = jax.vmap(weigh)(rows, state.terms)
    weights = weights.at[places].set(0)
    others = evidence.gather(rows.loadings, weights, weights * targets)
    old, rows = jax.tree.map(lambda leaf: leaf[places], ((state.terms, state.tuning), rows))
    swapped, rises = jax.tree.map(lambda leaf: leaf[::-1], old), twins.rise[first] * np.array([1, -1])
    new = jax.vmap(_handed_over, (0, 0, 0, None))(swapped[0], swapped[1], rises, twins.sign[first])
    return Pair(places, rows, rises, others, old, new)


def with_pair(state: FactorState, pair: Pair, term: Term, tuning: Tuning) -> FactorState:
    """The state with this term and tuning [2] in the pair's places."""
    every = state.terms, state.tuning
    moved, tuning = jax.tree.map(lambda leaf, part: leaf.at[pair.places].set(part), every, (term, tuning))
    return state._replace(terms=moved, tuning=tuning)


def log_prior(problem: Problem, pair: Pair, params: Params) -> Array:
    """That of the pair's parameters [2]."""
    relative = params._replace(mu=params.mu - jnp.asarray(problem.mu_origin)[pair.places])
    return jnp.sum(jax.vmap(lambda own: problem.series.log_prior(problem.series.values(own)))(relative))


def _log_likelihood(pair: Pair, both: Term) -> Array:
    """That of one twin given the other series, and of the second given the first too."""

    def observe(others: evidence.Evidence, twin: tuple[Row, Term]) -> tuple[evidence.Evidence, Array]:
        row, term = twin
        log_densities = terms.log_likelihood(term, shocks(term.params, term.h), cavity_of(others, row))
        return evidence.add(others, row.loadings, *weigh(row, term)), jnp.sum(log_densities)

    return jnp.sum(lax.scan(observe, pair.others, (pair.rows, both))[1])


def exchange(uniform: Array, problem: Problem, pair: Pair, state: FactorState) -> FactorState:
    """Propose that the pair exchange their terms, with the parameters and the tuning. A second exchange undoes it."""
    both = jax.tree.map(lambda *ways: jnp.stack(ways), pair.old[0], pair.new[0])
    before, after = lax.map(lambda term: _log_likelihood(pair, term) + log_prior(problem, pair, term.params), both)
    return lax.cond(uniform < acceptance(after - before), lambda: with_pair(state, pair, *pair.new), lambda: state)
