"""The array computations that all fits of one series share. A `Posterior` or an `Estimate` presents them."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from svjax.core.fitted import Fitted
from svjax.data.observations import Observations
from svjax.errors import Caveat, announce
from svjax.models.univariate import grid_filter
from svjax.models.univariate.custom_draws import drawn_scores
from svjax.models.univariate.grid_filter import GridFilter
from svjax.models.univariate.grid_laws import normal_scores
from svjax.models.univariate.particles import SeriesParticles
from svjax.runtime.backend import computing
from svjax.volatility import Params
from svjax.volatility.spec import beyond_the_mixture


@dataclass(frozen=True, eq=False)
class FittedSeries(Fitted):
    """A `Model` fitted to one series, by sampling or by maximum likelihood."""

    dataset: Observations

    @property
    def observations(self) -> Observations:
        return self.dataset

    @property
    @abstractmethod
    def values(self) -> dict[str, float]:
        """The point estimates by name."""

    @property
    def oldest_format(self) -> int:
        """The oldest version of the file format that can describe this model."""
        return 2 if beyond_the_mixture(self.dataset.model) or self.dataset.w is not None else 1

    @cached_property
    def point(self) -> Params:
        """The point estimates as a `Params`."""
        return self.dataset.layout.params({name: np.float64(value) for name, value in self.values.items()})

    @cached_property
    def residuals(self) -> np.ndarray:
        """The series less its mean at the point estimates."""
        data = self.dataset.data
        return data.y if data.x is None else data.y - data.x @ self.point.coefficients

    @cached_property
    def shift(self) -> np.ndarray:
        """What the regressors add to the log variance [T] at the point estimates."""
        return self.dataset.shift(self.point)

    @cached_property
    def filter(self) -> GridFilter:
        """The exact filter at the point estimates."""
        with computing("Filtering"):
            run = grid_filter.run_filter(self.point, self.dataset.padded, len(self.dataset.y))
        announce(run.caveats)
        return run

    @cached_property
    def predictive_residuals(self) -> np.ndarray:
        """The probability integral transform [T] of each return under its one-step forecast, as a normal score."""
        scores = normal_scores if self.point.observation is None else drawn_scores
        return scores(self.filter.predicted.shifted(self.shift), self.point, self.residuals)

    def forecast_caveats(self) -> list[Caveat]:
        """Return the warnings that apply to a forecast from `last_states`, beyond those about the fit."""
        return []

    @abstractmethod
    def last_states(self, count: int, generator: np.random.Generator) -> tuple[Params, np.ndarray, np.ndarray]:
        """Return N draws of the parameters, and for each of `count` particles the index of its draw and its last h."""

    def particles(self, count: int, generator: np.random.Generator) -> SeriesParticles:
        """Return `count` particles on the last date."""
        params, ancestor, h = self.last_states(count, generator)
        own_params = jax.tree.map(lambda leaf: leaf[ancestor], params)
        return SeriesParticles(own_params, h, ancestor, np.full_like(h, np.nan)).knowing(self.dataset.row(-1))
