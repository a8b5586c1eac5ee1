"""The result of sampling a factor model."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from svjax.core.bands import band_table, drawn_spread
from svjax.core.display import joint_plots
from svjax.core.display.canvas import Canvas
from svjax.core.display.tables import Json, Section, plain_rows
from svjax.core.fit import Assessment, Plots, Tables
from svjax.core.forecasts.planning import DEFAULT_HORIZON, plan_forecast
from svjax.core.joint.forecast import JointForecast
from svjax.core.joint.future import path_budget
from svjax.core.joint.posterior import JointPosterior
from svjax.errors import InputError, require_count
from svjax.models.factor import summary as factor_summary
from svjax.models.factor.choice import leftover, mean_shares
from svjax.models.factor.draws import FactorDraws
from svjax.models.factor.future import simulate_factor_future
from svjax.runtime.backend import computing
from svjax.runtime.diagnostics import ess_bulk

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class FactorPosterior(JointPosterior):
    """Draws from the posterior of a `FactorModel`, as `svjax.sample` returns them.

    The factors are numbered from 1, the strongest first, and each has the sign that gives its standardised loadings a
    positive sum. Every draw is relabelled in this way, which changes no covariance.

    Attributes:
        internals: The arrays behind the result. They are not part of the public API.

    Examples:
        >>> import svjax
        >>> params = {"loadings": [1.0, 0.8, 0.6, 0.7], "mu": -1.0, "phi": 0.9, "sigma": 0.3}
        >>> params |= {"factor_phi": 0.95, "factor_sigma": 0.2}
        >>> table = svjax.simulate(250, params, svjax.FactorModel(1))["y"]
        >>> posterior = svjax.sample(table, svjax.FactorModel(1))
        >>> posterior.loadings().shape, posterior.covariance().shape
        ((4, 1), (4, 4))
        >>> bool(posterior.explained().min() > 0.25)
        True
    """

    internals: FactorDraws

    @property
    def _factors(self) -> pd.Index:
        return self.internals.coordinates()["factor"]

    def loadings(self) -> pd.DataFrame:
        """Return the posterior means of the loadings. `summary()` has their intervals.

        Returns:
            A frame with a row for each series and a column for each factor, in the data's units.
        """
        return pd.DataFrame(self.draws["loadings"].mean(axis=(0, 1)), self._names, self._factors)

    def factors(self) -> pd.DataFrame:
        """Return the posterior mean of each factor on each date.

        Returns:
            A frame with a row for each date and a column for each factor. The factors have no units, because the
            loadings carry the data's scale.
        """
        means = self.internals.whole_paths("f").mean(axis=0, dtype=float)
        return pd.DataFrame(means.T, self.internals.dates, self._factors)

    def factor_volatility(self, factor: int, level: float = 0.95) -> pd.DataFrame:
        """Return the posterior of one factor's volatility, exp(g / 2), on each date.

        Args:
            factor: The number of the factor, counted from 1.
            level: The probability of the central credible band.

        Returns:
            A frame with a row for each date and the columns `mean`, `median`, `lower` and `upper`. The volatility has
            no units, and is 1 where the log variance g is at its mean of zero.
        """
        if require_count("factor", factor) > len(self._factors):
            raise InputError(f"There is no factor {factor}. They are numbered from 1 to {len(self._factors)}.")
        return drawn_spread(self.internals.whole_paths("g")[:, factor - 1], level).table(self.internals.dates)

    @cached_property
    def _shares(self) -> np.ndarray:
        return mean_shares(self.internals.covariance_paths())

    def explained(self, date: object = None, *, by_factor: bool = False) -> pd.Series | pd.DataFrame:
        """Return the share of each series' variance that the factors explain.

        Args:
            date: The date, as for `covariance`. By default the shares are averaged over all dates.
            by_factor: Whether to give each factor's share separately, in place of their sum.

        Returns:
            The posterior mean shares, between 0 and 1, as a pandas Series with an entry for each series. With
            `by_factor=True` it is a frame with a row for each series and a column for each factor.
        """
        if date is None:
            shares = self._shares
        else:
            covariance = self.internals.covariance_on(self._position(date))
            shares = np.mean(covariance.root**2 / covariance.variances()[..., None], axis=0)
        table = pd.DataFrame(shares, self._names, self._factors, copy=True)
        return table if by_factor else table.sum(axis=1).rename("explained")

    def forecast(
        self, horizon: int = DEFAULT_HORIZON, *, simulations: int | None = None, seed: int = 0, index: object = None
    ) -> JointForecast:
        """Simulate the joint distribution of the next returns, allowing for the uncertainty of the parameters.

        Args:
            horizon: The number of future dates.
            simulations: The number of simulated paths. The default is 100,000, and falls as low as 10,000 for many
                series and dates.
            seed: The seed of the random numbers.
            index: The future dates, as in `Posterior.forecast`.

        Returns:
            A `JointForecast`, which gives covariances and the forecast of any series or portfolio, in the data's units.
        """
        fitted = self.internals
        plan = plan_forecast(fitted.dataset, path_budget(len(self._names)), horizon, simulations, index)
        with computing("Forecasting"):
            return JointForecast(simulate_factor_future(fitted.particles(), fitted.dataset.trading, plan, seed), self)

    def _loading_bands(self, level: float) -> dict[int, pd.DataFrame]:
        draws, names = np.concatenate(self.draws["loadings"]), self._names
        return {factor: band_table(draws[..., factor - 1], level, names) for factor in self._factors}

    def _plot_loadings(self, ax: Canvas, level: float = 0.95) -> "Figure":
        return joint_plots.intervals({f"factor {j}": table for j, table in self._loading_bands(level).items()}, ax)

    def _plot_factors(self, ax: Canvas, level: float = 0.95) -> "Figure":
        tables = {f"factor {factor}: volatility": self.factor_volatility(factor, level) for factor in self._factors}
        return joint_plots.bands(tables, level, ax, floor=0)

    def _plots(self) -> Plots:
        return {"loadings": self._plot_loadings, "factors": self._plot_factors} | super()._plots()

    def _tables(self) -> Tables:
        own = {"loadings": self.loadings, "factors": self.factors, "explained": lambda: self.explained().to_frame()}
        return super()._tables() | own

    def to_dict(self) -> Json:
        """Return the fit in plain numbers and text, ready for JSON.

        Returns:
            A dictionary with the entries that every fit has, and also `series` (the names), `covariance` (on the last
            date) and `explained` (each factor's average share of each series' variance).
        """
        shares = self.explained(by_factor=True).set_axis(list(map(str, self._names))).rename(columns=str)
        return super().to_dict() | {"explained": plain_rows(shares)}

    def _means(self, prefix: str, index: pd.Index) -> pd.DataFrame:
        """Return the posterior means of the series' volatility parameters, or the factors' if `prefix` is "factor_"."""
        names = [name for name in self.model.component.parameters if prefix + name in self.draws]
        return pd.DataFrame({name: self.draws[prefix + name].mean(axis=(0, 1)) for name in names}, index)

    @cached_property
    def _overview(self) -> list[Section]:
        fitted, names = self.internals, self._names
        bands = self._loading_bands(0.95)
        is_clear = pd.DataFrame({factor: band["lower"] * band["upper"] > 0 for factor, band in bands.items()})
        factors = factor_summary.factor_table(
            self.explained(by_factor=True), is_clear, self._means("factor_", self._factors)
        )
        series = self._means("", names)
        series.insert(0, "explained", self.explained())
        series.insert(0, "volatility", np.sqrt(fitted.last_covariance().variances()).mean(axis=0))
        ess = np.fmin.reduce([ess_bulk(self.draws[name]) for name in self.model.component.parameters])
        return factor_summary.sections(factors, series, leftover(fitted), pd.Series(ess, names))

    def _body(self) -> list[Section]:
        return self._overview

    def _assessment(self) -> Assessment:
        correlations = self.correlation().to_numpy()[np.triu_indices(len(self._names), 1)]
        finding = (
            f"On the last date the correlations run from {correlations.min():.2f} to {correlations.max():.2f}, and "
            f"their average is {correlations.mean():.2f}."
        )
        priors = factor_summary.describe_priors(self.model, self.priors)
        return Assessment("Factor stochastic volatility", [finding], priors)
