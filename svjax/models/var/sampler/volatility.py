"""Transport moves of one shock's log variances and their parameters, written to run under `vmap` for all shocks.

Unlike a series, a shock is new in every sweep. So its sites are fitted anew, by a Newton step from a guide that the
warm-up learns. They depend on the shock and the guide alone, which keeps the moves exact.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels import banded
from svjax.kernels._arrays import sum_logs
from svjax.kernels._noise import Noise
from svjax.kernels._sites import PathMoments, Sites, expand, path_precision
from svjax.models.var.sampler import end_to_end
from svjax.models.var.sampler.tuning import Lesson, Tuning, learn, level_of, position_of
from svjax.transport import proposal as _proposal
from svjax.transport.hamiltonian import trajectory
from svjax.transport.metropolis import acceptance, select
from svjax.volatility.coordinates import Level, from_coordinates
from svjax.volatility.densities import log_path, log_returns
from svjax.volatility.measurement import Measurements, standardise
from svjax.volatility.params import Params
from svjax.volatility.space import ParameterSpace

# A round is one move of the path and some of the parameters. Two nearly draw both afresh, given the shock.
_ROUNDS, _MOVES, _LEAPS = 2, 2, 2
_LONGEST_STEP, _WIDEST_VAR, _STRONGEST_FORCE = 2.0, 4.0, 1e3
# A few short trajectories free a path that lies where the usual ones are too coarse.
_SHORT_SHARE, _SHORT = 0.05, 0.2
_MEAN_SIZE = math.sqrt(2 / math.pi)


class _Point(NamedTuple):
    """The parameters' standardised coordinates, with what would otherwise be computed again."""

    standard: Array
    params: Params
    law: banded.Gaussian
    score: Array
    h: Array
    log_joint: Array


class _Target(NamedTuple):
    """The shock's exact posterior, in coordinates where it is nearly standard normal."""

    space: ParameterSpace
    seen: Measurements
    sites: Sites
    level: Level
    tuning: Tuning

    def whitening(self, standard: Array) -> tuple[Params, banded.Gaussian, Array]:
        space, position = self.space, self.tuning.proposal.position(standard)
        values, log_jacobian = from_coordinates(space, space.free, position, self.level)
        law = end_to_end.factor(*path_precision(params := space.params(values), self.sites))
        return params, law, log_jacobian + space.log_prior(values) + sum_logs(law.scale)

    def path(self, params: Params, law: banded.Gaussian, z: Array) -> tuple[Array, Array]:
        h = self.sites.origin + end_to_end.colour(law, z)
        return h, self.log_joint(params, h)

    def log_joint(self, params: Params, h: Array) -> Array:
        return jnp.sum(log_path(params, h) + log_returns(params, self.seen, h))


def _fit_moments(params: Params, guide: PathMoments, seen: Measurements) -> PathMoments:
    sites = expand(params, guide, seen)
    law = end_to_end.factor(*path_precision(params, sites))
    step = sites.origin + end_to_end.colour(law, jnp.zeros_like(law.scale)) - guide.mean
    mean = guide.mean + jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    return PathMoments(mean, jnp.minimum(end_to_end.variance(law), _WIDEST_VAR))


def _move_path(
    target: _Target, point: _Point, z: Array, momentum: Array, uniforms: Array
) -> tuple[_Point, Array, Array]:
    def gradient(z: Array) -> Array:
        x, sites = end_to_end.colour(point.law, z), target.sites
        slope = jax.grad(lambda h: jnp.sum(log_returns(point.params, target.seen, h)))(sites.origin + x)
        force = jnp.clip(jnp.nan_to_num(slope) - sites.shift + sites.precision * x, -_STRONGEST_FORCE, _STRONGEST_FORCE)
        return end_to_end.pull_back(point.law, force) - z

    angle = target.tuning.angle * jnp.where(uniforms[0] < _SHORT_SHARE, _SHORT, 1)
    end, moved = trajectory(gradient, z, momentum, angle, jnp.int32(_LEAPS))
    h, log_joint = target.path(point.params, point.law, end)
    chance = acceptance(log_joint - point.log_joint + 0.5 * jnp.sum(momentum**2 - moved**2))
    h, log_joint, z = select(uniforms[1] < chance, (h, log_joint, end), (point.h, point.log_joint, z))
    return point._replace(h=h, log_joint=log_joint), z, chance


def _move_parameters(target: _Target, point: _Point, z: Array, normals: Array, uniforms: Array) -> tuple[_Point, Array]:
    standard, log_ratio = _proposal.propose(normals, uniforms[0], point.standard, jnp.cos(target.tuning.turn))
    params, law, score = target.whitening(standard)
    trial = _Point(standard, params, law, score, *target.path(params, law, z))
    chance = acceptance(log_ratio + trial.score - point.score + trial.log_joint - point.log_joint)
    return select(uniforms[1] < chance, trial, point), chance


def update(
    key: Array,
    space: ParameterSpace,
    params: Params,
    h: Array,
    tuning: Tuning,
    seen: Measurements,
    lesson: Lesson,
    floats: bool,
) -> tuple[Params, Array, Tuning, Array]:
    """New parameters and log variances, the tuning after the lesson, and the acceptance rates [2] of both moves.

    Args:
        floats: Whether the shock's size is arbitrary, as under a free B. The guide then follows it.
    """
    guide, level = tuning.guide, level_of(tuning.guide, seen.observed)
    size = jnp.mean(jnp.abs(standardise(seen.residual, guide.mean)), where=seen.observed)
    rise = 2 * jnp.log(size / _MEAN_SIZE) if floats else 0
    moments = _fit_moments(tuning.typical, guide._replace(mean=guide.mean + rise), seen)
    target = _Target(space, seen, lax.optimization_barrier(expand(tuning.typical, moments, seen)), level, tuning)

    width = 2 + _proposal.normals_needed(len(space.free))
    variates = Noise(key, h.dtype).normal(_ROUNDS, h.size + (_MOVES + 1) * width)
    momenta, normals = variates[:, : h.size], variates[:, h.size :].reshape(_ROUNDS, _MOVES + 1, width)
    uniforms = 0.5 + 0.5 * lax.erf(normals[..., :2] * 0.5**0.5)

    def play(number: Array, carry: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
        point, z, path_chance = _move_path(target, *carry[:2], momenta[number], uniforms[number, -1])

        def move(point: _Point, variates: tuple[Array, Array]) -> tuple[_Point, Array]:
            return _move_parameters(target, point, z, *variates)

        point, chances = lax.scan(move, point, (normals[number, :-1, 2:], uniforms[number, :-1]))
        return point, z, carry[2] + jnp.stack([jnp.mean(chances), path_chance]) / _ROUNDS

    standard = jnp.sum(tuning.inverse_root * (position_of(space, params, level) - tuning.proposal.mean)[None], axis=1)
    params, law, score = target.whitening(standard)
    # A flat path can lie so far out that no trajectory from it is accepted.
    h = jnp.where(lesson.settling, moments.mean + 0.5 * jnp.sqrt(moments.var) * momenta[-1], h)
    point, z = (
        _Point(standard, params, law, score, h, target.log_joint(params, h)),
        banded.whiten(law, h - target.sites.origin),
    )
    point, _, rates = lax.fori_loop(0, _ROUNDS, play, (point, z, jnp.zeros(2, h.dtype)))
    taught = space, level, moments._replace(mean=moments.mean - rise), point.standard, rates, lesson.weight
    return point.params, point.h, lax.cond(lesson.weight > 0, lambda: learn(tuning, *taught), lambda: tuning), rates
