"""Simulate Student-t scales, residuals and the mean equation of the one-series model."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from svjax.runtime import meshes
from svjax.volatility import observation
from svjax.volatility.measurement import risk_premium, surprise
from svjax.volatility.params import Params
from svjax.volatility.spec import Model
from svjax.volatility.tails import root_of


def draw_roots(key: Array, nu: Array | None, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Draw the roots, which turn a symmetric error u into a standard normal z. They are one for normal errors."""
    if nu is None:
        return jnp.ones(shape, dtype)
    return root_of(nu, jnp.sqrt(2 * jax.random.gamma(key, nu / 2, shape, dtype)))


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

    return meshes.scan(step, history, forcing)[1]


def draw_residuals(key: Array, params: Params, g: Array, u: Array, by_draw: bool = False) -> Array:
    """Return y - x'b for the log variances g and the symmetric errors u.

    A user's observation ignores u, and draws with the key instead. With `by_draw`, each of its own parameters is an
    array of draws that broadcasts to the shape of g.
    """
    if params.observation is None:
        return risk_premium(params, g) + surprise(params, u, g)
    return risk_premium(params, g) + observation.draws(params.observation, key, g, params.theta, by_draw)
