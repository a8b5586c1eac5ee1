"""What every model's particles share: their weights, their resampling, and their step to the next date.

A particle is a draw of the parameters with the latent values of one date. It never changes its parameters, so new
data can only reweight the posterior's draws, and fewer and fewer of those survive.
"""

import math
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from svjax.errors import InputError
from svjax.runtime.programs import Program
from svjax.volatility import Params
from svjax.volatility.densities import advance
from svjax.volatility.measurement import log_observation_by_draw
from svjax.volatility.tails import root_of

_advance = Program(advance, effort="quick")
_log_observation = Program(log_observation_by_draw)


class ParticleBudget(NamedTuple):
    """The size of a filter of several series: enough particles to hold `log_variances` in all, within two bounds."""

    log_variances: int
    fewest: int
    most: int

    def for_series(self, series: int) -> int:
        """Return the number of particles for a table with this number of series."""
        return min(max(self.log_variances // series, self.fewest), self.most)


class ResampledPart(NamedTuple):
    """A part of the state that a filter resamples separately, such as one series' log variance.

    Attributes:
        effective: The part's effective number of particles on this date.
        ancestor: The posterior draw [P] that each of its new particles descends from.
    """

    effective: float
    ancestor: np.ndarray


class FilterStep(NamedTuple):
    """What one date's values did to the particles.

    Attributes:
        particles: The resampled particles on that date.
        log_density: The log predictive density of the values, or NaN if all are missing.
        effective: The effective number of particles before they were resampled.
        detail: Whatever else the model found on the way, such as each particle's factors.
        parts: Any parts of the particles that the filter resamples by themselves.
    """

    particles: Any
    log_density: float
    effective: float
    detail: Any = None
    parts: tuple[ResampledPart, ...] = ()

    @property
    def fewest_effective(self) -> float:
        """The least effective number of particles, in the whole or in any part."""
        return min(self.effective, *(part.effective for part in self.parts), math.inf)

    @property
    def survivors(self) -> float:
        """The least effective number of the posterior's draws that the whole, or any part, still descends from."""
        return min(effective_draws(own.ancestor) for own in (self.particles, *self.parts))


class Particles(Protocol):
    """Equally weighted particles [P] on one date."""

    @property
    def ancestor(self) -> np.ndarray:
        """The number [P] of the posterior draw that each particle descends from."""

    def take(self, indices: np.ndarray) -> Self:
        """Return the particles with these indices."""


SomeParticles = TypeVar("SomeParticles", bound=Particles)


def systematic(weights: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """Return `count` sorted indices, drawn in proportion to the weights by systematic resampling."""
    total = np.cumsum(weights)
    ends = np.ceil(total / total[-1] * count - generator.uniform()).astype(int)
    return np.cumsum(np.bincount(ends, minlength=count)[:count])


def evenly(size: int, count: int, generator: np.random.Generator) -> np.ndarray:
    """Return `count` sorted indices below `size`, in which each index appears about equally often."""
    return systematic(np.ones(size), count, generator)


def resized(particles: SomeParticles, count: int, generator: np.random.Generator) -> SomeParticles:
    """Return `count` particles, spread evenly over the given ones."""
    return particles.take(evenly(len(particles.ancestor), count, generator))


def effective_number(weights: np.ndarray) -> float:
    """Return how many equal weights would give an average as precise as these do."""
    return float(weights.sum() ** 2 / (weights @ weights))


def effective_draws(ancestor: np.ndarray) -> float:
    """Return the effective number of the posterior's draws that particles with these ancestors [P] descend from."""
    return effective_number(np.bincount(ancestor))


class Weights(NamedTuple):
    """Importance weights [P] relative to the largest, the log of their true mean, and their effective number."""

    relative: np.ndarray
    log_mean: float
    effective: float

    @classmethod
    def of(cls, log_weights: np.ndarray) -> "Weights":
        """Return the weights that have these logarithms. If the largest isn't finite, then `log_mean` isn't either."""
        largest = float(log_weights.max())
        if not math.isfinite(largest):
            return cls(np.full(log_weights.shape, np.nan), largest, np.nan)
        relative = np.exp(log_weights - largest)
        return cls(relative, largest + math.log(relative.mean()), effective_number(relative))


def resample(log_densities: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, Weights]:
    """Return the parents [P] of new particles, and the weights, from each particle's log density of a new date."""
    weights = Weights.of(log_densities)
    if not math.isfinite(weights.log_mean):
        raise InputError("A new observation is impossible under the fit. Check that it has the scale of y.")
    return systematic(weights.relative, len(log_densities), generator), weights


def next_log_variance(params: Params, h: np.ndarray, z: Any, is_levered: Any, noise: np.ndarray) -> np.ndarray:
    """Return the next date's h, given standard normal noise.

    Where `is_levered`, today's return shock z moves it too.
    """
    return np.asarray(_advance(params, h, z, is_levered, noise))


def log_density_of(params: Params, residual: Any, g: np.ndarray) -> np.ndarray:
    """Return the log density of residuals at the log variances g. The arrays are broadcast together."""
    return np.asarray(_log_observation(params, residual, g))


def draw_roots(
    nu: np.ndarray | None, generator: np.random.Generator, error: np.ndarray | None = None
) -> np.ndarray | float:
    """Draw the factors that turn Student-t errors into standard normal ones: from their prior, or given the errors."""
    if nu is None:
        return 1.0
    if error is None:
        return root_of(nu, np.sqrt(generator.chisquare(nu)))
    return root_of(nu, np.sqrt(generator.chisquare(nu + 1)), error)
