"""Start a chain at a draw of an earlier fit, and tune its proposals from that fit's draws."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels._noise import Noise
from svjax.models.factor.model import FactorParams
from svjax.models.factor.sampler import evidence
from svjax.models.factor.sampler.problem import Problem
from svjax.models.factor.sampler.state import FactorState, TermTuning, guide_origins, term_prior, untuned_state
from svjax.models.factor.sampler.student import prior_of_nu
from svjax.models.factor.sampler.sweep import rows_of
from svjax.models.factor.sampler.terms import Term
from svjax.transport.fresh import plain_level
from svjax.transport.residuals import raised_to_explain
from svjax.transport.tuning import recalled_proposal
from svjax.volatility import Params
from svjax.volatility.space import ParameterSpace

_LEAST_FIRST_TAU = 1e-8
_REWEIGHTINGS = 12


def _favoured_signs(space: ParameterSpace, rho: Array) -> Array:
    """Return the sign [r] that each factor needs for its rho to suit the prior.

    A result's factors have been flipped for display, which flips rho too.
    """
    if "rho" in space.fixed:
        return jnp.where(rho * space.fixed["rho"] < 0, -1, 1)

    def log_prior(rho: Array) -> Array:
        return jnp.where(space.intervals["rho"].contains(rho), space.priors["rho"].log_prob(rho), -jnp.inf)

    return jnp.where(log_prior(-rho) > log_prior(rho), -1, 1)


def _explaining(problem: Problem, coefficients: Array, h: Array) -> Array:
    """Return the log variances [m + r, T], raised on dates whose returns are too large for them to explain.

    Reweighted least squares decides which terms caused such a crash. Left to itself, the sampler might distort the
    loadings to explain it.
    """
    rows = rows_of(problem, coefficients)
    y = jnp.nan_to_num(rows.y)

    def reweigh(_: Array, raised: Array) -> Array:
        weight = jnp.where(jnp.isnan(rows.y), 0, 1 / (jnp.exp(raised) + rows.floor[:, None]))
        total = evidence.gather(rows.loadings, weight, weight * y)
        fitted, _ = jax.vmap(evidence.predict, (None, 0))(total, rows.loadings)
        return raised_to_explain(h, rows.y - fitted)

    return lax.fori_loop(0, _REWEIGHTINGS, reweigh, h)


def at_draw(problem: Problem, params: FactorParams, h: Array, g: Array) -> FactorState:
    """Return a start at the parameters and the log variances h [m, T] and g [r, T] of an earlier draw."""
    if params.factor_rho is not None:
        signs = _favoured_signs(problem.factor, params.factor_rho)
        params = params._replace(loadings=params.loadings * signs[None], factor_rho=params.factor_rho * signs)
    loadings = params.loadings
    coefficients = loadings if params.constant is None else jnp.column_stack([loadings, params.constant])
    # The draws don't keep tau. This value lets a loading that was shrunk to nearly zero stay there.
    squares = (loadings / problem.prior_sd[:, : problem.factors]) ** 2
    tau = jnp.where(problem.free[:, : problem.factors], squares + _LEAST_FIRST_TAU, 1)
    terms = jax.tree.map(jnp.append, params.idiosyncratic, params.factors)
    paths = _explaining(problem, coefficients, jnp.vstack([h, g]))
    return untuned_state(problem, coefficients, tau, terms, paths)


def with_recalled_tuning(problem: Problem, state: FactorState, draws: FactorParams) -> FactorState:
    """Return the state with each term's proposals fitted to earlier draws [N, ...], where these suit the term."""

    def recall(number: Array, term: Term, origin: Array, tuning: TermTuning, params: Params) -> TermTuning:
        prior = term_prior(problem, number, term)
        level = plain_level(tuning.path.guide.mean + origin)
        idle = Noise(jax.random.key(0), float).normal(len(params.phi), len(prior.names))
        positions = jax.vmap(prior.position, (0, None, 0))(params, level, idle)
        path = tuning.path._replace(parameters=recalled_proposal(tuning.path.parameters, positions))
        if tuning.nu is None:
            return TermTuning(path, None)
        nu_positions = jax.vmap(prior_of_nu(prior).position, (0, None, 0))(params, None, idle)
        return TermTuning(path, recalled_proposal(tuning.nu, nu_positions))

    earlier = jax.tree.map(lambda own, common: jnp.hstack([own, common]).T, draws.idiosyncratic, draws.factors)
    numbers, origins = jnp.arange(len(state.terms.h)), guide_origins(problem, state.coefficients)
    return state._replace(tuning=jax.vmap(recall)(numbers, state.terms, origins, state.tuning, earlier))
