"""The update of the log variance's coefficients.

Given the path they could hardly move, because a slow regressor and the path explain the same thing. So the path moves
with them, by the part of their change that it would absorb, and the level makes up for the regressors' average.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.kernels import banded
from svjax.kernels._noise import Noise
from svjax.kernels._sites import Sites, path_law
from svjax.runtime import linalg
from svjax.transport.metropolis import acceptance, partial_refreshment, select
from svjax.volatility.data import Data
from svjax.volatility.densities import log_path, log_returns
from svjax.volatility.measurement import measure
from svjax.volatility.params import Params
from svjax.volatility.space import ParameterSpace

_INFORMATION = 0.5  # That of a normal observation about its log variance.


def _absorbed(params: Params, information: Array, regressor: Array) -> Array:
    """How much of a change [T] in the log variance the path would take up."""
    centred = Params(
        None if params.phi is None else 0.0, params.phi, params.sigma, h0=None if params.h0 is None else 0.0
    )
    return banded.mean(path_law(centred, Sites(jnp.zeros_like(params.sigma), information, information * regressor)))


def update(
    noise: Noise, space: ParameterSpace, params: Params, h: Array, root: Array | None, data: Data
) -> tuple[Params, Array]:
    """One Metropolis-Hastings move, proposed by a Newton step with the expected information."""
    names, levels = space.free_among(*space.layout.volatility_names), space.free_among("mu", "intercept", "h0")
    if not names:
        return params, h
    residual, observed, _ = measure(params, data)
    w = data.w[:, np.array([space.layout.volatility_names.index(name) for name in names])]
    average = jnp.mean(w, axis=0, where=observed[:, None]) * bool(levels)
    information, w = _INFORMATION * observed.astype(h.dtype), w - average[None]
    absorbed = jax.vmap(_absorbed, (None, None, 1), 1)(params, information, w)
    prior_precision = jnp.array([space.normal_guesses[name][1] for name in names]) ** -2
    lower = linalg.cholesky((w * information[:, None]).T @ (w - absorbed) + jnp.diag(prior_precision))
    values, residual = space.values(params), residual if root is None else residual * root

    def log_density(standard: Array) -> tuple[Array, tuple[Params, Array]]:
        change = linalg.solve_lower(lower, standard[:, None], transposed=True)[:, 0]
        moved, shift = {name: values[name] + change[j] for j, name in enumerate(names)}, average @ change
        moved |= {name: values[name] - shift * (1 - params.phi if name == "intercept" else 1) for name in levels}
        trial, path = space.params(values | moved), h - shift - absorbed @ change
        seen = measure(trial, data)._replace(residual=residual)
        joint = jnp.sum(log_path(trial, path) + log_returns(trial._replace(nu=None), seen, path))
        return joint + space.log_prior(moved), (trial, path)

    uniforms, deviate = noise.uniform(2), noise.normal(len(names))
    keep, refresh = partial_refreshment(uniforms[0])
    pull = refresh**2 / (1 + keep)  # It is 1 - keep, without the cancellation.
    (score, _), slope = jax.value_and_grad(log_density, has_aux=True)(jnp.zeros_like(deviate))
    (new_score, proposal), new_slope = jax.value_and_grad(log_density, has_aux=True)(pull * slope + refresh * deviate)
    back = deviate + pull / refresh * (slope + new_slope)
    log_ratio = new_score - score + 0.5 * jnp.sum(deviate**2 - back**2)
    return select(uniforms[1] < acceptance(log_ratio), proposal, (params, h))
