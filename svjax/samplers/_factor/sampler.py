"""The sweep of the factor sampler.

Each of the m + r log variances moves in turn, with its parameters, given the others and with the factors integrated
out. Then come the factors, the loadings given the factors, and the moves that interweave the two.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.errors import InputError, require_count
from svjax.kernels._noise import Noise
from svjax.model.densities import shocks
from svjax.model.factor import FactorModel
from svjax.model.factor_priors import FactorPriors
from svjax.samplers._factor import evidence, interweaving, loadings, paths, student
from svjax.samplers._factor.evidence import Evidence
from svjax.samplers._factor.problem import Problem, build_problem
from svjax.samplers._factor.start import Centre, rough_fit
from svjax.samplers._factor.state import FactorState, Tuning, guide_origins, scattered, term_prior
from svjax.samplers._factor.terms import Cavity, Term, moments

WARMUP = 500
# The warm-up's running fits start as if they rested on so many sweeps, and favour the later ones.
_FIRST_WEIGHT, _FORGETTING = 30, 3


class FactorInfo(NamedTuple):
    """The acceptance rates of one sweep and the leaps in a path's move, averaged over the m + r terms."""

    proposal_acceptance: Array
    path_acceptance: Array
    leaps: Array


class Row(NamedTuple):
    """A term's equation, y = loadings'f + the term + noise of variance `floor`. A factor's is 0 = -f + the factor."""

    loadings: Array
    y: Array
    floor: Array


def _rows(problem: Problem, coefficients: Array) -> Row:
    factors = problem.factors
    y = problem.y - coefficients[:, factors:] if problem.has_constant else problem.y
    stacked = jnp.vstack([coefficients[:, :factors], -jnp.eye(factors)])
    return Row(stacked, jnp.pad(y, ((0, factors), (0, 0))), jnp.pad(problem.floor, (0, factors)))


def _weigh(row: Row, term: Term) -> tuple[Array, Array]:
    """The weight and the target [T] that a term adds to the evidence."""
    observed = ~jnp.isnan(row.y)
    mean, variance = moments(term, shocks(term.params, term.h), observed)
    return jnp.where(observed, 1 / (variance + row.floor), 0), jnp.where(observed, row.y - mean, 0)


def _update_terms(
    key: Array, problem: Problem, state: FactorState, weight: Array
) -> tuple[Evidence, tuple[Term, Tuning, tuple[Array, Array], Any]]:
    """Move each term in turn. Returns their evidence, and each one's value, tuning, weight and target, and rates."""
    rows = _rows(problem, state.coefficients)
    weighed = jax.vmap(_weigh)(rows, state.terms)

    def update(total: Evidence, inputs: tuple[Any, ...]) -> tuple[Evidence, Any]:
        key, number, origin, row, old, term, (path, nu) = inputs
        noise, prior, observed = Noise(key, float), term_prior(problem, number), ~jnp.isnan(row.y)
        others = evidence.remove(total, row.loadings, *old)
        mean, variance = evidence.predict(others, row.loadings)
        cavity = lax.optimization_barrier(Cavity(jnp.where(observed, row.y - mean, 0), variance + row.floor, observed))
        term, path, info = paths.update(noise, prior, term, cavity, path, origin, weight)
        if nu is not None:
            term, nu = student.update(noise, prior, term, cavity, nu, weight)
        new = _weigh(row, term)
        return evidence.add(others, row.loadings, *new), (term, Tuning(path, nu), new, info)

    count, origins = len(rows.y), guide_origins(problem, state.coefficients)
    inputs = jax.random.split(key, count), jnp.arange(count), origins, rows, weighed, state.terms, state.tuning
    return lax.scan(update, evidence.gather(rows.loadings, *weighed), inputs)


