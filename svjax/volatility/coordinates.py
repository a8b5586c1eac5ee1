"""Unconstrained coordinates in which the posterior of the volatility parameters is close to normal."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.volatility.data import Data, mean_regressors
from svjax.volatility.space import ParameterSpace, Values
from svjax.volatility.special import library_of

_LOG_SMALL_SIGMA = math.log(0.02)  # Below about this sigma, its coordinate is like a log.
_LEAST_SIGMA_IN_ROUNDINGS = 30
_REACH = 4.0  # phi crosses its interval as its coordinate goes from -_REACH to _REACH.
_SHARPNESS = 6.0  # That coordinate bends within 1 / _SHARPNESS of those ends.


class Level(NamedTuple):
    """A rough estimate of the path's average, around which the coordinate of mu is centred.

    Attributes:
        mean: The average log variance.
        size: The number of observations that it rests on.
        regressors: The average [J] of the log variance's regressors, or None without any.
    """

    mean: Any
    size: Any
    regressors: Any = None


def _level_law(space: ParameterSpace, values: Mapping[str, Array], level: Level) -> tuple[Array, Array]:
    """Return the approximate mean and standard deviation of mu, or of the intercept, given phi and sigma.

    Standardising by them straightens the funnel that the three parameters form.
    """
    known = {**values, **space.fixed}
    phi, sigma = known["phi"], known["sigma"]
    variance = sigma**2 / ((1 - phi) * (level.size * (1 - phi) + 1 + phi)) + 2 / level.size
    factor = 1 - phi if space.level == "intercept" else 1
    guess_mean, guess_sd = space.normal_guesses[str(space.level)]
    precision = 1 / (variance * factor**2)
    mean = level.mean
    if level.regressors is not None:
        mean -= level.regressors @ jnp.stack([known[name] for name in space.layout.volatility_names])
    sd = lax.rsqrt(precision + guess_sd**-2)
    return sd**2 * (precision * factor * mean + guess_mean / guess_sd**2), sd


def centred_on_level(space: ParameterSpace) -> str | None:
    """Name the parameter, if any, whose coordinate is its deviation from the `Level` in standard deviations."""
    if space.level not in ("mu", "intercept") or not space.priors:
        return None
    return space.level if space.intervals[space.level].is_real_line else None


def _bends_sigma(space: ParameterSpace, names: tuple[str, ...]) -> bool:
    """Say whether sigma gets a coordinate like its square root, which needs a prior without an upper bound."""
    return bool(space.priors) and "sigma" in names and space.intervals["sigma"].upper is None


def _bends_phi(space: ParameterSpace, names: tuple[str, ...]) -> bool:
    """Say whether phi gets the coordinate of `_phi_logit`, which needs a prior and a bounded interval."""
    return bool(space.priors) and "phi" in names and None not in vars(space.intervals["phi"]).values()


def _phi_logit(coordinate: Array) -> tuple[Array, Array]:
    """Map phi's coordinate to the logit of its place in its interval, and return the log of the derivative too.

    The coordinate is like the square root of phi's distance to an end, and like its log only very close to it. The
    logit itself has a long tail on a persistent series, in which chains linger.
    """
    ends = _SHARPNESS * (_REACH + jnp.stack([coordinate, -coordinate]))
    width = 2 * _SHARPNESS * _REACH
    log_gaps = jnp.log(jax.nn.softplus(ends) - jax.nn.softplus(ends - width))
    log_slope = math.log(2 * _SHARPNESS * width) - jnp.sum(jax.nn.softplus(-ends) + log_gaps)
    return 2 * (log_gaps[0] - log_gaps[1]), log_slope


def _phi_coordinate(logit: Array) -> Array:
    """Map the logit of phi's place in its interval to its coordinate. This is the inverse of `_phi_logit`."""
    gaps = 2 * _SHARPNESS * _REACH * jax.nn.sigmoid(jnp.stack([logit, -logit]) / 2)
    bends = jnp.log(-jnp.expm1(-gaps))
    return (gaps[0] + bends[0] - bends[1]) / _SHARPNESS - _REACH


def from_coordinates(
    space: ParameterSpace, names: tuple[str, ...], position: Array, level: Level
) -> tuple[Values, Array]:
    """Return the named parameters at a position [len(names)] in these coordinates, and the log Jacobian."""
    log_slope: Any = 0.0
    if _bends_phi(space, names):
        logit, log_slope = _phi_logit(position[names.index("phi")])
        position = position.at[names.index("phi")].set(logit)
    values, log_jacobian = space.constrain(names, position)
    log_jacobian += log_slope
    if _bends_sigma(space, names):
        # Like a square root, and like a log only near zero: weak data would give log sigma a long left tail.
        root = jax.nn.softplus(position[names.index("sigma")])
        values["sigma"], log_excess = space.intervals["sigma"].constrain(2 * jnp.log(root) + _LOG_SMALL_SIGMA)
        log_jacobian += log_excess - root + jnp.log(2 / root)
    if space.priors and "sigma" in names:
        # Rounding would erase such small shocks from h, and a path without shocks seems far too likely.
        is_resolved = values["sigma"] > _LEAST_SIGMA_IN_ROUNDINGS * jnp.finfo(position.dtype).eps
        log_jacobian = jnp.where(is_resolved, log_jacobian, -jnp.inf)
    if name := centred_on_level(space):
        centre, sd = _level_law(space, values, level)
        values[name] = centre + sd * values[name]
        log_jacobian += jnp.log(sd)
    return values, log_jacobian


def to_coordinates(space: ParameterSpace, names: tuple[str, ...], values: Values, level: Level) -> Array:
    """Return the position [len(names)] of the named parameters. This is the inverse of `from_coordinates`."""
    if name := centred_on_level(space):
        centre, sd = _level_law(space, values, level)
        values = {**values, name: (values[name] - centre) / sd}
    position = space.unconstrain(names, values)
    if _bends_phi(space, names):
        position = position.at[names.index("phi")].set(_phi_coordinate(position[names.index("phi")]))
    if _bends_sigma(space, names):
        root = jnp.exp(0.5 * (position[names.index("sigma")] - _LOG_SMALL_SIGMA))
        return position.at[names.index("sigma")].set(root + jnp.log(-jnp.expm1(-root)))
    return position


def level_of(path: Any, data: Data, size: Any = None) -> Level:
    """Return the level of the log variances g [T], as if it rested on `size` observations, by default on all."""
    observed = ~library_of(data.y).isnan(data.y)
    size = observed.sum(dtype=path.dtype) if size is None else size
    return Level(path.mean(where=observed), size, mean_regressors(data))
