"""The parameters of one term: their priors and coordinates, and Metropolis-Hastings moves that tune themselves."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.runtime import linalg
from svjax.transport import proposal as _proposal
from svjax.transport.metropolis import acceptance, branch
from svjax.volatility import Params
from svjax.volatility.coordinates import Level, from_coordinates, to_coordinates
from svjax.volatility.space import ParameterSpace

Found = TypeVar("Found")

_MOVES, _WALKS, _LONGEST_WALK, _WALK_RANGE = 2, 3, 1.2, 0.15
# Past a quarter turn the second move leans away from the point, which offsets the correlation that rejections leave.
_TARGET_ACCEPTANCE, _FIRST_TURN, _TURNS = 0.4, 0.5, (0.05, 1.9)


class TermPrior(NamedTuple):
    """The prior of a term's parameters. One program serves series and factors, so it holds the spaces of both.

    A position has a coordinate for each of the `names`. That of a fixed parameter is an idle standard normal.
    """

    series: ParameterSpace
    factor: ParameterSpace
    is_factor: Any
    mu_origin: Any

    def _either(self, function: Callable[[ParameterSpace], Found]) -> Found:
        return lax.cond(self.is_factor, partial(function, self.factor), partial(function, self.series))

    def position(self, names: tuple[str, ...], params: Params, level: Level | None, idle: Array) -> Array:
        """The coordinates of the named parameters. Those that include mu need the `level`, less mu_origin."""

        def find(space: ParameterSpace) -> Array:
            free = space.free_among(*names)
            values = {name: getattr(params, name) - (self.mu_origin if name == "mu" else 0) for name in free}
            own = space.unconstrain(free, values) if level is None else to_coordinates(space, free, values, level)
            return jnp.stack([own[free.index(name)] if name in free else idle[j] for j, name in enumerate(names)])

        return self._either(find)

    def at(self, names: tuple[str, ...], params: Params, level: Level | None, position: Array) -> tuple[Params, Array]:
        """The parameters with the named ones at this position, and the position's log prior density."""

        def find(space: ParameterSpace) -> tuple[Params, Array]:
            free = space.free_among(*names)
            own = position[np.array([names.index(name) for name in free], int)]
            values, score = space.constrain(free, own) if level is None else from_coordinates(space, free, own, level)
            score += space.log_prior(values) - 0.5 * sum(position[names.index(n)] ** 2 for n in names if n not in free)
            if "mu" in values:
                values["mu"] += self.mu_origin
            return params._replace(**values), score

        return self._either(find)


class Fit(NamedTuple):
    """A proposal fitted to a position's posterior, the inverse of its root, and the angle of the second move."""

    proposal: _proposal.Proposal
    inverse: Array
    turn: Array

    def standardised(self, position: Array) -> Array:
        return jnp.sum(self.inverse * (position - self.proposal.mean)[None], axis=1)


class Point(NamedTuple):
    """A position with its log density, and what else was found there."""

    position: Array
    score: Array
    extra: Any


def first_fit(position: Array, sd: float) -> Fit:
    """A fit for the warm-up to start from."""
    identity = jnp.eye(position.size)
    return Fit(_proposal.Proposal(position, sd * identity), identity / sd, jnp.asarray(_FIRST_TURN, float))


def learn(fit: Fit, position: Array, rates: Array, weight: Array) -> Fit:
    """The fit after moves with these acceptance rates, which ended at this position."""
    turn = jnp.clip(fit.turn * jnp.exp(10 * weight * (rates[-1] - _TARGET_ACCEPTANCE)), *_TURNS)
    proposal = _proposal.learn(fit.proposal, fit.standardised(position), weight)[0]
    return Fit(proposal, linalg.inverse(proposal.root), turn)


def noise_shape(size: int) -> tuple[int, int]:
    """The shape of the normal variates that `move` needs for so many coordinates."""
    return 1 + _MOVES + _WALKS, 2 + _proposal.normals_needed(size)


def move(
    normals: Array, locate: Callable[[Array, Any, Array], Point], point: Point, fit: Fit, is_scored: Any, walks: Any
) -> tuple[Point, Array]:
    """The point after some Metropolis-Hastings moves, and the acceptance rates of the two from the fit.

    The first proposal ignores the current point. The second stays as near to it as it must: the other terms may pin
    a parameter down much more closely than its whole posterior, which the fit describes.

    Args:
        locate: Takes a position, the current extra, and whether that position is the unscored start.
        is_scored: Whether the point has its score and extra. Finding them here keeps one copy of `locate` to compile.
        walks: Whether to add random walks of many sizes, for a posterior with parts that the warm-up never saw.
    """
    uniforms = as_uniform(normals[:, :2])

    def attempt(number: Array, carry: tuple[Point, Array]) -> tuple[Point, Array]:
        (point, chances), variates, (choice, test) = carry, normals[number, 2:], uniforms[number]
        memory, fitted = jnp.where(number == _MOVES, jnp.cos(fit.turn), 0), (number > 0) & (number <= _MOVES)
        standard, log_ratio = _proposal.propose(variates, choice, fit.standardised(point.position), memory)
        step = jnp.where(number > 0, _LONGEST_WALK * _WALK_RANGE**choice, 0) * variates[: standard.size]
        position = jnp.where(fitted, fit.proposal.position(standard), point.position + step)
        trial = locate(position, point.extra, number == 0)
        chance = jnp.where(number == 0, 1, acceptance(jnp.where(fitted, log_ratio, 0) + trial.score - point.score))
        return branch(test <= chance, trial, point), chances.at[number].set(chance)

    first, end = jnp.int32(is_scored), jnp.int32(1 + _MOVES + _WALKS * walks)
    point, chances = lax.fori_loop(first, end, attempt, (point, jnp.zeros(len(normals))))
    return point, chances[1 : 1 + _MOVES]


def as_uniform(normals: Array) -> Array:
    """Uniform variates from normal ones. One array of variates compiles faster than two."""
    return 0.5 + 0.5 * lax.erf(normals * 0.5**0.5)
