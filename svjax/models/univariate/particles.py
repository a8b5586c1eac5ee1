"""Particles that carry the parameters and today's volatility, for forecasts and for new observations."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from svjax.errors import InputError
from svjax.runtime.programs import Program
from svjax.volatility import Params
from svjax.volatility.data import Data
from svjax.volatility.densities import advance
from svjax.volatility.measurement import log_observation, symmetric_error
from svjax.volatility.tails import root_of

#: `advance` and `log_observation`, compiled for each shape of particles.
advanced, log_density_of = Program(advance, effort="quick"), Program(log_observation)


def systematic(weights: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """`count` rising indices, drawn in proportion to the weights with the least noise."""
    total = np.cumsum(weights)
    ends = np.ceil(total / total[-1] * count - generator.uniform()).astype(int)
    return np.cumsum(np.bincount(ends, minlength=count)[:count])


def draw_roots(
    nu: np.ndarray | None, generator: np.random.Generator, error: np.ndarray | None = None
) -> np.ndarray | float:
    """The factors that turn errors into standard normal z: from their prior, or given the errors."""
    if nu is None:
        return 1.0
    if error is None:
        return root_of(nu, np.sqrt(generator.chisquare(nu)))
    return root_of(nu, np.sqrt(generator.chisquare(nu + 1)), error)


def linear_term(coefficients: np.ndarray | None, regressors: np.ndarray) -> np.ndarray | float:
    """x'b or w'c on one date, for each draw [..., K] of the coefficients. It is zero if there are none."""
    return 0.0 if coefficients is None else coefficients @ regressors


class Particles(NamedTuple):
    """Equally weighted particles [P] on one date.

    Attributes:
        family: The draw of the parameters that each particle descends from.
        error: The date's symmetric error, which leverage passes on to the next h. NaN if y is missing.
    """

    params: Params
    h: np.ndarray
    family: np.ndarray
    error: np.ndarray

    def take(self, indices: np.ndarray) -> "Particles":
        return jax.tree.map(lambda leaf: leaf[indices], self)

    def log_variance(self, w: np.ndarray) -> np.ndarray:
        """Each particle's g, for the date's regressors."""
        return self.h + linear_term(self.params.volatility_coefficients, w)

    def knowing(self, date: Data) -> "Particles":
        """With the errors that the date's y implies. Only leverage needs them."""
        if self.params.rho is None:
            return self
        residual = date.y - linear_term(self.params.coefficients, date.x)
        return self._replace(error=symmetric_error(self.params, residual, self.log_variance(date.w))[0])

    def _mover(self, generator: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
        """The next date's h as a function of its standard normal noise."""
        error = np.nan_to_num(self.error)
        z = error if self.params.rho is None else error * draw_roots(self.params.nu, generator, error)
        return lambda noise: np.asarray(advanced(self.params, self.h, z, ~np.isnan(self.error), noise))

    def tomorrows_law(self, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of each particle's next h."""
        move = self._mover(generator)
        return (mean := move(np.zeros_like(self.h))), move(np.ones_like(self.h)) - mean

    def tomorrow(self, generator: np.random.Generator) -> "Particles":
        """The next date, before its return is seen."""
        h = self._mover(generator)(generator.standard_normal(self.h.size))
        return self._replace(h=h, error=np.full_like(self.h, np.nan))

    def effective_families(self) -> float:
        """The effective number of the parameters' draws that are left."""
        return self.h.size**2 / float(np.sum(np.bincount(self.family) ** 2))

    def observe(self, date: Data, generator: np.random.Generator) -> "Observed":
        """Weigh the particles by the date's return, and resample."""
        if np.isnan(date.y):
            return Observed(self, np.arange(self.h.size), np.nan, self.h.size)
        residual = date.y - linear_term(self.params.coefficients, date.x)
        log_weights = np.asarray(log_density_of(self.params, residual, self.log_variance(date.w)))
        if not np.isfinite(largest := log_weights.max()):
            raise InputError(f"The new value {date.y:g} is impossible under the fit. Check that it has the scale of y.")
        weights = np.exp(log_weights - largest)
        parents = systematic(weights, self.h.size, generator)
        log_density, effective = largest + np.log(weights.mean()), weights.sum() ** 2 / (weights @ weights)
        return Observed(self.take(parents).knowing(date), parents, log_density, effective)


class Observed(NamedTuple):
    """The particles after a return, their parents, the return's log density, and their effective number."""

    particles: Particles
    parents: np.ndarray
    log_density: float
    effective: float
