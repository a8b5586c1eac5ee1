"""A fit by maximum likelihood, in arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import jax
import numpy as np
from scipy.special import ndtri

from svjax.core.fitted import Stored
from svjax.core.particles import systematic
from svjax.core.storage import labels
from svjax.core.storage.inference_data import Group
from svjax.core.storage.netcdf import File
from svjax.core.storage.records import Record
from svjax.data.observations import Observations
from svjax.errors import Caveat
from svjax.kernels import kalman
from svjax.models.univariate.estimators import grids, qmle
from svjax.models.univariate.estimators.grids import Laws
from svjax.models.univariate.fitted import FittedSeries
from svjax.models.univariate.grid_filter import FilterState, continue_filter
from svjax.runtime.backend import computing, precision
from svjax.volatility import Params

_EDGE_MASS = 1e-7
_FILTER_ARRAYS = ("grid", "log_predicted", "filtered")


@dataclass(frozen=True, eq=False)
class PointEstimate(FittedSeries):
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

    kind: ClassVar[str] = "Estimate"

    @property
    def values(self) -> dict[str, float]:
        return self.estimates

    @cached_property
    def quasi_filter(self) -> tuple[kalman.Filtered, kalman.Smoothed, np.ndarray]:
        """The Kalman filter, its smoother, and its standardised errors."""
        with precision():
            found = qmle.run_filter(self.point, self.dataset.padded, self.offset)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(self.dataset.y)], found)

    @cached_property
    def smoothed(self) -> Laws:
        """The exact law of each h, given the whole series."""
        if self.stored_laws is not None:
            return self.stored_laws
        with computing("Smoothing"):
            return grids.smoothed_laws(self.point, self.dataset.padded, len(self.dataset.y))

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
        """Return these estimates on `observations`, which extend their own, and the log-likelihood of all those."""
        later = replace(self, dataset=observations, caveats=self.caveats + caveats, stored_state=None, stored_laws=None)
        if self.quasi:
            return later, float(later.quasi_filter[0].log_densities.sum())
        if self.stored_state or ("filter" in vars(self) and self.filter.held):
            with computing("Updating"):
                state = continue_filter(
                    self.stored_state or self.filter.state, self.point, observations.data, len(self.dataset.y)
                )
            if state is not None:
                return replace(later, stored_state=state), state.loglik
        run = later.filter
        return replace(later, stored_state=run.state) if run.held else later, run.state.loglik

    def stored(self, facts: Mapping[str, Any]) -> Stored:
        estimate: Group = {
            "parameter": (("parameter",), np.array(list(self.values))),
            "cov_type": (("cov_type",), np.array(list(self.covariances))),
            "params": (("parameter",), np.array(list(self.values.values()))),
            "covariance": (("cov_type", "parameter", "parameter_2"), np.array(list(self.covariances.values()))),
        }
        if self.mc_error is not None:
            estimate["mc_error"] = ("parameter",), self.mc_error
        groups = {"estimate": estimate}
        if self.stored_state is not None:
            groups["filter"] = {name: (("point",), getattr(self.stored_state, name)) for name in _FILTER_ARRAYS}
        if self.dataset.model.observation is not None:  # Without the density, the tables need these.
            groups["smoother"] = {name: (("time", "point"), part) for name, part in self.smoothed._asdict().items()}
        return Stored({"offset": labels.record_label(self.offset)}, groups, self.oldest_format)

    @classmethod
    def restored(cls, dataset: Any, caveats: tuple[Caveat, ...], priors: Any, record: Record, file: File) -> Self:
        group = file["estimate"]
        state = None
        if "filter" in file:
            state = FilterState(**{name: file["filter"][name][:] for name in _FILTER_ARRAYS}, loglik=record["loglik"])
        return cls(
            dataset,
            caveats,
            estimates=dict(zip(group["parameter"].asstr()[:], group["params"][:].tolist(), strict=True)),
            covariances=dict(zip(group["cov_type"].asstr()[:], group["covariance"][:], strict=True)),
            mc_error=group["mc_error"][:] if "mc_error" in group else None,
            quasi=record["method"] == "qmle",
            offset=record["offset"],
            stored_state=state,
            stored_laws=Laws(*(file["smoother"][name][:] for name in Laws._fields)) if "smoother" in file else None,
        )
