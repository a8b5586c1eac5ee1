"""The update of one log variance and its parameters, given data that are new in every sweep.

Such data need new sites. These are fitted around the guide, an approximate posterior mean and variance of the path that
the warm-up learns. The guide depends on the data and the tuning, and never on the current path or the parameters that
move. That keeps the moves exact.
"""

from functools import partial
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.kernels import banded
from svjax.kernels._arrays import sum_logs
from svjax.kernels._noise import Noise
from svjax.kernels._sites import PathMoments, Sites, path_precision
from svjax.runtime import meshes
from svjax.transport import moves
from svjax.transport.metropolis import either
from svjax.transport.moves import Point, TransportInfo, Whitening
from svjax.transport.schedule import Schedule
from svjax.transport.tuning import TransportTuning, adapt_guide, adapt_proposal, adapt_step_size, newton_step
from svjax.volatility import Params
from svjax.volatility.coordinates import Level
from svjax.volatility.densities import log_path, shocks


class PathLikelihood(Protocol):
    """The likelihood of a log variance under one sweep's data, date by date."""

    @property
    def observed(self) -> Array:
        """Which dates [T] have data."""

    def log_density(self, params: Params, h: Array, shock: Array) -> Array:
        """Return each date's log density [T] of the data, given the path and the shocks that move it."""

    def steering_density(self, params: Params, h: Array, shock: Array) -> Array:
        """Return the log densities, or any cheaper function with nearly their slopes in h and the shock."""

    def sites(self, guide: PathMoments, params: Params | None = None) -> Sites:
        """Return quadratic approximations to the log densities near the guide, for these parameters or typical ones.

        Their origin must not depend on the parameters.
        """


class ParameterPrior(Protocol):
    """The prior of the parameters that move with the path, in coordinates that are centred on the path's level."""

    def position(self, params: Params, level: Level, spare: Array) -> Array:
        """Return the parameters' coordinates [D]. A fixed parameter's dummy coordinate comes from `spare` [D]."""

    def at(self, params: Params, level: Level, position: Array) -> tuple[Params, Array]:
        """Return the parameters with the moving ones set to this position, and the position's log prior density."""


class LogVariance(NamedTuple):
    """One log variance in a chain: its parameters, its path [T], and the tuning of their moves."""

    params: Params
    h: Array
    tuning: TransportTuning


class Conditional(NamedTuple):
    """The law of one log variance given the rest of a model, with the settings of its moves."""

    schedule: Schedule
    prior: ParameterPrior
    likelihood: PathLikelihood


def _summed_if_double(dated: Array) -> Array:
    """Sum each date's terms, unless single precision would lose the difference of two such sums."""
    return jnp.sum(dated) if dated.dtype == jnp.float64 else dated


class _FreshPosterior(NamedTuple):
    """A conditional law as a `WhitenedPosterior`. Any parameter that doesn't move has its value in `params`."""

    conditional: Conditional
    params: Params
    guide: PathMoments
    sites: Sites
    level: Level

    def whitening(self, coordinates: Array) -> Whitening:
        schedule, prior, likelihood = self.conditional
        params, log_prior = prior.at(self.params, self.level, coordinates)
        is_refitted = schedule.refits_sites and params.nu is not None
        sites = likelihood.sites(self.guide, params) if is_refitted else self.sites
        law = schedule.recurrences.factor(*path_precision(params, sites))
        return Whitening(params, law, log_prior + sum_logs(law.scale))

    def path(self, whitening: Whitening, z: Array) -> Array:
        return self.sites.origin + self.conditional.schedule.recurrences.colour(whitening.law, z)

    def log_joint(self, whitening: Whitening, h: Array) -> Array:
        params = whitening.params
        dated = log_path(params, h) + self.conditional.likelihood.log_density(params, h, shocks(params, h))
        return _summed_if_double(dated)

    def path_gradient(self, whitening: Whitening, h: Array) -> Array:
        params, law, _ = whitening
        schedule = self.conditional.schedule
        log_density = partial(self.conditional.likelihood.steering_density, params)
        return moves.whitened_gradient(params, law, log_density, h, schedule.recurrences, schedule.strongest_force)


def plain_level(path: Array) -> Level:
    """Return the level of a path [T] without using the data, as if each date held half an observation."""
    return Level(jnp.mean(path), path.size / 2)


def shifted(guide: PathMoments, origin: Array) -> PathMoments:
    """Return the guide, raised by `origin`."""
    return guide._replace(mean=guide.mean + origin)


