"""What every fit of one series can do, in arrays. A result holds one and presents it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from svjax.core.laws import normal_scores
from svjax.data.observations import Observations
from svjax.errors import Caveat, announce
from svjax.models.univariate import grid_filter
from svjax.models.univariate.custom_draws import drawn_scores
from svjax.models.univariate.grid_filter import GridFilter
from svjax.models.univariate.particles import Particles
from svjax.runtime.backend import computing
from svjax.volatility import Params


@dataclass(frozen=True, eq=False)
class FittedModel(ABC):
    """A model fitted to `observations`, with the warnings that the fit raised."""

    observations: Observations
    caveats: tuple[Caveat, ...]

    @property
    @abstractmethod
    def values(self) -> dict[str, float]:
        """The point estimates by name."""

    @cached_property
    def point(self) -> Params:
        """The point estimates as the kernels take them."""
        return self.observations.layout.params({name: np.float64(value) for name, value in self.values.items()})

    @cached_property
    def residuals(self) -> np.ndarray:
        """y less its mean at the point estimates."""
        data = self.observations.data
        return data.y if data.x is None else data.y - data.x @ self.point.coefficients

    @cached_property
    def shift(self) -> np.ndarray:
        """What the regressors add to the log variance [T] at the point estimates."""
        return self.observations.shift(self.point)

    @cached_property
    def filter(self) -> GridFilter:
        """The exact filter at the point estimates."""
        with computing("Filtering"):
            run = grid_filter.run_filter(self.point, self.observations.padded, len(self.observations.y))
        announce(run.caveats)
        return run

    @cached_property
    def predictive_residuals(self) -> np.ndarray:
        """Each return's place in its one-step forecast, as a normal score."""
        scores = normal_scores if self.point.observation is None else drawn_scores
        return scores(self.filter.predicted.shifted(self.shift), self.point, self.residuals)

    def forecast_caveats(self) -> list[Caveat]:
        """Warnings about `last_states`, beyond those about the fit."""
        return []

    @abstractmethod
    def last_states(self, count: int, generator: np.random.Generator) -> tuple[Params, np.ndarray, np.ndarray]:
        """Draws [N] of the parameters, and for `count` particles the number of their draw and their last h."""

    def particles(self, count: int, generator: np.random.Generator) -> Particles:
        """Particles on the last date."""
        params, family, h = self.last_states(count, generator)
        particles = Particles(jax.tree.map(lambda leaf: leaf[family], params), h, family, np.full_like(h, np.nan))
        return particles.knowing(self.observations.row(-1))
