"""Extra moves for "twins", which are two nearly equal series.

The data show the small difference between twins, but hardly which of them causes which part of it. Each way to share it
out is a separate mode of the posterior, and moves of one term at a time seldom leave it.
"""

import jax.numpy as jnp
from jax import Array

from svjax.kernels._noise import Noise
from svjax.models.factor.sampler.problem import Problem
from svjax.models.factor.sampler.state import FactorState
from svjax.models.factor.sampler.twins import modes, stretches
from svjax.models.factor.sampler.twins.pairs import Twins, choose_pair, exchange, find_twins
from svjax.runtime import meshes

__all__ = ["Twins", "find_twins", "move_twins"]

# The share of moves that are exchanges. Redrawing a stretch costs as much as updating a dozen terms, and an exchange as
# much as one.
_EXCHANGE_SHARE = 0.75


def move_twins(noise: Noise, problem: Problem, twins: Twins, state: FactorState, warmup: Array) -> FactorState:
    """Let one pair exchange their terms, or redraw a stretch of their paths together."""
    choice, kind, test = noise.uniform(3)
    uniforms = noise.uniform(*stretches.noise_shape(problem))

    def rescued(_: Array, state: FactorState) -> FactorState:
        return modes.leave_minor_mode(problem, choose_pair(choice, problem, twins, state), state)

    # Under `vmap` a branch would run on every sweep, and a loop doesn't.
    state = meshes.fori_loop(0, jnp.int32(modes.is_due(state.done, warmup)), rescued, state)
    pair = choose_pair(choice, problem, twins, state)
    if state.terms.params.rho is not None:  # Leverage ties a date's density to the next date's log variances.
        return exchange(test, problem, pair, state)
    return meshes.cond(
        kind < _EXCHANGE_SHARE,
        lambda: exchange(test, problem, pair, state),
        lambda: stretches.redraw(uniforms, pair, state),
    )
