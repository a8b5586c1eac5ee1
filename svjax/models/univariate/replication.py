"""Series replicated from a posterior, for checking a model against the data that it was fitted to."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, vmap

from svjax.core.particles import draw_roots
from svjax.data.observations import Observations
from svjax.models.univariate.custom_draws import draw_custom
from svjax.runtime.backend import precision
from svjax.runtime.programs import program
from svjax.runtime.seeds import seed_words
from svjax.volatility import Params
from svjax.volatility.densities import z_law
from svjax.volatility.measurement import risk_premium, surprise
from svjax.volatility.observation import require_draw


@program()
def _z_law(params: Params, h: Array) -> tuple[Array, Array]:
    """Return the mean and sd [N, T] of each date's normal variate z given the path, which leverage ties it to."""
    return vmap(z_law)(params, h, jnp.ones(h.shape, bool))


def replicate(params: Params, paths: np.ndarray, observations: Observations, seed: int) -> np.ndarray:
    """Draw new returns [N, T] for parameters [N] and their paths [N, T], given the observed lags and regressors."""
    generator = np.random.default_rng(seed_words(seed))
    h = paths.astype(float)
    g = h + observations.shift(params)
    by_path = jax.tree.map(lambda leaf: leaf[:, None], params)
    if params.observation is not None:
        require_draw(params.observation, "Replicating the data")
        y = draw_custom(by_path, g, generator)
    else:
        error = generator.standard_normal(h.shape)
        if params.rho is not None:
            with precision():
                mean, sd = map(np.asarray, _z_law(params, h))
            error = mean + sd * error
        if params.nu is not None:
            error /= draw_roots(np.broadcast_to(by_path.nu, h.shape), generator)
        y = risk_premium(by_path, g) + surprise(by_path, error, g)
    return y if params.coefficients is None else y + params.coefficients @ observations.design.T
