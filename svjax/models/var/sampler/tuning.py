"""What the warm-up learns about each shock."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.kernels._noise import Noise
from svjax.kernels._sites import PathMoments
from svjax.runtime import linalg
from svjax.transport import proposal as _proposal
from svjax.transport.hamiltonian import FIRST_ANGLE
from svjax.volatility.coordinates import Level, from_coordinates, to_coordinates
from svjax.volatility.data import Data
from svjax.volatility.params import Params
from svjax.volatility.space import ParameterSpace
from svjax.volatility.start import rough_start

# The running fits start as if they rested on so many sweeps, and favour the later ones.
_FIRST_WEIGHT, _FORGETTING, _MOST_SETTLING = 20, 3, 20
_PROPOSAL_ACCEPTANCE, _PATH_ACCEPTANCE, _GAIN = 0.4, 0.75, 5
_FIRST_VAR, _FIRST_TURN, _TURNS, _ANGLES = 0.3, 0.5, (0.05, 1.9), (0.01, 0.8)


class Tuning(NamedTuple):
    """That of one shock.

    Attributes:
        guide: Where its path lies.
        typical: Parameters in the middle of their posterior.
        proposal, inverse_root: A fit to the posterior of the parameters' coordinates.
        turn: The angle by which a proposal turns away from the current parameters, which the shock may pin down more
            closely than their whole posterior.
        angle: That of one leap of the path.
    """

    guide: PathMoments
    typical: Params
    proposal: _proposal.Proposal
    inverse_root: Array
    turn: Array
    angle: Array


class Lesson(NamedTuple):
    """The weight of one sweep in the running fits, and whether it is one of the first, which needn't be exact."""

    weight: Array
    settling: Array


def lesson(done: Array, warmup: Array, like: Array) -> Lesson:
    """That of the sweep after so many are `done`."""
    weight = jnp.where(done < warmup, _FORGETTING / (_FIRST_WEIGHT + done.astype(like.dtype)), 0)
    return Lesson(weight, done < jnp.minimum(warmup // 4, _MOST_SETTLING))


def level_of(guide: PathMoments, observed: Array) -> Level:
    """What the coordinate of mu is centred on."""
    return Level(jnp.mean(guide.mean, where=observed), jnp.sum(observed, dtype=guide.mean.dtype))


def position_of(space: ParameterSpace, params: Params, level: Level) -> Array:
    """The coordinates of the free parameters."""
    return to_coordinates(space, space.free, space.values(params), level).astype(level.mean.dtype)


def first_volatility(key: Array | None, space: ParameterSpace, shock: Array) -> tuple[Params, Array, Tuning]:
    """Rough parameters, which a key scatters, a flat path that suits the shock, and a tuning that expects both."""
    values, level = rough_start(space, Data(shock))
    if key is not None and (names := space.free_among("phi", "sigma", "nu")):
        scatter = 2 * Noise(key, shock.dtype).uniform(len(names)) - 1
        values |= space.constrain(names, space.unconstrain(names, values) + scatter)[0]
    params, h, one = space.params(values), jnp.full_like(shock, level), jnp.ones((), shock.dtype)
    guide = PathMoments(h, jnp.full_like(h, _FIRST_VAR))
    position, identity = (
        position_of(space, params, level_of(guide, ~jnp.isnan(shock))),
        jnp.eye(len(space.free), dtype=h.dtype),
    )
    proposal = _proposal.Proposal(position, identity)
    return params, h, Tuning(guide, params, proposal, identity, _FIRST_TURN * one, FIRST_ANGLE * one)


def learn(
    tuning: Tuning,
    space: ParameterSpace,
    level: Level,
    moments: PathMoments,
    standard: Array,
    rates: Array,
    weight: Array,
) -> Tuning:
    """The tuning after a sweep with these moments, standardised coordinates and acceptance rates."""
    guide = jax.tree.map(lambda old, new: old + 2 * weight * (new - old), tuning.guide, moments)
    fit = _proposal.learn(tuning.proposal, standard, weight)[0]
    typical = space.params(from_coordinates(space, space.free, fit.mean, level)[0])
    turn = jnp.clip(tuning.turn * jnp.exp(_GAIN * weight * (rates[0] - _PROPOSAL_ACCEPTANCE)), *_TURNS)
    angle = jnp.clip(tuning.angle * jnp.exp(_GAIN * weight * (rates[1] - _PATH_ACCEPTANCE)), *_ANGLES)
    return Tuning(guide, typical, fit, linalg.inverse(fit.root), turn, angle)
