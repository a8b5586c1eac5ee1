"""Densities as a user would write them."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.stats import norm, poisson, t

from svjax import Observation, Priors


def _with_jumps(y, h, theta):
    calm = jnp.log1p(-theta["rate"]) + norm.logpdf(y, 0, jnp.exp(h / 2))
    jump = jnp.log(theta["rate"]) + norm.logpdf(y, theta["size"], jnp.sqrt(jnp.exp(h) + theta["spread"] ** 2))
    return jnp.logaddexp(calm, jump)


def _t_scale(h, theta):
    return jnp.exp(h / 2) * jnp.sqrt(1 - 2 / theta["nu"])


JUMPS = Observation(
    _with_jumps,
    priors={"rate": dist.Beta(2.0, 100.0), "size": dist.Normal(0.0, 2.0), "spread": dist.LogNormal(0.5, 0.5)},
)
COUNTS = Observation(
    lambda y, h, theta: poisson.logpmf(y, jnp.exp(h)),
    lambda key, h, theta: jax.random.poisson(key, jnp.exp(h)),
    name="Poisson",
)
STUDENT = Observation(
    lambda y, h, theta: t.logpdf(y, theta["nu"], scale=_t_scale(h, theta)),
    lambda key, h, theta: _t_scale(h, theta) * jax.random.t(key, theta["nu"]),
    {"nu": Priors().nu},
)
