"""Metropolis-Hastings proposals from a Student-t fit to the parameters' posterior."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_DEGREES_OF_FREEDOM = 4
# A few proposals stay near the current point, in case the fit is poor there.
_LOCAL_SHARE = 0.1
_LOCAL_MEMORY = 0.9


class Proposal(NamedTuple):
    """A Student-t fit, given by its centre [D] and a square root [D, D] of its scale matrix."""

    mean: Any
    root: Any

    def position(self, standard: Array) -> Array:
        """Return the position that has these standardised coordinates."""
        return self.mean + jnp.sum(self.root * standard[None], axis=1)


def learn(proposal: Proposal, standard: Array, weight: Array) -> tuple[Proposal, Array]:
    """Move the running mean and covariance towards a draw, and standardise that draw anew."""
    surprise = proposal.position(standard) - proposal.mean
    shrink = jnp.sqrt(1 - weight)
    stretch = jnp.sqrt(1 + weight * jnp.sum(standard**2))
    root = shrink * (proposal.root + weight / (1 + stretch) * jnp.outer(surprise, standard))
    return Proposal(proposal.mean + weight * surprise, root), standard * (shrink / stretch)


def learn_leading(proposal: Proposal, standard: Array, weight: Array, size: int) -> tuple[Proposal, Array]:
    """Adapt the proposal along its first `size` standardised coordinates only, since a short warm-up is noisy."""
    (mean, root), leading = learn(Proposal(proposal.mean, proposal.root[:, :size]), standard[:size], weight)
    return Proposal(mean, jnp.hstack([root, proposal.root[:, size:]])), jnp.concatenate([leading, standard[size:]])


def normals_needed(size: int) -> int:
    """Return the number of normal variates that one proposal of `size` coordinates takes."""
    return 2 * size + _DEGREES_OF_FREEDOM


def propose(normals: Array, uniform: Array, standard: Array, memory: ArrayLike = 0.0) -> tuple[Array, Array]:
    """Propose standardised coordinates, reversibly under the fit, and return the log of the Hastings ratio too.

    Args:
        memory: The usual correlation of the proposal with the current point.
    """
    size = standard.size
    spread = _DEGREES_OF_FREEDOM + jnp.sum(standard**2)
    # A t vector is normal given a variance. Draw that variance, then take an autoregressive step.
    memory = jnp.where(uniform < _LOCAL_SHARE, _LOCAL_MEMORY, memory)
    moved = memory * standard + jnp.sqrt((1 - memory**2) * spread / jnp.sum(normals[size:] ** 2)) * normals[:size]
    return moved, 0.5 * (_DEGREES_OF_FREEDOM + size) * jnp.log((_DEGREES_OF_FREEDOM + jnp.sum(moved**2)) / spread)
