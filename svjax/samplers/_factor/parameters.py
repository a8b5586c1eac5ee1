"""The parameters of one term: their priors and coordinates, and Metropolis-Hastings moves that tune themselves."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.model import Params
from svjax.model.coordinates import Level, from_coordinates, to_coordinates
from svjax.model.space import ParameterSpace
from svjax.samplers import _proposal
from svjax.samplers._metropolis import acceptance, branch

Extra = TypeVar("Extra")

MOVES = 2
_TARGET_ACCEPTANCE, _WIDEST_TURN = 0.4, 1.9


class TermPrior(NamedTuple):
    """The prior of a term's parameters. One program serves series and factors, so it holds the spaces of both.

    A position has a coordinate for each of the `names`. That of a fixed parameter is an idle standard normal.
    """

    series: ParameterSpace
    factor: ParameterSpace
    is_factor: Any
    mu_origin: Any

    def _either(self, function: Callable[[ParameterSpace], Extra]) -> Extra:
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
    """A proposal fitted to a position's posterior, and the angle by which the last move turns away from the point."""

    proposal: _proposal.Proposal
    turn: Array


def first_fit(position: Array, sd: float) -> Fit:
    """A fit for the warm-up to start from."""
    return Fit(_proposal.Proposal(position, sd * jnp.eye(position.size)), jnp.asarray(0.5))


def noise_shape(size: int) -> tuple[int, int]:
    """The shape of the normal variates that `move` needs for so many coordinates."""
    return MOVES + 1, 2 + _proposal.normals_needed(size)


def move(
    normals: Array,
    log_density: Callable[[Array, Extra, Array], tuple[Array, Extra]],
    position: Array,
    extra: Extra,
    fit: Fit,
    weight: Array,
) -> tuple[Extra, Fit, Array]:
    """Move a position, and with a positive weight learn from it. Returns its extra, the fit and the acceptance rate.

    The first proposal ignores the current point. The second stays as near to it as it must: the other terms may pin
    a parameter down much more closely than its whole posterior, which the fit describes.

    Args:
        log_density: Takes a position, the current extra, and whether it is the start. Also returns a new extra.
    """
    uniforms = 0.5 + 0.5 * lax.erf(normals[:, :2] * 0.5**0.5)

    # Scoring the start inside the loop keeps one copy of the density in the compiled program.
    def attempt(number: Array, carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        current, total, _ = carry
        standard, score, extra = current
        starts, memory = number == 0, jnp.where(number == MOVES, jnp.cos(fit.turn), 0)
        trial, log_ratio = _proposal.propose(normals[number, 2:], uniforms[number, 0], standard, memory)
        trial = jnp.where(starts, standard, trial)
        new_score, new_extra = log_density(fit.proposal.position(trial), extra, starts)
        chance = jnp.where(starts, 1, acceptance(log_ratio + new_score - score))
        return branch(uniforms[number, 1] <= chance, (trial, new_score, new_extra), current), total + chance, chance

    zero, standard = jnp.zeros(()), jnp.linalg.solve(fit.proposal.root, position - fit.proposal.mean)
    (standard, _, extra), total, last = lax.fori_loop(0, MOVES + 1, attempt, ((standard, zero, extra), zero, zero))
    turn = jnp.clip(fit.turn * jnp.exp(10 * weight * (last - _TARGET_ACCEPTANCE)), 0.05, _WIDEST_TURN)
    return extra, Fit(_proposal.learn(fit.proposal, standard, weight)[0], turn), (total - 1) / MOVES
