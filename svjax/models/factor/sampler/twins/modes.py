"""A warm-up move that takes two nearly equal series out of a minor mode.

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
from svjax.runtime import meshes
from svjax.transport.metropolis import branch
from svjax.volatility import Params

_POINTS = 48
_MARGIN = 1.5  # How far the grid reaches beyond the current paths.
_LEAST_MASS = 1e-200
# Modes whose log masses are closer than this are left to the exact moves, so that the chains' disagreement shows.
_CLEAR_GAIN = 10.0
_DUE_TENTHS = (2, 3, 4, 5, 6)


def is_due(done: Array, warmup: Array) -> Array:
    """Return whether to compare the modes: a few times in mid warm-up, while there is time to settle in another."""
    return (done > 0) & jnp.any(done == warmup // 10 * jnp.array(_DUE_TENTHS))


def _transition(grid: Array, params: Params) -> Array:
    """Return the chances [from, to] of a step on one twin's grid."""
    sd = jnp.maximum(params.sigma, 0.5 * (grid[1] - grid[0]))  # With a smaller one the path would never move.
    means = params.mu + params.phi * (grid - params.mu)
    return jax.nn.softmax(-0.5 * ((grid[None] - means[:, None]) / sd) ** 2, axis=1)


def _filter(pair: Pair, params: Params) -> tuple[Array, Array]:
    """Return the pair's log-likelihood under these parameters [2], less a constant, and its filtered h [2, T]."""
    levels = pair.old[0].h - pair.rises[:, None] / 2
    grids = jnp.linspace(levels.min() - _MARGIN, levels.max() + _MARGIN, _POINTS)[None] + pair.rises[:, None] / 2
    first, second = jax.vmap(_transition)(grids, params)

    def step(masses: Array, date: JointCavity) -> tuple[Array, tuple[Array, Array]]:
        likelihood, log_factor = densities(date, grids)
        masses = (masses + _LEAST_MASS) * likelihood
        total = jnp.sum(masses)
        masses /= total
        filtered = jnp.stack([jnp.sum(masses, axis=1) @ grids[0], jnp.sum(masses, axis=0) @ grids[1]])
        return first.T @ masses @ second, (jnp.log(total) + log_factor, filtered)

    log_densities, paths = meshes.scan(step, jnp.ones((_POINTS, _POINTS)), JointCavity.of(pair))[1]
    return jnp.sum(log_densities), paths.T


def leave_minor_mode(problem: Problem, pair: Pair, state: FactorState) -> FactorState:
    """Exchange the pair's parameters if that is clearly better, and start their paths afresh."""
    old = pair.old[0]
    new, tuning = pair.new

    def judge(params: Params) -> tuple[Array, Array]:
        log_likelihood, h = _filter(pair, params)
        return log_likelihood + log_prior(problem, pair, params), h

    (before, after), (_, h) = lax.map(judge, jax.tree.map(lambda *both: jnp.stack(both), old.params, new.params))
    tuning = tuning._replace(path=tuning.path._replace(guide=tuning.path.guide._replace(mean=h)))
    exchanged = with_pair(state, pair, old._replace(params=new.params, h=h), tuning)
    return branch(after > before + _CLEAR_GAIN, exchanged, state)
