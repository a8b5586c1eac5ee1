"""Data replicated from a posterior."""

import jax.numpy as jnp
import numpy as np
from jax import Array, vmap

from svjax.model import Params
from svjax.model.densities import z_law
from svjax.prediction.particles import draw_roots
from svjax.runtime.backend import precision
from svjax.runtime.programs import program
from svjax.runtime.seeds import seed_words


@program()
def _z_law(params: Params, h: Array) -> tuple[Array, Array]:
    return vmap(z_law)(params, h, jnp.ones(h.shape, bool))


def replicate(params: Params, paths: np.ndarray, design: np.ndarray, seed: int) -> np.ndarray:
    """New returns [N, T] for parameters [N] and their paths [N, T], given the mean's observed terms [T, K]."""
    generator, h = np.random.default_rng(seed_words(seed)), paths.astype(float)
    error = generator.standard_normal(h.shape)
    if params.rho is not None:
        with precision():
            mean, sd = map(np.asarray, _z_law(params, h))
        error = mean + sd * error
    if params.nu is not None:
        error /= draw_roots(np.broadcast_to(params.nu[:, None], h.shape), generator)
    y = np.exp(h / 2) * error
    return y if params.coefficients is None else y + params.coefficients @ design.T
