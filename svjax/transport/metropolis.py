"""Metropolis-Hastings steps that the samplers share."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels._noise import normal_quantile
from svjax.runtime import meshes

T = TypeVar("T")

_TARGET_ACCEPTANCE = 0.28


def select(take: Array, new: T, old: T) -> T:
    """Return the pytree `new` if `take`, and else `old`."""
    return jax.tree.map(lambda a, b: jnp.where(take, a, b), new, old)


def either(take: Array, if_true: Callable[[], T], if_false: Callable[[], T]) -> T:
    """Return the result of `if_true()` if `take`, and else that of `if_false()`, where both take only a few kernels.

    A CPU computes the one that it needs. A GPU computes both, since at a branch its host would have to wait for `take`.
    """
    arms = jax.jit(if_true), jax.jit(if_false)  # Traces each of them once for both forms.
    return lax.platform_dependent(
        cpu=lambda: meshes.cond(take, *arms), default=lambda: select(take, arms[0](), arms[1]())
    )


def branch(take: Array, new: T, old: T) -> T:
    """Return the pytree `new` if `take`, and else `old`. On a CPU, `select` would compile a kernel for each leaf."""
    return either(take, lambda: new, lambda: old)


def acceptance(log_ratio: Array) -> Array:
    """Return the probability of accepting a move. A move whose ratio is NaN is never taken."""
    return jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))


def partial_refreshment(uniform: Array) -> tuple[Array, Array]:
    """Return weights on an old and a new normal deviate that keep its law.

    Mostly the deviate is replaced. Sometimes it is only nudged, which keeps a chain moving where
    a prior differs much from its normal guess.
    """
    refresh = jnp.minimum(1, 4 * uniform) ** 2
    return jnp.sqrt(1 - refresh**2), refresh


class Walk(NamedTuple):
    """The result of a random walk: the last position and its `extra`, the adapted steps and the acceptance rate."""

    position: Array
    extra: Any
    steps: Array
    acceptance: Array


def walk_noise_shape(moves: int, dimension: int) -> tuple[int, int]:
    """Return the shape of the uniform variates that `random_walk` needs."""
    return moves + 1, dimension + 2


def random_walk(
    uniforms: Array,
    log_density: Callable[[Array, Any, Array], tuple[Array, Any]],
    position: Array,
    extra: Any,
    steps: Array,
    learning_rate: Array,
) -> Walk:
    """Make several random-walk Metropolis moves, which together are reversible.

    A move is `steps` [D, D] times a random direction of nearly unit length. In a few dimensions this
    travels further than a normal step, which is often too short. A positive learning rate adapts
    `steps` to the target's shape (Vihola 2012).

    Args:
        log_density: Takes a position, the current `extra` and the move's number, and returns the
            log density and a new `extra`, kept with the position. Move 0 scores the start.
    """
    direction = normal_quantile(uniforms[:, 2:])
    direction /= jnp.sqrt(jnp.sum(direction**2, axis=1, keepdims=True))
    length = 0.7 + 0.6 * uniforms[:, 1]

    # Scoring the start inside the loop keeps one copy of the density in the compiled program.
    def move(number: Array, carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        current, steps, total = carry
        moving = number > 0
        step = jnp.sum(steps * direction[number][None], axis=1)
        proposal = current[0] + jnp.where(moving, length[number] * step, 0)
        score, extra = log_density(proposal, current[2], number)
        chance = jnp.where(moving, acceptance(score - current[1]), 1)
        gain = jnp.where(moving, learning_rate * (chance - _TARGET_ACCEPTANCE), 0)
        steps += gain * jnp.outer(step, direction[number])
        return select(uniforms[number, 0] < chance, (proposal, score, extra), current), steps, total + chance

    zero = jnp.zeros((), position.dtype)
    moves = len(uniforms) - 1
    (position, _, extra), steps, total = meshes.fori_loop(0, moves + 1, move, ((position, zero, extra), steps, zero))
    return Walk(position, extra, steps, (total - 1) / moves)
