"""The textbook sweep: indicators, path, then each parameter from its full conditional.

It follows Kim, Shephard and Chib (1998) and targets the mixture's posterior, not the exact one.
Each proposal is the conditional law under a conjugate prior. If that is the user's prior the draw
is always accepted, and any other prior is honoured by a Metropolis-Hastings correction.
"""

import jax
import jax.numpy as jnp
from jax import Array

from svjax.kernels import banded
from svjax.kernels._recurrence import linear_recurrence
from svjax.kernels._sites import Sites, path_law
from svjax.kernels.mixture import Mixture, draw_indicators
from svjax.transport.metropolis import acceptance
from svjax.volatility.densities import dynamics, innovations, log_normal, log_path, up_to_last
from svjax.volatility.params import Params
from svjax.volatility.prior_laws import Density
from svjax.volatility.priors import Prior
from svjax.volatility.space import ParameterSpace, Values

# A flat prior on sigma is an inverse-gamma prior on sigma^2 with this shape and no scale.
_FLAT_SHAPE = -0.5


def _draw_path(key: Array, params: Params, h: Array, log_square: Array, mixture: Mixture) -> Array:
    """Draw each date's mixture component given the path, and return a new path [T] given those."""
    indicator_key, path_key = jax.random.split(key)
    label = draw_indicators(indicator_key, log_square - h, mixture)
    mean, variance = jnp.array([mixture.means, mixture.variances], h.dtype)[:, label]
    observed = ~jnp.isnan(log_square)
    shift = jnp.where(observed, (log_square - mean - h[0]) / variance, 0)
    return h[0] + banded.sample(path_key, path_law(params, Sites(h[0], observed / variance, shift)))


def _inverse_gamma(prior: Prior) -> tuple[Array | float, Array | float]:
    """Return the shape and scale of an inverse-gamma prior on sigma^2, or those of a flat prior on sigma."""
    if not isinstance(prior, Density):
        return _FLAT_SHAPE, 0.0
    conjugate = (prior.power == -2) & (prior.shift == 0) & (prior.scale == 1)
    return jnp.where(conjugate, -(prior.near + 1) / 2, _FLAT_SHAPE), jnp.where(conjugate, prior.rate, 0)


def _propose_sigma(key: Array, space: ParameterSpace, values: Values, h: Array, inside: Array) -> tuple[Array, Array]:
    """Propose sigma from the dates `inside` [T]. Return it with the log ratio of proposal densities, old over new."""
    current = values["sigma"]
    shape, scale = _inverse_gamma(space.priors["sigma"])
    shape += 0.5 * jnp.sum(inside, dtype=h.dtype)
    scale += 0.5 * current**2 * jnp.sum(innovations(space.params(values), h) ** 2, where=inside)
    proposal = jnp.sqrt(scale / jax.random.gamma(key, shape, dtype=h.dtype))
    return proposal, (2 * shape + 1) * jnp.log(proposal / current) + scale * (proposal**-2 - current**-2)


def _propose_linear(
    key: Array, space: ParameterSpace, values: Values, h: Array, inside: Array, name: str
) -> tuple[Array, Array]:
    """Propose a parameter that enters the state equation as a regression coefficient, from the dates `inside` [T].

    Returns the proposal, and the log ratio of proposal densities, old over new.
    """
    current = values[name]
    interval = space.intervals[name]
    if name == "phi" and "h0" not in space.names:
        inside = inside.at[0].set(False)  # The stationary start isn't linear in phi.
    error, slope = jax.jvp(
        lambda value: jnp.where(inside, innovations(space.params({**values, name: value}), h), 0),
        (current,),
        (jnp.ones_like(current),),
    )
    guess_mean, guess_sd = space.normal_guesses[name]
    sd = jax.lax.rsqrt(slope @ slope + guess_sd**-2)
    mean = current + sd**2 * ((guess_mean - current) / guess_sd**2 - slope @ error)
    lower = -jnp.inf if interval.lower is None else (interval.lower - mean) / sd
    upper = jnp.inf if interval.upper is None else (interval.upper - mean) / sd
    proposal = mean + sd * jax.random.truncated_normal(key, lower, upper, dtype=h.dtype)
    return proposal, log_normal(current, mean, sd) - log_normal(proposal, mean, sd)


def update(
    key: Array, space: ParameterSpace, params: Params, h: Array, log_square: Array, mixture: Mixture
) -> tuple[Params, Array, Array]:
    """Make one sweep given log(y^2 + offset) [T], which is NaN where y is missing.

    Returns the parameters, the path h [T], and the parameters' mean acceptance rate.
    """
    names = space.free_among("h0", "sigma", "mu", "intercept", "phi")
    keys = jax.random.split(key, 2 * len(names) + 2)
    h = _draw_path(keys[-1], params, h, log_square, mixture)
    # The path after the last observation would only slow the parameters down, so they ignore it.
    inside = up_to_last(~jnp.isnan(log_square))
    values = space.values(params)
    chances = []
    for j, name in enumerate(names):
        if name == "sigma":
            proposal, log_ratio = _propose_sigma(keys[2 * j], space, values, h, inside)
        else:
            proposal, log_ratio = _propose_linear(keys[2 * j], space, values, h, inside, name)
        for sign, value in ((1, proposal), (-1, values[name])):
            trial = space.params({**values, name: value})
            log_ratio += sign * (jnp.sum(log_path(trial, h), where=inside) + space.log_prior({name: value}))
        chances.append(acceptance(log_ratio))
        taken = jax.random.uniform(keys[2 * j + 1], dtype=h.dtype) < chances[-1]
        values[name] = jnp.where(taken, proposal, values[name])
    params = space.params(values)
    chance = jnp.mean(jnp.array(chances or [1.0], h.dtype))
    return params, _redraw_end(keys[-2], params, h, inside), chance


def _redraw_end(key: Array, params: Params, h: Array, inside: Array) -> Array:
    """Return the path [T], continued afresh past the last observation under the new parameters."""
    law = dynamics(params)
    step = law.intercept + law.sigma * jax.random.normal(key, h.shape, h.dtype)
    return linear_recurrence(jnp.where(inside, 0, law.phi), jnp.where(inside, h, step))
