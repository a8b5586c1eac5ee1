"""The particles of a factor model on one date, and their propagation to the next date."""

from typing import NamedTuple

import jax
import numpy as np

from svjax.core.joint.covariances import Covariance
from svjax.core.particles import draw_roots, next_log_variance
from svjax.volatility import Params

# The filter resamples a series together with the factors (the series is "tied") if its idiosyncratic log variance has a
# posterior correlation with another part of the covariance, or a posterior sd, above these limits.
_TIED_CORRELATION = 0.4
_TIED_SPREAD = 1.0
_MOST_TIED = 8


class Terms(NamedTuple):
    """The particles of a set of independent terms, which are either the factors or the idiosyncratic errors.

    Attributes:
        params: The parameters, each [P, terms].
        h: The log variances [P, terms].
        z: The standard normal variates [P, terms] behind the terms' errors.
        ancestor: The posterior draw [P, terms] that each term's parameters come from, if the filter resamples the terms
            separately.
    """

    params: Params
    h: np.ndarray
    z: np.ndarray
    ancestor: np.ndarray | None = None

    def take(self, indices: np.ndarray) -> "Terms":
        """Return the particles at these indices, which are [P] for all terms alike or [P, terms] for each term."""
        if indices.ndim == 1:
            return jax.tree.map(lambda leaf: leaf[indices], self)
        return jax.tree.map(lambda leaf: np.take_along_axis(leaf, indices, 0), self)

    def _moved(self, noise: np.ndarray) -> np.ndarray:
        return next_log_variance(self.params, self.h, self.z, True, noise)

    def tomorrows_law(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of the next log variances."""
        mean = self._moved(np.zeros_like(self.h))
        return mean, (self._moved(np.ones_like(self.h)) - mean) ** 2

    def tomorrow(self, generator: np.random.Generator) -> "Terms":
        """Return the terms on the next date, with z from its prior."""
        noise, z = generator.standard_normal((2, *self.h.shape))
        return self._replace(h=self._moved(noise), z=z)

    def scales(self, generator: np.random.Generator) -> np.ndarray:
        """Return the multipliers that turn z into the terms' values: the volatility times a draw of any t scale."""
        return np.exp(self.h / 2) / draw_roots(self.params.nu, generator)

    def knowing(self, values: np.ndarray, generator: np.random.Generator) -> "Terms":
        """Return the terms with z drawn given their values, where those aren't NaN. Only leverage needs z."""
        if self.params.rho is None:
            return self
        error = np.nan_to_num(values * np.exp(-self.h / 2))
        return self._replace(z=np.where(np.isnan(values), self.z, error * draw_roots(self.params.nu, generator, error)))


class FactorParticles(NamedTuple):
    """The P equally weighted particles of a factor model on one date.

    Attributes:
        constants, loadings: The constants [N, m] and the loadings [N, m, r] of the posterior's draws.
        ancestor: The draw [P] whose constants and loadings each particle has.
        own, factors: The idiosyncratic terms and the factors.
        tied: Which series [m] the filter must resample together with the factors.
    """

    constants: np.ndarray
    loadings: np.ndarray
    ancestor: np.ndarray
    own: Terms
    factors: Terms
    tied: np.ndarray

    def take(self, indices: np.ndarray) -> "FactorParticles":
        """Return the particles at these indices."""
        own, factors = self.own.take(indices), self.factors.take(indices)
        return self._replace(ancestor=self.ancestor[indices], own=own, factors=factors)

    def tomorrow(self, generator: np.random.Generator) -> "FactorParticles":
        """Return the particles on the next date, before its row is seen."""
        return self._replace(own=self.own.tomorrow(generator), factors=self.factors.tomorrow(generator))

    def covariance(self) -> Covariance:
        """Return each particle's covariance of the series."""
        return Covariance.of(self.loadings[self.ancestor], self.factors.h, self.own.h)

    def draw_rows(self, generator: np.random.Generator) -> np.ndarray:
        """Draw a row of returns [P, m] for each particle, given its normal variates z."""
        own, factors = (terms.z * terms.scales(generator) for terms in (self.own, self.factors))
        return self.constants[self.ancestor] + np.einsum("pmr,pr->pm", self.loadings[self.ancestor], factors) + own


def tied_series(covariance: Covariance) -> np.ndarray:
    """Mark the few series [m] that the filter must resample together with the factors.

    Their idiosyncratic variance is poorly determined, or trades off against another part of the covariance.
    """
    count = covariance.own.shape[1]
    logs = np.log(np.hstack([covariance.own, np.sum(covariance.root**2, axis=2)]) + np.finfo(float).tiny)
    own, common = np.split((logs - logs.mean(axis=0)) / np.maximum(logs.std(axis=0), 1e-8), 2, axis=1)
    correlations = own.T @ own
    np.fill_diagonal(correlations, np.sum(own * common, axis=0))
    strength = np.abs(correlations).max(axis=1) / len(logs)
    # A series that is nearly a factor has a poorly determined idiosyncratic variance. Averaged over the particles, its
    # density has a spike that no proposal fits.
    spread = logs[:, :count].std(axis=0)
    strength = np.where(spread > _TIED_SPREAD, spread, strength)
    return (strength > _TIED_CORRELATION) & (strength >= np.sort(strength)[-min(count, _MOST_TIED)])
