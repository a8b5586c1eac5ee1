"""A transport sweep for one term: its parameters move with the whitened path held still, and then that path moves."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels import banded
from svjax.kernels._arrays import sum_logs
from svjax.kernels._noise import Noise
from svjax.kernels._sites import PathMoments, Sites, path_law
from svjax.models.factor.sampler import parameters, terms
from svjax.models.factor.sampler.parameters import Fit, Point, TermPrior
from svjax.models.factor.sampler.terms import Cavity, Term
from svjax.models.univariate.sampler.transport import TransportInfo
from svjax.transport.hamiltonian import adapt_angle, count_leaps, trajectory, whitened_gradient
from svjax.transport.metropolis import acceptance, branch
from svjax.volatility import Params
from svjax.volatility.coordinates import Level
from svjax.volatility.densities import log_path, shocks

# A second round shares the cost of the cavity, the sites and the loadings. The warm-up makes do with one.
_ROUNDS = 2
_FOLLOWING_STEPS = 6
_TARGET_ACCEPTANCE = 0.93  # Beside all that, a leap costs little.
_LONGEST_STEP, _WIDEST_VAR, _GUIDE_PACE, _FASTEST_PACE = 2.0, 4.0, 3.0, 0.7
# Below this share of a plain observation's information, the noise in a term's residuals outweighs the term.
_WEAK_SHARE = 0.3


class PathTuning(NamedTuple):
    """What the warm-up learns: where the path lies, the parameters' proposal, and the angle of a leap."""

    guide: PathMoments
    fit: Fit
    angle: Array


class _Path(NamedTuple):
    params: Params
    law: banded.Gaussian
    z: Array
    h: Array
    log_joint: Array


def moved_names(params: Params) -> tuple[str, ...]:
    """The parameters that move with the path."""
    return ("mu", "phi", "sigma") + ("rho",) * (params.rho is not None)


def _level(prior: TermPrior, guide: PathMoments, sites: Sites) -> Level:
    """Where the sites put the path's average, and how many plain observations they are worth."""
    precision, slope = jnp.sum(sites.precision), jnp.sum(sites.shift - sites.precision * (guide.mean - sites.origin))
    return Level(sites.origin + jnp.clip(slope / (1 + precision), -1, 1) - prior.mu_origin, 1 + 2 * precision)


def _improve(guide: PathMoments, origin: Array, law: banded.Gaussian, weight: Array) -> PathMoments:
    """A damped Newton step towards moments whose sites reproduce them. `law` is that of the path less `origin`."""
    step = jnp.clip(origin + banded.mean(law) - guide.mean, -_LONGEST_STEP, _LONGEST_STEP)
    pace, var = jnp.minimum(_GUIDE_PACE * weight, _FASTEST_PACE), jnp.minimum(banded.variance(law), _WIDEST_VAR)
    return PathMoments(guide.mean + pace * step, guide.var + pace * (var - guide.var))


def _follow(prior: TermPrior, term: Term, cavity: Cavity, fit: Fit, guide: PathMoments) -> PathMoments:
    """A guide that suits this cavity better. It knows neither the path nor its parameters, so the moves stay exact."""
    sites = terms.sites(term, guide, jnp.mean(guide.mean), cavity)
    typical = prior.at(moved_names(term.params), term.params, _level(prior, guide, sites), fit.proposal.mean)[0]
    return _improve(guide, sites.origin, path_law(typical, sites), jnp.ones(()))


def update(
    noise: Noise,
    prior: TermPrior,
    term: Term,
    cavity: Cavity,
    tuning: PathTuning,
    origin: Array,
    weight: Array,
    restless: Array | None,
) -> tuple[Term, PathTuning, TransportInfo]:
    """Move the term's path and its parameters but nu. The guide is relative to `origin`, and a weight improves it.

    Args:
        restless: Whether the cavity changes so much from sweep to sweep, as a twin's does, that the guide must follow.
    """
    names, (guide, fit, angle) = moved_names(term.params), tuning
    guide = guide._replace(mean=guide.mean + origin)
    if restless is not None:
        follow = partial(_follow, prior, term, cavity, fit)
        guide = lax.fori_loop(0, _FOLLOWING_STEPS * jnp.int32(restless), lambda _, guide: follow(guide), guide)
    sites = lax.optimization_barrier(terms.sites(term, guide, jnp.mean(guide.mean), cavity))
    level, (rows, width) = _level(prior, guide, sites), parameters.noise_shape(len(names))
    is_weak = level.size < _WEAK_SHARE * jnp.sum(cavity.observed)
    size = term.h.size + (rows + 1) * width
    variates = noise.normal(_ROUNDS * size)  # XLA vectorises the generator only for a flat array.

    def log_returns(params: Params, h: Array, shock: Array) -> Array:
        return terms.log_likelihood(Term(params, h, term.root), shock, cavity)

    def colour(params: Params, law: banded.Gaussian, z: Array) -> _Path:
        h = sites.origin + banded.colour(law, z)
        return _Path(params, law, z, h, jnp.sum(log_path(params, h) + log_returns(params, h, shocks(params, h))))

    def locate(position: Array, path: _Path, starts: Array) -> Point:
        params, log_prior = prior.at(names, term.params, level, position)
        law = path_law(params, sites)
        path = colour(params, law, lax.cond(starts, lambda: banded.whiten(law, term.h - sites.origin), lambda: path.z))
        return Point(position, log_prior + path.log_joint + sum_logs(law.scale), path)

    def one_round(number: Array, carry: tuple[Point, Array, Array, Array]) -> tuple[Point, Array, Array, Array]:
        momentum, normals = jnp.split(lax.dynamic_slice_in_dim(variates, number * size, size), [term.h.size])
        momentum, normals = lax.optimization_barrier((momentum, normals.reshape(-1, width)))
        (position, score, path), rates = parameters.move(normals[:-1], locate, carry[0], fit, number > 0, is_weak)
        params, law, (rounding, test) = path.params, path.law, parameters.as_uniform(normals[-1, :2])

        def gradient(z: Array) -> Array:
            return whitened_gradient(params, law, partial(log_returns, params), sites.origin + banded.colour(law, z))

        z, moved = trajectory(gradient, path.z, momentum, angle, leaps := count_leaps(angle, rounding))
        gain = (end := colour(params, law, z)).log_joint - path.log_joint
        chance = acceptance(gain + 0.5 * jnp.sum(momentum**2 - moved**2))
        point = branch(test < chance, Point(position, score + gain, end), Point(position, score, path))
        return point, rates, chance, leaps.astype(float)

    zero = jnp.zeros(())
    blank = _Path(term.params, banded.Gaussian(term.h, term.h, term.h), term.h, term.h, zero)
    start = Point(prior.position(names, term.params, level, variates[size - len(names) : size]), zero, blank)
    rounds = jnp.where(weight > 0, 1, _ROUNDS)
    (position, _, path), rates, chance, leaps = lax.fori_loop(0, rounds, one_round, (start, jnp.zeros(2), zero, zero))

    def learn() -> PathTuning:
        improved = _improve(tuning.guide, sites.origin - origin, path.law, weight)
        adapted = adapt_angle(angle, chance, weight, _TARGET_ACCEPTANCE)
        return PathTuning(improved, parameters.learn(fit, position, rates, weight), adapted)

    info = TransportInfo(jnp.mean(rates), chance, leaps)
    return Term(path.params, path.h, term.root), lax.cond(weight > 0, learn, lambda: tuning), info
