"""The collapsed, exact update of the path and its parameters.

Given each date's mixture label (see `indicators.py`), the Kalman filter integrates out the path and its level, so the
other parameters move freely (the integration sampler of Kim, Shephard and Chib 1998). A Metropolis-Hastings step then
accepts the new parameters and path together, which removes the mixture's error.

That error adds up over dates, so on a long series a whole new path is rarely accepted. The blockwise form therefore
moves the parameters with the path's whitened noise held fixed, and then redraws the path in blocks that are accepted
one by one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels import banded
from svjax.kernels._arrays import lagged, leading
from svjax.kernels._information import log_integral
from svjax.kernels._noise import Noise, normal_quantile
from svjax.kernels._sites import Sites, chain, path_law, path_precision
from svjax.kernels.mixture import Mixture
from svjax.models.univariate.sampler.gibbs.indicators import Labels, draw_labels, log_weights, to_sites
from svjax.transport.metropolis import Walk, acceptance, partial_refreshment, random_walk, select, walk_noise_shape
from svjax.volatility.densities import dynamics, log_normal
from svjax.volatility.params import Params
from svjax.volatility.space import ParameterSpace, Values

# The number of dates from one knot to the next. The path stays fixed at the knots.
_BLOCK = 128
# Outlier labels move slowly. Sweeps without them let the path jump after a poor start.
_SHARE_WITH_OUTLIERS = 0.9


class CollapsedUpdate(NamedTuple):
    """The new parameters and path, the random walk's adapted steps, and the acceptance rate of each stage."""

    params: Params
    h: Array
    steps: Array
    walk_acceptance: Array
    correction_acceptance: Array
    path_acceptance: Array


def walkers(space: ParameterSpace) -> tuple[str, ...]:
    """Return the names of the parameters that move by random walk."""
    return tuple(name for name in space.free_among("phi", "sigma", "rho", "h0") if name != space.level)


def _walk_parameters(
    uniforms: Array, space: ParameterSpace, params: Params, sites: Sites, steps: Array, learning_rate: Array
) -> tuple[Params, Walk]:
    """Move the parameters under the Gaussian sites, with the path integrated out. Return them and the walk.

    The level travels as a deviate from its normal conditional law, which takes a normal guess in
    place of the prior. The prior's ratio to the guess enters the score, so any prior is honoured.
    """
    names = walkers(space)
    level = space.level
    values = space.values(params)
    keep, refresh = partial_refreshment(uniforms[:, 0])
    refresh *= normal_quantile(uniforms[:, 1])
    zero = jnp.zeros((), sites.shift.dtype)

    def score(position: Array, of_level: tuple[Array, Array], move: Array) -> tuple[Array, tuple[Array, Array]]:
        """Return the position's log density, with the level's standard deviate and the level's change there."""
        moved, log_jacobian = space.constrain(names, position)
        trial = {**values, **moved}

        def linear_terms(value: Array) -> tuple[Array, Array]:
            law = dynamics(space.params(trial if level is None else {**trial, level: value}))
            return law.initial_mean, law.intercept

        _, loading = jax.jvp(linear_terms, (zero,), (zero + 1,))
        integral = log_integral(sites.precision, sites.shift, chain(space.params(trial), sites), loading)
        total = integral.value + log_jacobian + space.log_prior(moved)
        if level is None:
            return total, of_level
        guess_mean, guess_sd = space.normal_guesses[level]
        sd = lax.rsqrt(integral.curvature + guess_sd**-2)
        centre = sd**2 * (integral.gradient + (guess_mean - values[level]) / guess_sd**2)
        # Move 0 scores the start, where the level has not changed.
        deviate = jnp.where(move == 0, -centre / sd, keep[move] * of_level[0] + refresh[move])
        change = centre + sd * deviate
        total += change * (integral.gradient - 0.5 * integral.curvature * change) - log_normal(change, centre, sd)
        return total + space.log_prior({level: values[level] + change}), (deviate, change)

    start = space.unconstrain(names, values).astype(zero.dtype)
    walk = random_walk(uniforms[:, 2:], score, start, (zero, zero), steps, learning_rate)
    moved: Values = space.constrain(names, walk.position)[0]
    if level is not None:
        _, level_change = walk.extra
        moved[level] = values[level] + level_change
    return space.params({**values, **moved}), walk


def _redraw_blocks(
    noise: Noise, params: Params, h: Array, weights: Array, labels: Labels, sites: Sites
) -> tuple[Array, Array]:
    """Redraw the path between evenly spaced knots, which makes the blocks independent.

    Returns the path [T], and the share of its dates whose block was accepted.
    """
    blocks = h.size // _BLOCK + 2
    uniforms = noise.uniform(blocks + 1)
    offset = (uniforms[-1] * _BLOCK).astype(jnp.int32)
    place = jnp.arange(h.size) + offset
    knot = place % _BLOCK == 0
    x = h - sites.origin

    diagonal, off_diagonal, linear = path_precision(params, sites)
    link = jnp.pad(off_diagonal, (0, 1))
    pinned = jnp.where(knot, x, 0)
    linear -= link * leading(pinned) + lagged(link * pinned)
    law = banded.factor(diagonal, jnp.where(knot[:-1] | knot[1:], 0, off_diagonal), linear)
    proposal = jnp.where(knot, h, sites.origin + banded.colour(law, noise.normal(h.size)))

    change = log_weights(params, proposal, labels, sites) - weights
    aligned = lax.dynamic_update_slice(jnp.zeros(blocks * _BLOCK, h.dtype), change, (offset,))
    taken = (uniforms[:-1] < acceptance(aligned.reshape(blocks, _BLOCK).sum(axis=1)))[place // _BLOCK]
    return jnp.where(taken, proposal, h), jnp.mean(taken, dtype=h.dtype)


def update(
    noise: Noise,
    space: ParameterSpace,
    params: Params,
    h: Array,
    residual: Array,
    observed: Array,
    steps: Array,
    learning_rate: Array,
    mixture: Mixture,
    blockwise: bool,
    moves: int,
) -> CollapsedUpdate:
    """Update h [T] together with mu, phi, sigma, rho and h0, given residuals [T] with normal errors.

    Args:
        steps, learning_rate, moves: The random walk's steps [D, D], the rate at which they adapt, and its length.
        blockwise: Whether to accept the path block by block.
    """
    rows, columns = walk_noise_shape(moves, len(steps))
    # The first row serves this function, and two more columns serve the level.
    uniforms = noise.uniform(rows + 1, columns + 2)
    use_outliers = uniforms[0, 0] < _SHARE_WITH_OUTLIERS
    labels = draw_labels(noise, params, h, residual, observed, mixture, use_outliers)
    sites = to_sites(labels, origin=h[0], leverage=params.rho is not None)
    weights = log_weights(params, h, labels, sites)

    z = banded.whiten(path_law(params, sites), h - sites.origin) if blockwise else noise.normal(h.size)
    new_params, walk = _walk_parameters(uniforms[1:], space, params, sites, steps, learning_rate)
    new_h = sites.origin + banded.colour(path_law(new_params, sites), z)
    new_weights = log_weights(new_params, new_h, labels, sites)
    chance = acceptance(jnp.sum(new_weights - weights))
    params, h, weights = select(uniforms[0, 1] < chance, (new_params, new_h, new_weights), (params, h, weights))

    path_chance = chance
    if blockwise:
        h, path_chance = _redraw_blocks(noise, params, h, weights, labels, sites)
    return CollapsedUpdate(params, h, walk.steps, walk.acceptance, chance, path_chance)
