"""Draws from the model."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from svjax.volatility import observation
from svjax.volatility.densities import advance, dynamics
from svjax.volatility.measurement import risk_premium, surprise
from svjax.volatility.params import Params
from svjax.volatility.spec import Model
from svjax.volatility.tails import root_of


def draw_roots(key: Array, nu: Array | None, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Draw the roots, which turn a symmetric error u into a standard normal z. They are one for normal errors."""
    if nu is None:
        return jnp.ones(shape, dtype)
    return root_of(nu, jnp.sqrt(2 * jax.random.gamma(key, nu / 2, shape, dtype)))


def draw_path(key: Array, params: Params, length: int, first: Array | None = None) -> tuple[Array, Array, Array]:
    """Draw h, the normal variates z and the roots, each [length]. `first` replaces the draw of h[0]."""
    law = dynamics(params)
    normal_key, root_key = jax.random.split(key)
    z, noise = jax.random.normal(normal_key, (2, length), law.sigma.dtype)

    def step(h: Array, variates: tuple[Array, Array]) -> tuple[Array, Array]:
        z, noise = variates
        return advance(params, h, z, known=True, noise=noise), h

    if first is None:  # The last noise would only move h past the end, so it is free to start the path.
        first = law.initial_mean + law.initial_sd * noise[-1]
    _, h = lax.scan(step, first, (z, noise))
    return h, z, draw_roots(root_key, params.nu, (length,), z.dtype)


def add_mean(model: Model, params: Params, residual: Array, x: Array | None, history: Array) -> Array:
    """Return y [T] by running the mean equation over the residuals [T].

    Args:
        x: The regressors [T, K] alone, without the constant and the lags.
        history: The values of y before the first date [ar], newest first.
    """
    if params.coefficients is None:
        return residual
    constant, lags, slopes = jnp.split(params.coefficients, [model.constant, len(model.mean_terms)])
    forcing = residual + jnp.sum(constant) + (0 if x is None else x @ slopes)
    if not model.ar:
        return forcing

    def step(recent: Array, term: Array) -> tuple[Array, Array]:
        y = term + lags @ recent
        return jnp.concatenate([y[None], recent[:-1]]), y

    return lax.scan(step, history, forcing)[1]


def draw_residuals(key: Array, params: Params, g: Array, u: Array) -> Array:
    """Return y - x'b for the log variances g and the symmetric errors u.

    A user's observation ignores u, and draws with the key instead.
    """
    if params.observation is None:
        return risk_premium(params, g) + surprise(params, u, g)
    return risk_premium(params, g) + observation.draws(params.observation, key, g, params.theta or {})


def draw_series(key: Array, params: Params, length: int, offset: ArrayLike = 0.0) -> tuple[Array, Array]:
    """Draw the residuals y - x'b and the path h, each [length]. The log variance is h + `offset`."""
    h, z, root = draw_path(key, params, length)
    return draw_residuals(jax.random.fold_in(key, 2), params, h + offset, z / root), h
