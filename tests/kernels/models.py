"""Models stated as a `StateSpace`, for the kernels' tests."""

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

from svjax import StateSpace


def _stationary(theta):
    return theta["mu"], theta["sigma"] / jnp.sqrt(1 - theta["phi"] ** 2)


def _levered(y, h, theta, x):
    rho = jnp.where(jnp.isnan(y), 0, theta.get("rho", 0.0))
    shock = rho * jnp.nan_to_num(y) * jnp.exp(-h / 2)
    mean = theta["mu"] + theta["phi"] * (h - theta["mu"]) + theta["sigma"] * shock
    return mean, theta["sigma"] * jnp.sqrt(1 - rho**2)


def _normal_return(y, h, theta, x):
    return norm.logpdf(y, 0, jnp.exp(h / 2))


def _draw_return(key, h, theta, x):
    return jnp.exp(h / 2) * jax.random.normal(key, dtype=h.dtype)


def restated(**theta):
    """Return the built-in model with these parameters, and with leverage if they include rho."""
    return StateSpace(_stationary, _levered, _normal_return, theta, _draw_return)
