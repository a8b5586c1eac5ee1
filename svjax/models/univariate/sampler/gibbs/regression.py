"""The update of the mean's coefficients."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.kernels._noise import Noise
from svjax.runtime import linalg
from svjax.transport.metropolis import acceptance, partial_refreshment
from svjax.volatility import densities
from svjax.volatility.data import Data
from svjax.volatility.measurement import Measurements, measure
from svjax.volatility.params import Params
from svjax.volatility.space import ParameterSpace


def residual_moments(params: Params, h: Array, root: Array | None, seen: Measurements) -> tuple[Array, Array]:
    """Return the mean and variance [T] of each residual given the path and the Student-t scales."""
    mean, sd = densities.z_law(params, h, seen.observed)
    scale = jnp.exp(seen.log_variance(h) / 2) / (1 if root is None else root)
    return scale * mean, (scale * sd) ** 2


def update(noise: Noise, space: ParameterSpace, params: Params, h: Array, root: Array | None, data: Data) -> Params:
    """Draw the mean's free coefficients by weighted least squares, and return the parameters with them.

    The draw takes a normal guess in place of each prior, and a Metropolis-Hastings step corrects for the difference.
    """
    names = space.free_among(*space.layout.coefficient_names)
    if not names:
        return params
    columns = np.array([space.layout.coefficient_names.index(name) for name in names])
    seen = measure(params, data)
    mean, variance = residual_moments(params, h, root, seen)
    x = data.x[:, columns]
    current = params.coefficients[columns]
    weighted = x * jnp.where(seen.observed, 1 / variance, 0)[:, None]
    guess_mean, guess_sd = jnp.array([space.normal_guesses[name] for name in names]).T

    guess_precision = jnp.diag(guess_sd**-2) + (0 if space.dependence is None else space.dependence.excess)
    lower = linalg.cholesky(weighted.T @ x + guess_precision)
    linear = weighted.T @ (seen.residual - mean) + guess_precision @ (guess_mean - current)
    whitened = jnp.column_stack([linalg.solve_lower(lower, linear[:, None]), noise.normal(len(names))])
    centre, deviate = linalg.solve_lower(lower, whitened, transposed=True).T
    uniforms = noise.uniform(2)
    keep, refresh = partial_refreshment(uniforms[0])
    proposal = current + (1 - keep) * centre + refresh * deviate

    def log_weight(point: Array) -> Array:
        log_guess = -0.5 * (point - guess_mean) @ guess_precision @ (point - guess_mean)
        return space.log_prior(dict(zip(names, point, strict=True))) - log_guess

    taken = uniforms[1] < acceptance(log_weight(proposal) - log_weight(current))
    return params._replace(coefficients=params.coefficients.at[columns].set(jnp.where(taken, proposal, current)))
