"""Coordinates in which the parameters' posterior is close to normal."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.model.space import Space, Values

_LOG_SMALL_SIGMA = math.log(0.02)


class Level(NamedTuple):
    """The path's average, and the number of observations behind it."""

    mean: Any
    size: Any


def _level_frame(space: Space, values: Mapping[str, Array], level: Level) -> tuple[Array, Array]:
    """Where the level lies given phi and sigma, and how widely. This straightens their funnel."""
    phi, sigma = ({**values, **space.fixed}[name] for name in ("phi", "sigma"))
    variance = sigma**2 / ((1 - phi) * (level.size * (1 - phi) + 1 + phi)) + 2 / level.size
    factor = 1 - phi if space.level == "intercept" else 1
    guess_mean, guess_sd = space.normal_guesses[str(space.level)]
    precision = 1 / (variance * factor**2)
    sd = lax.rsqrt(precision + guess_sd**-2)
    return sd**2 * (precision * factor * level.mean + guess_mean / guess_sd**2), sd


def framed(space: Space) -> str | None:
    """The parameter, if any, whose coordinate is its deviation from the `Level` in standard deviations."""
    if space.level not in ("mu", "intercept") or not space.priors:
        return None
    return space.level if space.intervals[space.level].is_real_line else None


def _bends_sigma(space: Space, names: tuple[str, ...]) -> bool:
    return bool(space.priors) and "sigma" in names and space.intervals["sigma"].upper is None


def from_coordinates(space: Space, names: tuple[str, ...], position: Array, level: Level) -> tuple[Values, Array]:
    """The named parameters at these coordinates, and the log Jacobian."""
    values, log_jacobian = space.constrain(names, position)
    if _bends_sigma(space, names):
        # Like a square root, and like a log only near zero: weak data would give log sigma a long left tail.
        root = jax.nn.softplus(position[names.index("sigma")])
        values["sigma"], log_excess = space.intervals["sigma"].constrain(2 * jnp.log(root) + _LOG_SMALL_SIGMA)
        log_jacobian += log_excess - root + jnp.log(2 / root)
    if name := framed(space):
        centre, sd = _level_frame(space, values, level)
        values[name], log_jacobian = centre + sd * values[name], log_jacobian + jnp.log(sd)
    return values, log_jacobian


def to_coordinates(space: Space, names: tuple[str, ...], values: Values, level: Level) -> Array:
    """The inverse of `from_coordinates`."""
    if name := framed(space):
        centre, sd = _level_frame(space, values, level)
        values = {**values, name: (values[name] - centre) / sd}
    position = space.unconstrain(names, values)
    if _bends_sigma(space, names):
        root = jnp.exp(0.5 * (position[names.index("sigma")] - _LOG_SMALL_SIGMA))
        return position.at[names.index("sigma")].set(root + jnp.log(-jnp.expm1(-root)))
    return position
