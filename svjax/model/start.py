"""Rough parameter values for samplers and optimisers to start from."""

import jax.numpy as jnp
from jax import Array

from svjax.model.data import Data
from svjax.model.densities import residuals
from svjax.model.params import to_params
from svjax.model.space import ParameterSpace, Values

_TYPICAL = {"phi": 0.95, "sigma": 0.25, "nu": 10.0, "rho": 0.0}


def rough_start(space: ParameterSpace, data: Data) -> tuple[Values, Array]:
    """Values for the free parameters, and the log of the residuals' mean square."""
    observed = ~jnp.isnan(data.y)
    y = jnp.where(observed, data.y, 0)
    values = {name: jnp.asarray(value, y.dtype) for name, value in _TYPICAL.items()}
    if data.x is not None:
        x = jnp.where(observed[:, None], data.x, 0)
        size = jnp.sqrt(jnp.sum(x**2, axis=0))
        x /= size[None]
        fitted = jnp.linalg.solve(x.T @ x + 1e-7 * jnp.eye(len(size), dtype=y.dtype), x.T @ y) / size
        values |= dict(zip(space.coefficient_names, fitted, strict=True))
    values = {name: space.intervals[name].admit(values[name]) for name in space.free if name in values}
    known = {**values, **space.fixed}
    residual, _ = residuals(
        to_params({name: known[name] for name in space.coefficient_names}, space.coefficient_names), data
    )
    level = jnp.log(jnp.sum(residual**2) / jnp.sum(observed))
    level = jnp.where(jnp.isfinite(level), level, 0)
    phi = known.get("phi", 0.0)
    levels = {"mu": level, "h0": level, "intercept": level * (1 - phi)}
    values |= {name: space.intervals[name].admit(levels[name]) for name in space.free_among(*levels)}
    return values, level