def _update_loadings(noise: Noise, problem: Problem, state: FactorState, weight: Array, target: Array) -> FactorState:
    """The coefficients given the factors, and then both together. Weights and targets are those of all terms."""
    (coefficients, tau, terms, f, *_), count, factors = state, len(problem.y), problem.factors
    x, own_target, free = f, target[:count], problem.free[:, :factors]
    if problem.has_constant:
        x, own_target = jnp.pad(f, ((0, 1), (0, 0)), constant_values=1), own_target + coefficients[:, factors:]
    regressions, variance = loadings.regress(x, weight[:count], own_target), problem.prior_sd**2
    if tau is not None:
        coefficients, tau = loadings.update_shrinkage(noise, regressions, coefficients, tau, variance[:, 0], free)
        variance = variance.at[:, :factors].multiply(tau)
    coefficients = loadings.draw(noise, regressions, variance, problem.free)
    coefficients, x = interweaving.shear(
        noise, coefficients, x, -target[count:], weight[count:], variance, problem.free
    )
    f, standard = x[:factors], (coefficients * lax.rsqrt(variance))[:, :factors]
    fall = interweaving.rescale(noise, jax.tree.map(lambda leaf: leaf[count:], terms), f, standard, tau, free)
    growth = jnp.exp(0.5 * fall)
    return state._replace(
        coefficients=coefficients.at[:, :factors].multiply(growth[None]),
        tau=None if tau is None else jnp.where(free, tau * growth[None] ** 2, 1),
        terms=terms._replace(h=terms.h.at[count:].add(-fall[:, None])),
        f=f / growth[:, None],
    )


def require_doubles() -> None:
    """Refuse to work in single precision."""
    if not jax.config.values["jax_enable_x64"]:
        raise InputError(
            "The factor sampler needs double precision: a series that is nearly a factor outweighs the others by more "
            "than float32 can hold. Make and run it inside `with jax.enable_x64(True):`."
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Factor:
    """A sampler of the factor model, made by `factor`. It is a pytree, so it can be passed to jitted functions."""

    _problem: Problem
    _centre: Centre
    _warmup: ArrayLike

    def init(self, *, key: Array | None = None) -> FactorState:
        """A start around a rough fit, spread more widely than the posterior. Its factors are zero until a step."""
        require_doubles()
        return scattered(jax.random.key(0) if key is None else key, self._problem, self._centre)

    def step(self, key: Array, state: FactorState) -> tuple[FactorState, FactorInfo]:
        """One sweep."""
        require_doubles()
        noise, adapting = Noise(key, float), state.done < self._warmup
        weight = jnp.where(adapting, _FORGETTING / (_FIRST_WEIGHT + state.done.astype(float)), 0)
        total, (terms, tuning, weighed, rates) = _update_terms(key, self._problem, state, weight)
        f = evidence.draw(total, noise.normal(*state.f.shape))
        state = state._replace(terms=terms, f=f, tuning=tuning, done=state.done + adapting)
        return _update_loadings(noise, self._problem, state, *weighed), FactorInfo(*map(jnp.mean, rates))


def factor(y: Any, model: FactorModel, priors: FactorPriors | None = None, *, warmup: int = WARMUP) -> Factor:
    """Make a sampler of the factor model with `init` and `step`. Call this outside `jit`, in double precision.

    Args:
        y: The table [T, m], NaN where missing.
        priors: By default `FactorPriors()`.
        warmup: The number of first sweeps in which the sampler tunes itself; discard their draws.

    >>> y = np.random.default_rng(0).normal(size=(100, 4))
    >>> with jax.enable_x64(True):
    ...     sampler = factor(y, FactorModel(1))
    ...     state, info = jax.eval_shape(sampler.step, jax.random.key(1), jax.eval_shape(sampler.init))
    >>> state.terms.h.shape, state.f.shape
    ((5, 100), (1, 100))
    """
    require_doubles()
    problem = build_problem(y, model, priors, None)
    return jax.device_put(Factor(problem, rough_fit(problem), np.int32(require_count("warmup", warmup, least=0))))
