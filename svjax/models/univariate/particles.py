"""Particles that carry the parameters and today's volatility of one series, for forecasts and new observations."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from svjax.core.particles import FilterStep, draw_roots, log_density_of, next_log_variance, resample
from svjax.volatility import Params
from svjax.volatility.data import Data
from svjax.volatility.measurement import symmetric_error


def linear_term(coefficients: np.ndarray | None, regressors: np.ndarray) -> np.ndarray | float:
    """Return x'b or w'c on one date, for each draw [..., K] of the coefficients. It is zero if there are none."""
    return 0.0 if coefficients is None else coefficients @ regressors


class SeriesParticles(NamedTuple):
    """Equally weighted particles [P] on one date.

    Attributes:
        ancestor: The draw of the parameters that each particle descends from.
        error: The date's symmetric error, which leverage passes on to the next h. It is NaN if y is missing.
    """

    params: Params
    h: np.ndarray
    ancestor: np.ndarray
    error: np.ndarray

    def take(self, indices: np.ndarray) -> "SeriesParticles":
        """Return the particles at these indices."""
        return jax.tree.map(lambda leaf: leaf[indices], self)

    def log_variance(self, w: np.ndarray) -> np.ndarray:
        """Return each particle's whole log variance g, for the date's regressors w."""
        return self.h + linear_term(self.params.volatility_coefficients, w)

    def _residual(self, date: Data) -> np.ndarray:
        return date.y - linear_term(self.params.coefficients, date.x)

    def knowing(self, date: Data) -> "SeriesParticles":
        """Return the particles with the errors that the date's y implies. Only leverage needs those."""
        if self.params.rho is None:
            return self
        return self._replace(error=symmetric_error(self.params, self._residual(date), self.log_variance(date.w))[0])

    def _transition(self, generator: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
        """Return the next date's h as a function of its standard normal noise."""
        error = np.nan_to_num(self.error)
        z = error if self.params.rho is None else error * draw_roots(self.params.nu, generator, error)
        return lambda noise: next_log_variance(self.params, self.h, z, ~np.isnan(self.error), noise)

    def tomorrows_law(self, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of each particle's next h."""
        transition = self._transition(generator)
        mean = transition(np.zeros_like(self.h))
        return mean, transition(np.ones_like(self.h)) - mean

    def tomorrow(self, generator: np.random.Generator) -> "SeriesParticles":
        """Return the particles on the next date, before its return is seen."""
        h = self._transition(generator)(generator.standard_normal(self.h.size))
        return self._replace(h=h, error=np.full_like(self.h, np.nan))

    def observe(self, date: Data, generator: np.random.Generator) -> FilterStep:
        """Weight the particles by the date's return, and resample them. The step's `detail` is each one's parent."""
        if np.isnan(date.y):
            return FilterStep(self, np.nan, self.h.size, np.arange(self.h.size))
        log_densities = log_density_of(self.params, self._residual(date), self.log_variance(date.w))
        parents, weights = resample(log_densities, generator)
        return FilterStep(self.take(parents).knowing(date), weights.log_mean, weights.effective, parents)
