"""What a Posterior and an Estimate have in common."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from svjax.core.bands import Spread
from svjax.core.display import plots
from svjax.core.display.plots import Canvas
from svjax.core.display.report import Report, describe_residuals, describe_volatility, write_report
from svjax.core.display.tables import Section, format_table, write_csv
from svjax.core.fit import DEFAULT_HORIZON, Fit, horizon_of
from svjax.core.forecasts.forecast import Forecast
from svjax.data.containers import Numbers
from svjax.errors import InputError, either_spelling, require_choice
from svjax.models.univariate.filtering import Filtering, grid_filtering
from svjax.models.univariate.fitted import FittedModel
from svjax.models.univariate.future import simulate_future
from svjax.models.univariate.storage import write_result
from svjax.runtime.progress import waiting
from svjax.runtime.writing import FilePath, require_writable
from svjax.volatility import Model
from svjax.volatility.measurement import risk_premium
from svjax.volatility.observation import absent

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
    """A fitted model of one series."""

    internals: FittedModel

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self.internals.observations.model

    @property
    def y(self) -> pd.Series:
        """The series."""
        return self.internals.observations.y.copy()

    @property
    def n_obs(self) -> int:
        """The number of observations in the likelihood."""
        return self.internals.observations.count

    @abstractmethod
    def _spread(self, level: float) -> Spread:
        """The law of each log variance, given the whole series."""

    def latent(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, median and central band of the log variance g, which under your own density is its argument h."""
        return self._spread(level).latent(self.y.index)

    def volatility(
        self, level: float = 0.95, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> pd.DataFrame:
        """The mean, median and central band of exp(g / 2) on each date, given the whole series.

        Args:
            level: The band's probability.
            annualise: The periods a year, such as 252, or True to count them from the dates. By default volatility is
                per period, in the units of y. It may be spelt `annualize`.
        """
        factor = self.internals.observations.annual_factor(either_spelling(annualise, annualize))
        return self._spread(level).table(self.y.index) * factor

    def residuals(self, kind: str = "standardised") -> pd.Series:
        """The residuals at the point estimates, NaN where y is missing.

        Args:
            kind: "raw" is y less its mean. "standardised" divides that by the mean volatility.
                "predictive" is each return's place in its one-step forecast, as a normal score:
                if the model is right these are independent and standard normal. Your own density has no
                volatility to divide by, so its standardised residuals are the predictive ones.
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
        """Volatility as it could be known on each date, by the exact filter at the point estimates."""
        return grid_filtering(run := self.internals.filter, self.internals.shift, level, self.y.index, run.caveats)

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
        """The distribution of the next `horizon` dates. That of a Posterior includes the parameters' uncertainty.

        Args:
            x, volatility_x: The future regressors, with a row for each date, if the fit has any.
            simulations: The number of paths. By default 100,000, and fewer beyond 50 dates.
            index: The future dates, such as an exchange's own calendar. Those up to the end of y are ignored, and
                without a `horizon` all the rest are forecast.
        """
        fitted, calendar = self.internals, None if index is None else self.internals.observations.time.calendar(index)
        future = simulate_future(fitted, horizon_of(horizon, calendar), calendar, (x, volatility_x), simulations, seed)
        return Forecast(*future, self, fitted.forecast_caveats(), fitted.observations.annual_factor)

    @abstractmethod
    def update(self, y: Numbers, *, x: Numbers | None = None, volatility_x: Numbers | None = None) -> Self:
        """A new result that has seen the observations y, which follow the fitted ones, without a refit."""

    def _plot_volatility(self, ax: Canvas, level: float = 0.95) -> "Figure":
        if self.model.observation is not None:
            return plots.latent(self.latent(level), level, self.y.name, ax)
        return plots.volatility(self.volatility(level), level, self.residuals("raw").rename(self.y.name), ax)

    def _plot_residuals(self, ax: Canvas, lags: int = 30) -> "Figure":
        return plots.residuals(self.residuals("predictive").rename(self.y.name), lags, ax)

    def _plots(self) -> dict[str, Callable[..., "Figure"]]:
        """What draws each kind of plot that this result has."""
        return {
            "volatility": self._plot_volatility,
            "filtering": lambda ax: plots.filtering(*self.internals.filter.filtered, self.y, ax),
            "residuals": self._plot_residuals,
        }

    def plot(self, kind: str = "volatility", ax: Canvas = None, **options: Any) -> "Figure":
        """One of the plots of `svjax.plots`: "volatility", "filtering", "residuals", "traces" or "priors"."""
        require_choice("kind", kind, tuple(_PLOT_TITLES))
        if kind not in self._plots():
            raise InputError("This plot shows draws, and there are none. Use svjax.sample, with a free parameter.")
        return self._plots()[kind](ax, **options)

    @abstractmethod
    def _assessment(self) -> tuple[str, list[str]]:
        """For the report: whether the fit has converged, in words, and a line for each prior."""

    def report(self, path: FilePath) -> None:
        """Write one self-contained HTML page with the table, the diagnostics in words, and the plots."""
        require_writable(path)
        with waiting("Writing the report"):
            custom = self.model.observation
            last = self.volatility() if custom is None else self.latent()
            title = ("Stochastic volatility" if custom is None else "Latent state") + (
                "" if self.y.name is None else f" of {self.y.name}"
            )
            convergence, priors = self._assessment()
            findings = [convergence, *describe_volatility(self.params, last.iloc[-1], custom is not None)]
            # What a saved result lacks the code for, or an observation the draws, is left out.
            has_density = custom is None or custom.log_density is not absent
            possible = {"filtering": has_density, "residuals": custom is None or (has_density and custom.draw)}
            if possible["residuals"]:
                findings += describe_residuals(self.internals.predictive_residuals, self.model)
            titles = _PLOT_TITLES | ({} if custom is None else {"volatility": "Latent state"})
            pictures = {titles[kind]: draw for kind, draw in self._plots().items() if possible.get(kind, True)}
            write_report(Report(title, self.warnings, self._sections(), findings, pictures, priors, self.seed), path)

    def _write(self, facts: dict[str, object], path: FilePath) -> None:
        write_result(self.internals, facts, path)

    def to_csv(self, path: FilePath, table: str = "summary") -> None:
        """Write the "summary" or the "volatility" as CSV."""
        require_choice("table", table, ("summary", "volatility"))
        write_csv(self.summary().rename_axis("parameter") if table == "summary" else self.volatility(), path)

    @abstractmethod
    def _facts(self) -> list[str]:
        """Lines that describe the fit, for the head of its summary."""

    def _sections(self) -> list[Section]:
        name = "" if self.y.name is None else f"{self.y.name}: "
        time = self.internals.observations.time
        span = "" if time.dates is None else f", {time.name(0)} to {time.name(-1)}"
        lines = [f"{name}{self.n_obs:,} observations{span}; {self.model.describe()}", *self._facts(), *self.notes]
        return ["\n".join(lines), format_table(self.summary())]
