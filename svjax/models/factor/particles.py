"""Particles of a factor model on one date, and their step to the next."""

from typing import NamedTuple

import jax
import numpy as np

from svjax.core.joint.covariances import Covariance
from svjax.models.univariate.particles import advanced, draw_roots, systematic
from svjax.volatility import Params

_TIED_CORRELATION, _TIED_SPREAD, _MOST_TIED = 0.4, 1.0, 8


class Terms(NamedTuple):
    """Independent terms, each with its parameters, its log variance and its normal variate z, all [P, terms]."""

    params: Params
    h: np.ndarray
    z: np.ndarray

    def take(self, indices: np.ndarray) -> "Terms":
        """The particles [P] of all terms, or [P, terms] of each."""
        if indices.ndim == 1:
            return jax.tree.map(lambda leaf: leaf[indices], self)
        return jax.tree.map(lambda leaf: np.take_along_axis(leaf, indices, 0), self)

    def _moved(self, noise: np.ndarray) -> np.ndarray:
        return np.asarray(advanced(self.params, self.h, self.z, True, noise))

    def tomorrows_law(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the next log variances."""
        mean = self._moved(np.zeros_like(self.h))
        return mean, (self._moved(np.ones_like(self.h)) - mean) ** 2

    def tomorrow(self, generator: np.random.Generator) -> "Terms":
        """The next date, with z from its prior."""
        noise, z = generator.standard_normal((2, *self.h.shape))
        return Terms(self.params, self._moved(noise), z)

    def scales(self, generator: np.random.Generator) -> np.ndarray:
        """What turns z into the terms' values: their volatility, with a draw of a t error's scale."""
        return np.exp(self.h / 2) / draw_roots(self.params.nu, generator)

    def knowing(self, values: np.ndarray, generator: np.random.Generator) -> "Terms":
        """With z given the terms' values, where those aren't NaN. Only leverage needs it."""
        if self.params.rho is None:
            return self
        error = np.nan_to_num(values * np.exp(-self.h / 2))
        return self._replace(z=np.where(np.isnan(values), self.z, error * draw_roots(self.params.nu, generator, error)))


class FactorParticles(NamedTuple):
    """Equally weighted particles [P].

    Attributes:
        constants, loadings: Those [N, m] and [N, m, r] of the posterior's draws.
        family: The draw [P] whose constants and loadings each particle has.
        tied: The series [m] whose own variance depends so much on the rest that a filter must keep them together.
    """

    constants: np.ndarray
    loadings: np.ndarray
    family: np.ndarray
    own: Terms
    factors: Terms
    tied: np.ndarray

    def take(self, indices: np.ndarray) -> "FactorParticles":
        own, factors = self.own.take(indices), self.factors.take(indices)
        return self._replace(family=self.family[indices], own=own, factors=factors)

    def resized(self, count: int, generator: np.random.Generator) -> "FactorParticles":
        """So many particles, spread evenly over these."""
        return self.take(systematic(np.ones(len(self.family)), count, generator))

    def tomorrow(self, generator: np.random.Generator) -> "FactorParticles":
        """The next date, before its row is seen."""
        return self._replace(own=self.own.tomorrow(generator), factors=self.factors.tomorrow(generator))

    def covariance(self) -> Covariance:
        return Covariance.of(self.loadings[self.family], self.factors.h, self.own.h)

    def draw_rows(self, generator: np.random.Generator) -> np.ndarray:
        """The rows [P, m] that go with the particles' z."""
        own, factors = (terms.z * terms.scales(generator) for terms in (self.own, self.factors))
        return self.constants[self.family] + np.einsum("pmr,pr->pm", self.loadings[self.family], factors) + own

    def effective_families(self) -> float:
        """The effective number of the draws of the loadings that are left."""
        return len(self.family) ** 2 / float(np.sum(np.bincount(self.family) ** 2))


def tied_series(covariance: Covariance) -> np.ndarray:
    """The few series [m] whose own variance is vague, or trades off against their common one or another's own."""
    count, tiny = covariance.own.shape[1], np.finfo(float).tiny
    logs = np.log(np.hstack([covariance.own, np.sum(covariance.root**2, axis=2)]) + tiny)
    own, common = np.split((logs - logs.mean(axis=0)) / np.maximum(logs.std(axis=0), 1e-8), 2, axis=1)
    correlations = own.T @ own
    np.fill_diagonal(correlations, np.sum(own * common, axis=0))
    strength = np.abs(correlations).max(axis=1) / len(logs)
    # A series that is nearly a factor has a vague own variance. Pooled, its density has a spike that no proposal fits.
    spread = logs[:, :count].std(axis=0)
    strength = np.where(spread > _TIED_SPREAD, spread, strength)
    return (strength > _TIED_CORRELATION) & (strength >= np.sort(strength)[-min(count, _MOST_TIED)])
