"""The start and the update of a log variance whose fresh data are plain residuals, exp(h / 2) times an error."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from svjax.kernels._noise import Noise
from svjax.kernels._sites import PathMoments, Sites, expand
from svjax.transport import fresh
from svjax.transport.fresh import Conditional, LogVariance
from svjax.transport.metropolis import either, select
from svjax.transport.moves import TransportInfo
from svjax.transport.schedule import Schedule
from svjax.transport.tuning import TransportTuning, adaptation_weight, first_proposal, first_tuning
from svjax.volatility import Params
from svjax.volatility.coordinates import Level, from_coordinates, to_coordinates
from svjax.volatility.data import Data
from svjax.volatility.densities import log_returns
from svjax.volatility.measurement import Measurements, standardise
from svjax.volatility.space import ParameterSpace
from svjax.volatility.start import rough_start
from svjax.volatility.tails import tangent_log_returns

_FIRST_GUIDE_VARIANCE = 0.3
_FIRST_PROPOSAL_SD = 1.0
_MEAN_ABSOLUTE_NORMAL = math.sqrt(2 / math.pi)
_LARGEST_FIRST_ERROR = 3.0
_MOST_SETTLING_SWEEPS = 20
# A path has strayed if it lies this many of the guide's standard deviations from the guide, in root mean square.
_STRAY_DISTANCE = 2.0
_WIDENED_PROPOSAL_SD = 0.5


class SpacePrior(NamedTuple):
    """The `ParameterPrior` of all free parameters of a space.

    Attributes:
        centres_start: Whether the coordinate of h0 is relative to the path's level, as that of mu always is.
    """

    space: ParameterSpace
    centres_start: bool = False

    def _offset(self, level: Level) -> Array | float:
        space = self.space
        if not (self.centres_start and "h0" in space.free and space.intervals["h0"].is_real_line):
            return 0.0
        return jnp.where(jnp.arange(len(space.free)) == space.free.index("h0"), level.mean, 0)

    def position(self, params: Params, level: Level, spare: Array | None = None) -> Array:
        """Return the coordinates of the free parameters."""
        position = to_coordinates(self.space, self.space.free, self.space.values(params), level)
        return position.astype(level.mean.dtype) - self._offset(level)

    def at(self, params: Params, level: Level, position: Array) -> tuple[Params, Array]:
        """Return the parameters at this position, and the position's log prior density."""
        values, log_jacobian = from_coordinates(self.space, self.space.free, position + self._offset(level), level)
        return self.space.params(values), log_jacobian + self.space.log_prior(values)


def steering_log_returns(params: Params, seen: Measurements, h: Array, shock: Array) -> Array:
    """Return `log_returns`, or where that is expensive a cheap function with nearly its slopes."""
    is_dear = params.nu is not None and params.rho is not None
    return (tangent_log_returns if is_dear else log_returns)(params, seen, h, shock)


class ResidualLikelihood(NamedTuple):
    """The `PathLikelihood` of residuals. By default its sites take nu and the like from `typical` parameters."""

    seen: Measurements
    typical: Params

    @property
    def observed(self) -> Array:
        return self.seen.observed

    def log_density(self, params: Params, h: Array, shock: Array) -> Array:
        return log_returns(params, self.seen, h, shock)

    def steering_density(self, params: Params, h: Array, shock: Array) -> Array:
        return steering_log_returns(params, self.seen, h, shock)

    def sites(self, guide: PathMoments, params: Params | None = None) -> Sites:
        return expand(self.typical if params is None else params, guide, self.seen)


def size_gap(h: Array, seen: Measurements) -> Array:
    """Return how far a path must rise to give the errors the mean absolute size of standard normal ones."""
    size = jnp.mean(jnp.abs(standardise(seen.residual, h)), where=seen.observed)
    return 2 * jnp.log(size / _MEAN_ABSOLUTE_NORMAL)


