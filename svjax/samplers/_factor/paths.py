"""A transport sweep for one term: its parameters move with the whitened path held still, and then that path moves."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels import banded
from svjax.kernels._arrays import sum_logs
from svjax.kernels._noise import Noise
from svjax.kernels._sites import PathMoments, Sites, path_law
from svjax.model import Params
from svjax.model.coordinates import Level
from svjax.model.densities import log_path, shocks
from svjax.samplers._factor import parameters, terms
from svjax.samplers._factor.parameters import Fit, TermPrior
from svjax.samplers._factor.terms import Cavity, Term
from svjax.samplers._metropolis import acceptance
from svjax.samplers._rotation import adapt_angle, count_leaps, trajectory, whitened_gradient
from svjax.samplers._transport import TransportInfo

_LONGEST_STEP, _WIDEST_VAR, _GUIDE_PACE = 2.0, 4.0, 3.0


class PathTuning(NamedTuple):
    """What the warm-up learns: where the path lies, the parameters' proposal, and the angle of a leap."""

    guide: PathMoments
    fit: Fit
    angle: Array


class _Point(NamedTuple):
    params: Params
    law: banded.Gaussian
    z: Array
    h: Array
    log_joint: Array


def moved_names(params: Params) -> tuple[str, ...]:
    """The parameters that move with the path."""
    return ("mu", "phi", "sigma") + ("rho",) * (params.rho is not None)


def level_under(prior: TermPrior, guide: PathMoments, precision: Array | float) -> Level:
    """The path's level, resting on as many plain observations as have the sites' total precision."""
    return Level(jnp.mean(guide.mean) - prior.mu_origin, 1 + 2 * precision)


def _improve(guide: PathMoments, sites: Sites, law: banded.Gaussian, origin: Array, weight: Array) -> PathMoments:
    """A damped Newton step towards moments whose sites reproduce them."""
    step = jnp.clip(sites.origin + banded.mean(law) - guide.mean, -_LONGEST_STEP, _LONGEST_STEP)
    pace, var = jnp.minimum(_GUIDE_PACE * weight, 0.7), jnp.minimum(banded.variance(law), _WIDEST_VAR)
    return PathMoments(guide.mean - origin + pace * step, guide.var + pace * (var - guide.var))


def update(
    noise: Noise, prior: TermPrior, term: Term, cavity: Cavity, tuning: PathTuning, origin: Array, weight: Array
) -> tuple[Term, PathTuning, TransportInfo]:
    """Move the term's path and its parameters but nu. The guide is relative to `origin`, and a weight improves it."""
    names, (guide, fit, angle) = moved_names(term.params), tuning
    guide = guide._replace(mean=guide.mean + origin)
    sites = lax.optimization_barrier(terms.sites(term, guide, cavity))
    level = level_under(prior, guide, jnp.sum(sites.precision))
    rows, width = parameters.noise_shape(len(names))
    momentum, normals = jnp.split(noise.normal(term.h.size + (rows + 1) * width), [term.h.size])
    normals = normals.reshape(-1, width)
    uniforms, idle = 0.5 + 0.5 * lax.erf(normals[-1, :2] * 0.5**0.5), normals[-1, 2:]

    def log_returns(params: Params, h: Array, shock: Array) -> Array:
        return terms.log_likelihood(Term(params, h, term.root), shock, cavity)

    def locate(params: Params, law: banded.Gaussian, z: Array) -> _Point:
        h = sites.origin + banded.colour(law, z)
        return _Point(params, law, z, h, jnp.sum(log_path(params, h) + log_returns(params, h, shocks(params, h))))

    def log_density(position: Array, point: _Point, starts: Array) -> tuple[Array, _Point]:
        params, log_prior = prior.at(names, term.params, level, position)
        law = path_law(params, sites)
        point = locate(
            params, law, lax.cond(starts, lambda: banded.whiten(law, term.h - sites.origin), lambda: point.z)
        )
        return log_prior + point.log_joint + sum_logs(law.scale), point

    blank = _Point(term.params, banded.Gaussian(term.h, term.h, term.h), term.h, term.h, jnp.zeros(()))
    position = prior.position(names, term.params, level, idle)
    point, fit, rate = parameters.move(normals[:-1], log_density, position, blank, fit, weight)
    params, law, leaps = point.params, point.law, count_leaps(angle, uniforms[0])

    def gradient(z: Array) -> Array:
        return whitened_gradient(params, law, partial(log_returns, params), sites.origin + banded.colour(law, z))

    z, moved = trajectory(gradient, point.z, momentum, angle, leaps)
    end = locate(params, law, z)
    chance = acceptance(end.log_joint - point.log_joint + 0.5 * jnp.sum(momentum**2 - moved**2))
    term = Term(params, jnp.where(uniforms[1] < chance, end.h, point.h), term.root)
    guide = lax.cond(weight > 0, lambda: _improve(guide, sites, law, origin, weight), lambda: tuning.guide)
    tuning = PathTuning(guide, fit, adapt_angle(angle, chance, jnp.minimum(weight, 0.05)))
    return term, tuning, TransportInfo(rate, chance, leaps.astype(float))
