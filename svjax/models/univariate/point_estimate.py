"""A fit by maximum likelihood, in arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np
from scipy.special import ndtri

from svjax.data.observations import Observations
from svjax.errors import Caveat
from svjax.kernels import kalman
from svjax.models.univariate.estimators import grids, qmle
from svjax.models.univariate.estimators.grids import Laws
from svjax.models.univariate.fitted import FittedModel
from svjax.models.univariate.grid_filter import FilterState, continue_filter
from svjax.models.univariate.particles import systematic
from svjax.runtime.backend import computing, precision
from svjax.volatility import Params

_EDGE_MASS = 1e-7


@dataclass(frozen=True, eq=False)
class PointEstimate(FittedModel):
    """The estimates, each kind of their covariance, and their Monte Carlo errors if they are simulated.

    Attributes:
        quasi: Whether the Kalman filter on log(y^2 + offset) stands in for the exact one.
        stored_state: Where an update left the exact filter.
        stored_laws: The smoother's laws, if they were saved because the density couldn't be.
    """

    estimates: dict[str, float]
    covariances: dict[str, np.ndarray]
    mc_error: np.ndarray | None
    quasi: bool
    offset: float | None
    stored_state: FilterState | None = None
    stored_laws: Laws | None = None

    @property
    def values(self) -> dict[str, float]:
        return self.estimates

    @cached_property
    def quasi_filter(self) -> tuple[kalman.Filtered, kalman.Smoothed, np.ndarray]:
        """The Kalman filter, its smoother, and its standardised errors."""
        with precision():
            found = qmle.run_filter(self.point, self.observations.padded, self.offset)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(self.observations.y)], found)

    @cached_property
    def smoothed(self) -> Laws:
        """The exact law of each h, given the whole series."""
        if self.stored_laws is not None:
            return self.stored_laws
        with computing("Smoothing"):
            return grids.smoothed_laws(self.point, self.observations.padded, len(self.observations.y))

    @cached_property
    def _last_law(self) -> tuple[np.ndarray, np.ndarray, list[Caveat]]:
        """The grid and masses of the last h. The smoother has them too, on fewer points than the filter needs."""
        if self.stored_state is not None:
            return self.stored_state.grid, self.stored_state.filtered, []
        grid, masses = (part[-1] for part in self.smoothed)
        if grid.size < grids.SIZES[-1] and masses[[0, -1]].max() < _EDGE_MASS:
            return grid, masses, []
        return self.filter.state.grid, self.filter.state.filtered, self.filter.caveats

    def forecast_caveats(self) -> list[Caveat]:
        return [] if self.quasi else self._last_law[2]

    def last_states(self, count: int, generator: np.random.Generator) -> tuple[Params, np.ndarray, np.ndarray]:
        if self.quasi:
            filtered = self.quasi_filter[0]
            h = filtered.mean[-1] + np.sqrt(filtered.var[-1]) * ndtri((np.arange(count) + 0.5) / count)
        else:
            h = self._last_law[0][systematic(self._last_law[1], count, generator)]
        return jax.tree.map(lambda leaf: leaf[None], self.point), np.zeros(count, int), h

    def updated(self, observations: Observations, caveats: tuple[Caveat, ...]) -> tuple["PointEstimate", float]:
        """The same estimates on `observations`, which extend their own, and the log-likelihood of them all."""
        later = replace(
            self, observations=observations, caveats=self.caveats + caveats, stored_state=None, stored_laws=None
        )
        if self.quasi:
            return later, float(later.quasi_filter[0].log_densities.sum())
        if self.stored_state or ("filter" in vars(self) and self.filter.held):
            with computing("Updating"):
                state = continue_filter(
                    self.stored_state or self.filter.state, self.point, observations.data, len(self.observations.y)
                )
            if state is not None:
                return replace(later, stored_state=state), state.loglik
        run = later.filter
        return replace(later, stored_state=run.state) if run.held else later, run.state.loglik
