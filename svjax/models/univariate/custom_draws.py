"""Draws of y from a user's observation, and the predictive laws that they stand in for."""

from typing import NamedTuple

import numpy as np
from jax import Array
from scipy.special import ndtri

from svjax.errors import InputError
from svjax.models.univariate.estimators.grids import Laws
from svjax.runtime.backend import precision
from svjax.runtime.programs import program
from svjax.runtime.seeds import as_key
from svjax.volatility import Params
from svjax.volatility.observation import require_draw
from svjax.volatility.simulation import draw_residuals

_RIVALS = 500  # The draws that a date's y is ranked among. A rank is uniform however few they are.


@program(effort="quick")
def _draw(words: Array, params: Params, g: Array) -> Array:
    return draw_residuals(as_key(words), params, g, g)


def draw_custom(params: Params, g: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """y - x'b for each log variance. The parameters broadcast to their shape."""
    with precision():
        found = np.asarray(_draw(generator.integers(2**32, size=2, dtype=np.uint32), params, g))
    if (bad := ~np.isfinite(found) & np.isfinite(g)).any():
        raise InputError(f"The observation's draw gave {found[bad][0]} at h={g[bad][0]:.3g}.")
    return found


def _rank(draws: np.ndarray, y: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """The place of y among the draws [..., N], between 0 and 1. Ties, as between counts, are broken at random."""
    below, ties = (np.sum(found, axis=-1) for found in (draws < y[..., None], draws == y[..., None]))
    return np.where(np.isnan(y), np.nan, (below + generator.uniform(size=y.shape) * (ties + 1)) / (draws.shape[-1] + 1))


class DrawnLaw(NamedTuple):
    """A predictive law that is known by its draws [N]."""

    draws: np.ndarray
    generator: np.random.Generator

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return _rank(self.draws, np.asarray(y), self.generator)

    def lower_quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return np.quantile(self.draws, probabilities, method="inverted_cdf")


def drawn_scores(predicted: Laws, params: Params, residual: np.ndarray) -> np.ndarray:
    """Each residual's rank among draws from its predictive law of g, as a standard normal variate."""
    require_draw(params.observation, "A predictive residual")
    generator, grid = np.random.default_rng(0), np.broadcast_to(predicted.grid, predicted.masses.shape)
    counts = generator.multinomial(_RIVALS, predicted.masses / predicted.masses.sum(axis=1, keepdims=True))
    g = np.repeat(grid.ravel(), counts.ravel()).reshape(-1, _RIVALS)
    return ndtri(_rank(draw_custom(params, g, generator), residual, generator))