def guide_origin(params: Params, guide: PathMoments, seen: Measurements) -> Array:
    """Return the level at which a path of the guide's shape suits the size of the residuals.

    The guide is relative to this level, so it follows residuals of any scale. Under a user's density, h need not be a
    log variance, and the level is zero.
    """
    if params.observation is not None:
        return jnp.zeros((), guide.mean.dtype)
    origin = jnp.mean(guide.mean) + size_gap(guide.mean, seen)
    return jnp.where(jnp.isfinite(origin), origin, 0)


def raised_to_explain(h: Array, residuals: Array) -> Array:
    """Return h, raised wherever a residual is too large for it. A new chain would climb there too slowly."""
    return jnp.fmax(h, 2 * jnp.log(jnp.abs(residuals) / _LARGEST_FIRST_ERROR))


def untuned(prior: SpacePrior, params: Params, h: Array, shape: Array) -> TransportTuning:
    """Return a tuning that expects the parameters near these, and the path near `shape` [T] above its origin."""
    guide = PathMoments(shape, jnp.full_like(h, _FIRST_GUIDE_VARIANCE))
    return first_tuning(guide, prior.position(params, fresh.plain_level(h)), _FIRST_PROPOSAL_SD)


def start(key: Array | None, prior: SpacePrior, residuals: Array) -> LogVariance:
    """Return rough parameters, which a key scatters, a flat path that suits the residuals, and a tuning for both."""
    space = prior.space
    values, level = rough_start(space, Data(residuals))
    if key is not None and (names := space.free_among("phi", "sigma", "nu", "rho")):
        scatter = 2 * Noise(key, residuals.dtype).uniform(len(names)) - 1
        values |= space.constrain(names, space.unconstrain(names, values) + scatter)[0]
    params = space.params(values)
    h = jnp.full_like(residuals, level)
    return LogVariance(params, h, untuned(prior, params, h, jnp.zeros_like(h) if params.observation is None else h))


def update(
    noise: Noise,
    schedule: Schedule,
    prior: SpacePrior,
    seen: Measurements,
    current: LogVariance,
    done: Array,
    warmup: Array | int,
    *,
    rescues: bool = False,
) -> tuple[LogVariance, TransportInfo]:
    """Move a log variance and its parameters given these residuals, in the sweep that follows `done` sweeps.

    The sites are fitted after one Newton step from the guide. Any Student-t roots are integrated out.

    Args:
        rescues: Whether the warm-up notices when the residuals have changed so much that the path has strayed. It
            then puts the chain back, and widens the proposal that it has learnt from the earlier residuals.
    """
    params, h, tuning = current
    origin = guide_origin(params, tuning.guide, seen)
    guide = fresh.shifted(tuning.guide, origin)
    typical = prior.at(params, fresh.plain_level(guide.mean), tuning.parameters.proposal.mean)[0]
    conditional = Conditional(schedule, prior, ResidualLikelihood(seen, typical))
    guide = fresh.refine_guide(conditional, current, guide, pace=1.0)

    # A flat path can lie so far out that no trajectory from it is accepted. The first sweeps needn't be exact.
    is_replaced = done < jnp.minimum(warmup // 4, _MOST_SETTLING_SWEEPS)
    if rescues:
        is_near = jnp.mean((h - guide.mean) ** 2 / guide.var) < _STRAY_DISTANCE**2
        has_strayed = ~is_near & (done < warmup - warmup // 4)
        widened = tuning._replace(parameters=first_proposal(tuning.parameters.proposal.mean, _WIDENED_PROPOSAL_SD))
        params, tuning = select(has_strayed, (typical, widened), (params, tuning))
        is_replaced |= has_strayed
    h = either(is_replaced, lambda: guide.mean + 0.5 * jnp.sqrt(guide.var) * noise.normal(h.size), lambda: h)
    weight = adaptation_weight(schedule, done, warmup, h.dtype)
    return fresh.update(noise, conditional, LogVariance(params, h, tuning), guide, origin, weight)
