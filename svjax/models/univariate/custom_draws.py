"""Draws of y from a user's own `Observation`, which stand in for predictive laws that have no closed form."""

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

_DRAWS_PER_DATE = 500  # A rank is uniform however few the draws are.


@program(effort="quick")
def _draw(words: Array, params: Params, g: Array) -> Array:
    """Draw a residual for each log variance g, with the key that the seed's `words` make."""
    return draw_residuals(as_key(words), params, g, g, by_draw=True)


def draw_custom(params: Params, g: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Draw y less its mean x'b from the user's observation, once for each log variance in g.

    The parameters broadcast to the shape of g. A draw that isn't finite raises `InputError`.
    """
    with precision():
        found = np.asarray(_draw(generator.integers(2**32, size=2, dtype=np.uint32), params, g))
    bad = ~np.isfinite(found) & np.isfinite(g)
    if bad.any():
        raise InputError(f"The observation's draw gave {found[bad][0]} at h={g[bad][0]:.3g}.")
    return found


def _rank(draws: np.ndarray, y: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Return the rank of y among the draws [..., N], between 0 and 1. Ties, as of counts, are broken at random."""
    below = np.sum(draws < y[..., None], axis=-1)
    ties = np.sum(draws == y[..., None], axis=-1)
    rank = (below + generator.uniform(size=y.shape) * (ties + 1)) / (draws.shape[-1] + 1)
    return np.where(np.isnan(y), np.nan, rank)


class DrawnLaw(NamedTuple):
    """A predictive law that is represented by its draws [N]."""

    draws: np.ndarray
    generator: np.random.Generator

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the randomised rank of y among the draws, which is uniform if y follows the law."""
        return _rank(self.draws, np.asarray(y), self.generator)

    def lower_quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """Return for each probability the least draw that has at least that share of the draws at or below it."""
        return np.quantile(self.draws, probabilities, method="inverted_cdf")


def drawn_scores(predicted: Laws, params: Params, residual: np.ndarray) -> np.ndarray:
    """Return each residual's rank among draws from its predictive law, as a standard normal variate [T].

    Args:
        predicted: The law of each date's log variance g, given the dates before.
    """
    require_draw(params.observation, "A predictive residual")
    generator = np.random.default_rng(0)
    grid = np.broadcast_to(predicted.grid, predicted.masses.shape)
    counts = generator.multinomial(_DRAWS_PER_DATE, predicted.masses / predicted.masses.sum(axis=1, keepdims=True))
    g = np.repeat(grid.ravel(), counts.ravel()).reshape(-1, _DRAWS_PER_DATE)
    return ndtri(_rank(draw_custom(params, g, generator), residual, generator))
