"""The methods that a `Posterior` and an `Estimate` of one series share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from svjax.core.bands import Spread
from svjax.core.display import plots
from svjax.core.display.canvas import Canvas
from svjax.core.fit import Assessment, Fit, Plots, Tables
from svjax.core.forecasts.forecast import Forecast
from svjax.core.forecasts.planning import DEFAULT_HORIZON, plan_forecast
from svjax.data.containers import Numbers
from svjax.errors import InputError, either_spelling, require_choice
from svjax.messages import Wording
from svjax.models.univariate.filtering import Filtering, grid_filtering
from svjax.models.univariate.findings import describe_residuals, describe_volatility
from svjax.models.univariate.fitted import FittedSeries
from svjax.models.univariate.future import path_budget, simulate_future
from svjax.volatility.measurement import risk_premium
from svjax.volatility.observation import absent, require_draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOT_TITLES = {
    "volatility": "Volatility",
    "filtering": "Filtering density",
    "residuals": "Residuals",
    "traces": "Traces",
    "priors": "Posterior and prior",
}


@dataclass(frozen=True, eq=False, repr=False)
class Result(Fit):
    """A fitted model of one series, which is the base of `Posterior` and `Estimate`."""

    internals: FittedSeries

    @abstractmethod
    def _spread(self, level: float) -> Spread:
        """Return the law of each log variance, given the whole series."""

    def latent(self, level: float = 0.95) -> pd.DataFrame:
        """Return the smoothed log variance on each date, given the whole series.

        The log variance g is the latent h plus the effect of any volatility regressors. Under your own `Observation`,
        it is the state h that your density receives.

        Args:
            level: The probability of the central band.

        Returns:
            A frame with a row for each date and the columns `mean`, `median`, `lower` and `upper`, on the scale of log
            y^2.
        """
        return self._spread(level).latent(self.y.index)

    def volatility(
        self, level: float = 0.95, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> pd.DataFrame:
        """Return the smoothed volatility exp(g / 2) on each date, given the whole series.

        Args:
            level: The probability of the central band.
            annualise: The number of periods in a year, such as 252, or True to count them from the dates. By default
                the volatility is per period.
            annualize: Another spelling of `annualise`.

        Returns:
            A frame with a row for each date and the columns `mean`, `median`, `lower` and `upper`. They are standard
            deviations in the units of y.
        """
        factor = self.internals.dataset.annual_factor(either_spelling(annualise, annualize))
        return self._spread(level).table(self.y.index) * factor

    def residuals(self, kind: str = "standardised") -> pd.Series:
        """Return the residuals at the point estimates of the parameters.

        Args:
            kind: "raw" is y minus its mean, in the units of y. "standardised" divides that by the mean volatility.
                "predictive" is each return's probability integral transform under its one-step forecast, as a normal
                score. If the model is right, those are independent and standard normal. Your own density has no
                volatility to divide by, so its standardised residuals are the predictive ones.

        Returns:
            A pandas Series with the dates of y, which is NaN where y is missing.
        """
        require_choice("kind", kind, ("standardised", "predictive", "raw"))
        if kind == "standardised" and self.model.observation is not None:
            kind = "predictive"
        residual = self.internals.predictive_residuals if kind == "predictive" else self.internals.residuals
        if kind != "predictive" and self.model.in_mean:
            residual = residual - risk_premium(self.internals.point, self.latent()["median"].to_numpy())
        if kind == "standardised":
            residual = residual / self.volatility()["mean"].to_numpy()
        return pd.Series(residual, self.y.index, name="residual", copy=True)

    def filter(self, level: float = 0.95) -> Filtering:
        """Estimate the volatility in real time, by the exact filter at the point estimates of the parameters.

        Args:
            level: The probability of the central bands.

        Returns:
            A `Filtering`, with each date's volatility given the earlier dates (`predicted`) and given that date too
            (`filtered`), and the log predictive densities.
        """
        run = self.internals.filter
        return grid_filtering(run, self.internals.shift, level, self.y.index, run.caveats)

    def forecast(
        self,
        horizon: int = DEFAULT_HORIZON,
        *,
        x: Numbers | None = None,
        simulations: int | None = None,
        seed: int = 0,
        index: object = None,
        volatility_x: Numbers | None = None,
    ) -> Forecast:
        """Simulate the distribution of the next returns and their volatility.

        The forecast of a `Posterior` allows for the uncertainty of the parameters.

        Args:
            horizon: The number of future dates.
            x: The regressors [horizon, K] of the mean on those dates, if the fit has any.
            simulations: The number of simulated paths. By default there are 100,000, and fewer beyond 50 dates.
            seed: The seed of the random numbers. Reuse it to repeat the paths.
            index: The future dates, such as an exchange's own calendar. Dates up to the end of y are ignored, and
                without a `horizon` all the rest are forecast.
            volatility_x: The regressors [horizon, J] of the log variance on those dates, if the fit has any.

        Returns:
            A `Forecast`, which gives the volatility, the returns and their risk measures, in the units of y.
        """
        fitted = self.internals
        require_draw(self.model.observation, "A forecast")
        plan = plan_forecast(fitted.dataset, path_budget(fitted), horizon, simulations, index, x, volatility_x)
        future = simulate_future(fitted, plan, seed)
        return Forecast(*future, self, fitted.forecast_caveats(), fitted.dataset.annual_factor)

    def _plot_volatility(self, ax: Canvas, level: float = 0.95) -> "Figure":
        if self.model.observation is not None:
            return plots.latent(self.latent(level), level, self.y.name, ax)
        return plots.volatility(self.volatility(level), level, self.residuals("raw").rename(self.y.name), ax)

    def _plot_filtering(self, ax: Canvas) -> "Figure":
        return plots.filtering(*self.internals.filter.filtered, self.y, ax)

    def _plot_residuals(self, ax: Canvas, lags: int = 30) -> "Figure":
        return plots.residuals(self.residuals("predictive").rename(self.y.name), lags, ax)

    def _plots(self) -> Plots:
        return {
            "volatility": self._plot_volatility,
            "filtering": self._plot_filtering,
            "residuals": self._plot_residuals,
        }

    def plot(self, kind: str = "volatility", ax: Canvas = None, **options: Any) -> "Figure":
        """Draw one of the plots of `svjax.plots`.

        Args:
            kind: "volatility", "filtering" or "residuals". A posterior also has "traces" and "priors".
            ax: The matplotlib axes or figure to draw on. By default a new figure is made.
            **options: The `level` of the volatility's band, or the number of `lags` of the residuals' autocorrelations.

        Returns:
            The matplotlib figure.
        """
        require_choice("kind", kind, tuple(_PLOT_TITLES))
        if kind not in self._plots():
            sampling = Wording("svjax.sample", "svjax sample")
            raise InputError("This plot shows draws, and there are none. Use ", sampling, ", with a free parameter.")
        return super().plot(kind, ax, **options)

    def _impossible_plots(self) -> list[str]:
        """Return the kinds of plot that need a function which the user's observation lacks, as after loading."""
        custom = self.model.observation
        if custom is None:
            return []
        if custom.log_density is absent:
            return ["filtering", "residuals"]
        return [] if custom.draw else ["residuals"]

    def _pictures(self) -> Plots:
        titles = _PLOT_TITLES | ({} if self.model.observation is None else {"volatility": "Latent state"})
        return {titles[kind]: draw for kind, draw in self._plots().items() if kind not in self._impossible_plots()}

    def _describe_priors(self) -> list[str]:
        """Return a line for each prior, for the report."""
        return []

    def _assessment(self) -> Assessment:
        is_custom = self.model.observation is not None
        subject = "Latent state" if is_custom else "Stochastic volatility"
        last_date = (self.latent() if is_custom else self.volatility()).iloc[-1]
        findings = describe_volatility(self.params, last_date, is_custom)
        if "residuals" not in self._impossible_plots():
            findings += describe_residuals(self.internals.predictive_residuals, self.model)
        title = subject if self.y.name is None else f"{subject} of {self.y.name}"
        return Assessment(title, findings, self._describe_priors())

    def _tables(self) -> Tables:
        return super()._tables() | {"volatility": self.volatility}
