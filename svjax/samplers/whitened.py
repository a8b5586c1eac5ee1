"""Parameter moves that carry the path along.

Write the path as its approximate conditional mean plus whitened noise z. Under the exact posterior z
is almost independent of the parameters, so with z held still they can cross their whole marginal
posterior in one move.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from svjax.kernels._noise import Noise, normal_quantile
from svjax.model.space import Space, Values

_DEGREES_OF_FREEDOM = 6
# Most proposals ignore the current point. The rest stay near it, in case the fit is poor there.
_LOCAL_SHARE, _LOCAL_MEMORY = 0.15, 0.9


class Level(NamedTuple):
    """The path's average, and the number of observations behind it."""

    mean: Array
    size: Array


def _level_frame(space: Space, values: Values, level: Level) -> tuple[Array, Array]:
    """Where the level lies given phi and sigma, and how widely. This straightens their funnel."""
    phi, sigma = ({**values, **space.fixed}[name] for name in ("phi", "sigma"))
    variance = sigma**2 / ((1 - phi) * (level.size * (1 - phi) + 1 + phi)) + 2 / level.size
    factor = 1 - phi if space.level == "intercept" else 1
    guess_mean, guess_sd = space.normal_guesses[str(space.level)]
    precision = 1 / (variance * factor**2)
    sd = lax.rsqrt(precision + guess_sd**-2)
    return sd**2 * (precision * factor * level.mean + guess_mean / guess_sd**2), sd


def _framed(space: Space, names: tuple[str, ...]) -> str | None:
    if space.level not in names or space.level not in ("mu", "intercept"):
        return None
    return space.level if space.intervals[space.level].is_real_line else None


def from_coordinates(space: Space, names: tuple[str, ...], position: Array, level: Level) -> tuple[Values, Array]:
    """The named parameters at coordinates in which their posterior is near normal, and the log Jacobian."""
    values, log_jacobian = space.constrain(names, position)
    if name := _framed(space, names):
        centre, sd = _level_frame(space, values, level)
        values[name], log_jacobian = centre + sd * values[name], log_jacobian + jnp.log(sd)
    return values, log_jacobian


def to_coordinates(space: Space, names: tuple[str, ...], values: Values, level: Level) -> Array:
    """The inverse of `from_coordinates`."""
    if name := _framed(space, names):
        centre, sd = _level_frame(space, values, level)
        values = {**values, name: (values[name] - centre) / sd}
    return space.unconstrain(names, values)


class Proposal(NamedTuple):
    """A Student-t fit to the parameters' posterior: its centre [D] and scale matrix [D, D]."""

    mean: Array
    covariance: Array


def learn_proposal(proposal: Proposal, position: Array, weight: Array) -> Proposal:
    """Move the running mean and covariance towards a draw."""
    surprise = position - proposal.mean
    covariance = (1 - weight) * (proposal.covariance + weight * jnp.outer(surprise, surprise))
    return Proposal(proposal.mean + weight * surprise, covariance)


def propose(noise: Noise, proposal: Proposal, position: Array) -> tuple[Array, Array, Array]:
    """A move that is reversible under the fit, the log of its Hastings ratio, and a spare uniform."""
    size = position.size
    degrees = _DEGREES_OF_FREEDOM + size
    uniforms = noise.uniform(2 + size + degrees)
    normals = normal_quantile(uniforms[2:])
    lower = jnp.linalg.cholesky(proposal.covariance)
    current = solve_triangular(lower, position - proposal.mean, lower=True)
    spread = _DEGREES_OF_FREEDOM + jnp.sum(current**2)
    # A t vector is normal given a variance. Draw that variance, then take an autoregressive step.
    memory = jnp.where(uniforms[0] < _LOCAL_SHARE, _LOCAL_MEMORY, 0.0)
    moved = memory * current + jnp.sqrt((1 - memory**2) * spread / jnp.sum(normals[size:] ** 2)) * normals[:size]
    log_ratio = 0.5 * degrees * jnp.log((_DEGREES_OF_FREEDOM + jnp.sum(moved**2)) / spread)
    return proposal.mean + jnp.sum(lower * moved[None], axis=1), log_ratio, uniforms[1]
