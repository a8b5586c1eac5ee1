"""What a Posterior and an Estimate have in common."""

import os
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
import pandas as pd

from svjax.errors import require_choice
from svjax.estimators import grid_filter
from svjax.estimators.cloud import Cloud
from svjax.io.series import Reading
from svjax.model import Model, Params
from svjax.results.dates import annual_factor
from svjax.results.doubts import Doubt, announce
from svjax.results.filtering import Filtering, grid_doubts, grid_filtering
from svjax.results.forecast import Forecast, make_forecast
from svjax.results.laws import normal_scores
from svjax.results.observations import Observations
from svjax.results.tables import Display, format_table, plain_rows, write_csv
from svjax.runtime.backend import precision
from svjax.runtime.progress import waiting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Path = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Display):
    """A fitted model."""

    _observations: Observations
    _doubts: tuple[Doubt, ...]
    method: str
    converged: bool
    seed: int
    notes: tuple[str, ...]

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._observations.model

    @property
    def y(self) -> pd.Series:
        """The series."""
        return self._observations.y.copy()

    @property
    def n_obs(self) -> int:
        """The number of observations in the likelihood."""
        return self._observations.count

    @property
    def warnings(self) -> list[str]:
        """The text of each warning that the fit raised."""
        return [doubt.message for doubt in self._doubts]

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The point estimates."""

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter."""

    @abstractmethod
    def _volatility(self, level: float) -> pd.DataFrame:
        """The table of `volatility`, per period."""

    def volatility(self, level: float = 0.95, *, annualise: float | bool | None = None) -> pd.DataFrame:
        """The mean, median and central band of exp(h / 2) on each date, given the whole series.

        Args:
            level: The band's probability.
            annualise: The periods a year, such as 252, or True to count them from the dates. By default volatility is
                per period, in the units of y.
        """
        return self._volatility(level) * annual_factor(annualise, self.y.index)

    @cached_property
    def _point(self) -> Params:
        """The point estimates as the kernels take them."""
        return self._observations.gather(self.params)

    @cached_property
    def _filter(self) -> grid_filter.GridFilter:
        """The exact filter at the point estimates."""
        with precision(), waiting("Filtering"):
            run = grid_filter.run_filter(self._point, self._observations.padded, len(self._observations.y))
        announce(grid_doubts(run), stacklevel=5)
        return run

    def _forecast_doubts(self) -> list[Doubt]:
        """Doubts about `_last_states`, beyond those about the fit."""
        return []

    def residuals(self, kind: str = "standardised") -> pd.Series:
        """The residuals at the point estimates, NaN where y is missing.

        Args:
            kind: "raw" is y less its mean. "standardised" divides that by the mean volatility.
                "predictive" is each return's place in its one-step forecast, as a normal score:
                if the model is right these are independent and standard normal.
        """
        require_choice("kind", kind, ("standardised", "predictive", "raw"))
        data = self._observations.data
        residual = data.y if data.x is None else data.y - data.x @ self._point.coefficients
        if kind == "predictive":
            residual = normal_scores(self._filter.predicted, self._point.nu, residual)
        elif kind == "standardised":
            residual = residual / self.volatility()["mean"].to_numpy()
        return pd.Series(residual, self.y.index, name="residual", copy=True)

    def filter(self, level: float = 0.95) -> Filtering:
        """Volatility as it could be known on each date, by the exact filter at the point estimates."""
        return grid_filtering(self._filter, level, self.y.index, [doubt.message for doubt in grid_doubts(self._filter)])

    @abstractmethod
    def _last_states(self, count: int, generator: np.random.Generator) -> tuple[Params, np.ndarray, np.ndarray]:
        """Draws [N] of the parameters, and for `count` particles the number of their draw and their last h."""

    def _cloud(self, count: int, generator: np.random.Generator) -> Cloud:
        """Particles on the last date."""
        params, family, h = self._last_states(count, generator)
        cloud = Cloud(jax.tree.map(lambda leaf: leaf[family], params), h, family, h)
        return cloud._replace(residual=self._observations.data.y[-1] - cloud.mean(self._observations.design_row(-1)))

    def forecast(self, horizon: int = 10, *, x: Any = None, simulations: int | None = None, seed: int = 0) -> Forecast:
        """The distribution of the next `horizon` dates. That of a Posterior includes the parameters' uncertainty.

        Args:
            x: The future regressors, with a row for each date, if the mean has any.
            simulations: The number of paths. By default 100,000, and fewer beyond 50 dates.
        """
        return make_forecast(self, horizon, x, simulations, seed)

    @abstractmethod
    def update(self, y: Any, *, x: Any = None) -> Self:
        """A new result that has seen the observations y, which follow the fitted ones, without a refit."""

    def _read_as(self, reading: Reading) -> Self:
        """The same result, remembering how a command made its series."""
        return replace(self, _observations=replace(self._observations, reading=reading))

    def plot(self, kind: str = "volatility", ax: Any = None, **options: Any) -> "Figure":
        """One of the plots of `svjax.plots`: "volatility", "filtering", "residuals", "traces" or "priors"."""
        from svjax.results import plots

        require_choice("kind", kind, ("volatility", "filtering", "residuals", "traces", "priors"))
        return getattr(plots, kind)(self, ax=ax, **options)

    def report(self, path: Path) -> None:
        """Write one self-contained HTML page with the table, the diagnostics in words, and the plots."""
        from svjax.results.report import write_report

        with waiting("Writing the report"):
            write_report(self, path)

    def save(self, path: Path) -> None:
        """Write a netCDF file for `svjax.load`, which ArviZ and xarray open too."""
        from svjax.results.storage import save

        with waiting("Saving"):
            save(self, path)

    def to_csv(self, path: Path, table: str = "summary") -> None:
        """Write the "summary" or the "volatility" as CSV."""
        require_choice("table", table, ("summary", "volatility"))
        write_csv(self.summary().rename_axis("parameter") if table == "summary" else self.volatility(), path)

    @abstractmethod
    def _facts(self) -> list[str]:
        """Lines that describe the fit, for the head of its summary."""

    def _sections(self) -> list[Any]:
        name = "" if self.y.name is None else f"{self.y.name}: "
        lines = [f"{name}{self.n_obs:,} observations; {self.model.describe()}", *self._facts(), *self.notes]
        return ["\n".join(lines), format_table(self.summary())]

    def to_dict(self) -> dict[str, Any]:
        """The fit in plain numbers and text, ready for JSON. An undefined figure is None."""
        table = self.summary().rename(columns={"mean": "estimate", "std_err": "sd"})
        facts = {"method": self.method, "n_obs": self.n_obs, "converged": self.converged}
        return {**facts, "warnings": self.warnings, "params": plain_rows(table)}
