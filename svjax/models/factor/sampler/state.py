"""The state of a chain of the factor sampler, and its starting values."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.kernels._noise import Noise
from svjax.kernels._sites import PathMoments
from svjax.models.factor.model import FactorParams
from svjax.models.factor.sampler.parameters import TermPrior, moved_names
from svjax.models.factor.sampler.problem import Problem
from svjax.models.factor.sampler.start import Centre
from svjax.models.factor.sampler.student import prior_of_nu
from svjax.models.factor.sampler.terms import Term
from svjax.transport.fresh import plain_level
from svjax.transport.tuning import ProposalTuning, TransportTuning, first_proposal, first_tuning
from svjax.volatility import Params
from svjax.volatility.space import ParameterSpace

# A typical value of each parameter, and the sd of its starts in unconstrained coordinates.
_STARTS = {"phi": (0.95, 0.7), "sigma": (0.2, 0.5), "nu": (10.0, 0.7), "rho": (0.0, 0.5)}
_LOADING_STANDARD_ERRORS = 4.0
_LEVEL_SCATTER = 0.5
_FIRST_PROPOSAL_SD = 0.7
_FIRST_GUIDE_VARIANCE = 0.2
_DEAD_SIZE = 1e-4  # This is added to a factor's sum of squared loadings, which shrinkage can take to zero.


class TermTuning(NamedTuple):
    """The tuning of one term's moves: that of its path and parameters, and under Student-t errors that of nu."""

    path: TransportTuning
    nu: ProposalTuning | None


class FactorState(NamedTuple):
    """The state of a chain of the factor sampler, for m series, r factors and T dates.

    The properties `params`, `h` and `g` and the field `f` are public. The other fields are internal.

    Attributes:
        f: The factors [r, T].
    """

    coefficients: Array
    tau: Any
    terms: Term
    f: Array
    tuning: TermTuning
    done: Array

    @property
    def params(self) -> FactorParams:
        """The current parameters, as a `FactorParams` in the data's units."""
        count, size = self.coefficients.shape
        factors = len(self.f)
        fields = {name: values for name, values in self.terms.params._asdict().items() if values is not None}
        return FactorParams(
            loadings=self.coefficients[:, :factors],
            constant=self.coefficients[:, factors] if size > factors else None,
            **{name: values[:count] for name, values in fields.items()},
            **{f"factor_{name}": values[count:] for name, values in fields.items() if name != "mu"},
        )

    @property
    def h(self) -> Array:
        """The log variances [m, T] of the series' own terms."""
        return self.terms.h[: len(self.coefficients)]

    @property
    def g(self) -> Array:
        """The factors' log variances [r, T]."""
        return self.terms.h[len(self.coefficients) :]

    @property
    def root(self) -> Array | None:
        """The multipliers [m + r, T] that turn each term's Student-t error into a normal one, or None without those."""
        return self.terms.root


def term_prior(problem: Problem, number: Array, term: Term) -> TermPrior:
    """Return the prior of the parameters that move with the path of one of the m + r terms."""
    origin = jnp.pad(problem.mu_origin, (0, problem.factors))[number]
    return TermPrior(problem.series, problem.factor, number >= len(problem.y), origin, moved_names(term.params))


def guide_origins(problem: Problem, coefficients: Array) -> Array:
    """Return the levels [m + r] that the terms' guides are relative to. A factor's follows its loadings' scale."""
    sizes = jnp.sum((coefficients[:, : problem.factors] / problem.scale[:, None]) ** 2, axis=0)
    return jnp.concatenate([jnp.zeros(len(problem.y)), -jnp.log(sizes + _DEAD_SIZE)])


def _scattered_params(space: ParameterSpace, mu: Array, origin: Any, normals: Array) -> Params:
    """Return scattered parameters for as many terms as mu has entries."""
    values: dict[str, Any] = {name: jnp.full(mu.shape, value, float) for name, value in space.fixed.items()}
    for name, normal in zip(space.free, normals, strict=False):
        interval = space.intervals[name]
        if name == "mu":
            values[name] = interval.admit(mu - origin) + origin
        else:
            typical, sd = _STARTS[name]
            centre = interval.unconstrain(interval.admit(jnp.asarray(typical)))
            values[name] = interval.constrain(centre + sd * normal)[0]
    return Params(**values)


def untuned(problem: Problem, coefficients: Array, terms: Term) -> TermTuning:
    """Return an initial tuning, which is centred on each term's current path and parameters."""

    def tune(number: Array, term: Term, origin: Array) -> TermTuning:
        prior = term_prior(problem, number, term)
        idle = jnp.zeros(len(prior.names))
        guide = PathMoments(term.h - origin, jnp.full_like(term.h, _FIRST_GUIDE_VARIANCE))
        path = first_tuning(guide, prior.position(term.params, plain_level(term.h), idle), _FIRST_PROPOSAL_SD)
        if term.root is None:
            return TermTuning(path, None)
        nu_position = prior_of_nu(prior).position(term.params, None, idle)
        return TermTuning(path, first_proposal(nu_position, _FIRST_PROPOSAL_SD))

    return jax.vmap(tune)(jnp.arange(len(terms.h)), terms, guide_origins(problem, coefficients))


def untuned_state(problem: Problem, coefficients: Array, tau: Array, params: Params, h: Array) -> FactorState:
    """Return an untuned state with these parameters [m + r] and log variances [m + r, T] of the terms."""
    terms = Term(params, h, None if params.nu is None else jnp.ones_like(h))
    f = jnp.zeros((problem.factors, h.shape[1]))
    tuning = untuned(problem, coefficients, terms)
    return FactorState(coefficients, tau if problem.shrinks else None, terms, f, tuning, jnp.int32(0))


def scattered(key: Array, problem: Problem, centre: Centre) -> FactorState:
    """Return a start near the rough fit, but spread more widely than the posterior."""
    noise = Noise(key, float)
    count, length = problem.y.shape
    factors = problem.factors
    sd = _LOADING_STANDARD_ERRORS * (problem.scale / jnp.sqrt(jnp.sum(~jnp.isnan(problem.y), axis=1)))[:, None]
    coefficients = jnp.where(problem.free, centre.coefficients + sd * noise.normal(*problem.free.shape), 0)
    normals = noise.normal(len(_STARTS) + 2, count + factors)
    levels = centre.levels + _LEVEL_SCATTER * normals[-1, :count]
    own = _scattered_params(problem.series, levels, problem.mu_origin, normals[:, :count])
    common = _scattered_params(problem.factor, jnp.zeros(factors), 0.0, normals[:, count:])
    params = jax.tree.map(jnp.append, own, common)
    # A flat path would argue for a sigma of zero.
    roughness = 0.5 * params.sigma[:, None] * noise.normal(count + factors, length)
    h = jnp.pad(levels, (0, factors))[:, None] + roughness
    return untuned_state(problem, coefficients, jnp.ones((count, factors)), params, h)
