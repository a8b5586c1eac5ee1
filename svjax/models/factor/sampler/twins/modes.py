"""The warm-up's way out of a minor mode of two nearly equal series.

Where a third series tells the twins apart on some dates, their paths can't be exchanged, and a chain that has given
each the other's parameters stays so for good. A filter on a grid over both log variances compares the two ways with
the paths integrated out. It is rough and ignores leverage, which does no harm: the warm-up's draws are discarded.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.models.factor.sampler.problem import Problem
from svjax.models.factor.sampler.state import FactorState
from svjax.models.factor.sampler.twins.grid import JointCavity, densities
from svjax.models.factor.sampler.twins.pairs import Pair, log_prior, with_pair
from svjax.transport.metropolis import branch
from svjax.volatility import Params

_POINTS, _MARGIN, _TINY = 48, 1.5, 1e-200
# Modes whose log masses are closer than this are left to the exact moves, so that the chains' disagreement shows.
_CLEAR_GAIN = 10.0
_TENTHS = (2, 3, 4, 5, 6)


def is_due(done: Array, warmup: Array) -> Array:
    """A few times in mid warm-up, when a chain has found a mode and still has time to settle in another."""
    return (done > 0) & jnp.any(done == warmup // 10 * jnp.array(_TENTHS))


def _transition(grid: Array, params: Params) -> Array:
    """The chances [from, to] on one twin's grid. A smaller sd than half its spacing would never move."""
    sd, means = jnp.maximum(params.sigma, 0.5 * (grid[1] - grid[0])), params.mu + params.phi * (grid - params.mu)
    return jax.nn.softmax(-0.5 * ((grid[None] - means[:, None]) / sd) ** 2, axis=1)


def _filter(pair: Pair, params: Params) -> tuple[Array, Array]:
    """The pair's log-likelihood under these parameters [2], up to a constant, and its filtered log variances [2, T]."""
    levels = pair.old[0].h - pair.rises[:, None] / 2
    grids = jnp.linspace(levels.min() - _MARGIN, levels.max() + _MARGIN, _POINTS)[None] + pair.rises[:, None] / 2
    first, second = jax.vmap(_transition)(grids, params)

    def step(masses: Array, date: JointCavity) -> tuple[Array, tuple[Array, Array]]:
        likelihood, log_factor = densities(date, grids)
        masses = (masses + _TINY) * likelihood
        masses /= (total := jnp.sum(masses))
        filtered = jnp.stack([jnp.sum(masses, axis=1) @ grids[0], jnp.sum(masses, axis=0) @ grids[1]])
        return first.T @ masses @ second, (jnp.log(total) + log_factor, filtered)

    log_densities, paths = lax.scan(step, jnp.ones((_POINTS, _POINTS)), JointCavity.of(pair))[1]
    return jnp.sum(log_densities), paths.T


def leave_minor_mode(problem: Problem, pair: Pair, state: FactorState) -> FactorState:
    """Exchange the pair's parameters if that is clearly better, and start their paths afresh."""
    (old, _), (new, tuning) = pair.old, pair.new

    def judge(params: Params) -> tuple[Array, Array]:
        log_likelihood, h = _filter(pair, params)
        return log_likelihood + log_prior(problem, pair, params), h

    (before, after), (_, h) = lax.map(judge, jax.tree.map(lambda *both: jnp.stack(both), old.params, new.params))
    tuning = tuning._replace(path=tuning.path._replace(guide=tuning.path.guide._replace(mean=h)))
    return branch(
        after > before + _CLEAR_GAIN, with_pair(state, pair, old._replace(params=new.params, h=h), tuning), state
    )
