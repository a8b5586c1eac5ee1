"""Rough parameter values for samplers and optimisers to start from."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from svjax.runtime import linalg
from svjax.volatility.data import Data
from svjax.volatility.log_squares import log_squares
from svjax.volatility.measurement import measure, rough_level
from svjax.volatility.space import ParameterSpace, Values

_TYPICAL = {"phi": 0.95, "sigma": 0.25, "nu": 10.0, "rho": 0.0, "skew": 0.0, "premium": 0.0}


def _regress(y: Array, x: Array, observed: Array) -> Array:
    """Return the coefficients [K] of y [T] on x [T, K] over the observed dates, with a tiny ridge for safety."""
    x = jnp.where(observed[:, None], x, 0)
    size = jnp.sqrt(jnp.sum(x**2, axis=0))
    x /= size[None]
    products = x.T @ x + 1e-7 * jnp.eye(len(size), dtype=y.dtype)
    return linalg.solve(products, x.T @ jnp.where(observed, y, 0)[:, None])[:, 0] / size


def rough_start(space: ParameterSpace, data: Data) -> tuple[Values, Array]:
    """Return rough values of the free parameters by name, and a constant h that suits them."""
    layout = space.layout
    observed = ~jnp.isnan(data.y)
    dtype = data.y.dtype
    guesses: dict[str, Any] = dict.fromkeys(space.free, 0.0) | _TYPICAL
    guesses |= {name: quartiles[1] for name, quartiles in space.own_quartiles.items()}

    def admitted() -> Values:
        """Return the guesses so far, each moved inside its interval."""
        return {name: space.intervals[name].admit(jnp.asarray(guesses[name], dtype)) for name in space.free}

    if data.x is not None:
        guesses |= zip(layout.coefficient_names, _regress(data.y, data.x, observed), strict=True)
    if data.w is not None and layout.model.observation is None:
        logs = log_squares(measure(space.params(admitted()), data).residual, observed)
        centred = data.w - jnp.mean(data.w, axis=0, where=observed[:, None])[None]
        guesses |= zip(layout.volatility_names, _regress(logs - jnp.nanmean(logs), centred, observed), strict=True)
    params = space.params(admitted())
    level = rough_level(params, measure(params, data))
    level = jnp.where(jnp.isfinite(level), level, 0)
    phi = 0 if params.phi is None else params.phi
    guesses |= {"mu": level, "h0": level, "intercept": level * (1 - phi)}
    return admitted(), level