def _whiten_around(conditional: Conditional, params: Params, guide: PathMoments) -> _FreshPosterior:
    """Fit the sites around the guide, and estimate from them the path's average and the information about it."""
    sites = lax.optimization_barrier(conditional.likelihood.sites(guide))
    precision = jnp.sum(sites.precision)
    slope = jnp.sum(sites.shift - sites.precision * (guide.mean - sites.origin))
    level = Level(jnp.mean(guide.mean) + jnp.clip(slope / (1 + precision), -1, 1), 1 + 2 * precision)
    return _FreshPosterior(conditional, params, guide, sites, level)


def refine_guide(conditional: Conditional, current: LogVariance, guide: PathMoments, pace: ArrayLike) -> PathMoments:
    """Return a guide that suits this sweep's data better, by the share `pace` of a Newton step.

    The step takes the parameters from the middle of the proposal, and not from the chain, so the moves stay exact.
    """
    posterior = _whiten_around(conditional, current.params, guide)
    law = posterior.whitening(current.tuning.parameters.proposal.mean).law
    return newton_step(conditional.schedule, guide, posterior.sites.origin, law, pace)


def update(
    noise: Noise, conditional: Conditional, current: LogVariance, guide: PathMoments, origin: Array, weight: Array
) -> tuple[LogVariance, TransportInfo]:
    """Move the parameters and then the path, for the schedule's rounds, and learn from the moves.

    Args:
        guide: Where to fit the sites. It is the tuning's guide plus `origin`, after any `refine_guide`.
        origin: The level that the tuning's guide is relative to in this sweep.
        weight: The sweep's `adaptation_weight`.
    """
    schedule, (params, h, tuning) = conditional.schedule, current
    posterior = _whiten_around(conditional, params, guide)
    proposal = tuning.parameters.proposal
    walks = None
    if schedule.weak_share is not None:
        walks = posterior.level.size < schedule.weak_share * jnp.sum(conditional.likelihood.observed)

    # A round takes a momentum, the rows of the parameters' move, and a row for the path's.
    width = moves.row_width(proposal.mean.size)
    per_round = h.size + width * (moves.count_rows(scores_start=True, may_walk=walks is not None) + 1)
    variates = noise.normal(schedule.rounds * per_round)  # XLA vectorises the generator only for a flat array.

    def locate(standard: Array, z: Array, is_start: Array) -> Point:
        whitening = posterior.whitening(proposal.position(standard))
        z = either(is_start, lambda: banded.whiten(whitening.law, h - posterior.sites.origin), lambda: z)
        return moves.point_at(posterior, standard, whitening, z)

    def one_round(number: Array, carry: tuple[Point, Array]) -> tuple[Point, Array]:
        point, totals = carry
        momentum, rows = jnp.split(lax.dynamic_slice_in_dim(variates, number * per_round, per_round), [h.size])
        momentum, rows = lax.optimization_barrier((momentum, rows.reshape(-1, width)))
        point, chances = moves.move_parameters(
            schedule, rows[:-1], locate, point, tuning.parameters, is_scored=number > 0, walks=walks
        )
        path_variates = momentum, moves.uniforms_of(rows[-1])
        point, path_chance, steps = moves.move_path(schedule, path_variates, posterior, point, tuning.step_size)
        return point, totals + jnp.concatenate([chances, jnp.stack([path_chance, steps])])

    spare = variates[per_round - proposal.mean.size : per_round]
    standard = tuning.parameters.standardised(conditional.prior.position(params, posterior.level, spare))
    zero = jnp.zeros((), h.dtype)
    # Only the coordinates of this point count. The rest gives the shapes.
    unscored = Point(standard, Whitening(params, banded.Gaussian(h, h, h), zero), h, _summed_if_double(h), h)
    rounds: ArrayLike = schedule.rounds
    if schedule.warmup_rounds is not None:
        rounds = jnp.where(weight > 0, schedule.warmup_rounds, schedule.rounds)
    point, totals = meshes.fori_loop(0, rounds, one_round, (unscored, jnp.zeros(moves.PROPOSALS + 2, h.dtype)))
    means = totals / rounds
    chances, (path_chance, steps) = means[: moves.PROPOSALS], means[moves.PROPOSALS :]

    def adapted() -> TransportTuning:
        return TransportTuning(
            adapt_guide(schedule, tuning.guide, posterior.sites.origin - origin, point.whitening.law, weight),
            adapt_proposal(schedule, tuning.parameters, point.standard, chances, weight)[0],
            adapt_step_size(schedule, tuning.step_size, path_chance, weight),
        )

    moved = LogVariance(point.whitening.params, point.h, meshes.cond(weight > 0, adapted, lambda: tuning))
    return moved, TransportInfo(jnp.mean(chances), path_chance, steps)
