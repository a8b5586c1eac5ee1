"""The update of the coefficients of the log variance's regressors.

Given the path they could hardly move, because a slow regressor and the path explain the same thing. So the path moves
with them, by the part of their change that it would absorb, and the level offsets the regressors' average.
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

# The Fisher information of a normal observation about its log variance.
_INFORMATION = 0.5


def _absorbed(params: Params, information: Array, regressor: Array) -> Array:
    """Return the part [T] of a change in the log variance, by this regressor [T], that the path would take up."""
    mu = None if params.phi is None else 0.0
    h0 = None if params.h0 is None else 0.0
    centred = Params(mu, params.phi, params.sigma, h0=h0)
    return banded.mean(path_law(centred, Sites(jnp.zeros_like(params.sigma), information, information * regressor)))


def update(
    noise: Noise, space: ParameterSpace, params: Params, h: Array, root: Array | None, data: Data
) -> tuple[Params, Array]:
    """Move the log variance's free coefficients, and return the new parameters and path h [T].

    It is one Metropolis-Hastings move, proposed by a Newton step with the expected information.
    """
    names = space.free_among(*space.layout.volatility_names)
    if not names:
        return params, h
    levels = space.free_among("mu", "intercept", "h0")
    residual, observed, _ = measure(params, data)
    w = data.w[:, np.array([space.layout.volatility_names.index(name) for name in names])]
    # Only a free level can make up for the regressors' average.
    average = jnp.mean(w, axis=0, where=observed[:, None]) if levels else jnp.zeros(len(names), w.dtype)
    information = _INFORMATION * observed.astype(h.dtype)
    w = w - average[None]
    absorbed = jax.vmap(_absorbed, (None, None, 1), 1)(params, information, w)
    prior_precision = jnp.array([space.normal_guesses[name][1] for name in names]) ** -2
    lower = linalg.cholesky((w * information[:, None]).T @ (w - absorbed) + jnp.diag(prior_precision))
    values = space.values(params)
    if root is not None:
        residual *= root

    def log_density(change: Array) -> tuple[Array, tuple[Params, Array]]:
        """Return the log density after a change of the coefficients, with the parameters and the path there."""
        moved = {name: values[name] + change[j] for j, name in enumerate(names)}
        shift = average @ change
        moved |= {name: values[name] - shift * (1 - params.phi if name == "intercept" else 1) for name in levels}
        trial = space.params(values | moved)
        path = h - shift - absorbed @ change
        seen = measure(trial, data)._replace(residual=residual)
        joint = jnp.sum(log_path(trial, path) + log_returns(trial._replace(nu=None), seen, path))
        return joint + space.log_prior(moved), (trial, path)

    def evaluate(standard: Array) -> tuple[Array, Array, tuple[Params, Array]]:
        """Return the log density after a whitened change, its gradient in that, and the parameters and the path."""
        # The solves of `linalg` can't be differentiated, so the chain rule is applied by hand.
        change = linalg.solve_lower(lower, standard[:, None], transposed=True)[:, 0]
        (score, point), gradient = jax.value_and_grad(log_density, has_aux=True)(change)
        return score, linalg.solve_lower(lower, gradient[:, None])[:, 0], point

    uniforms = noise.uniform(2)
    deviate = noise.normal(len(names))
    keep, refresh = partial_refreshment(uniforms[0])
    pull = refresh**2 / (1 + keep)  # It is 1 - keep, without the cancellation.
    score, slope, _ = evaluate(jnp.zeros_like(deviate))
    new_score, new_slope, proposal = evaluate(pull * slope + refresh * deviate)
    reverse_deviate = deviate + pull / refresh * (slope + new_slope)
    log_ratio = new_score - score + 0.5 * jnp.sum(deviate**2 - reverse_deviate**2)
    return select(uniforms[1] < acceptance(log_ratio), proposal, (params, h))
