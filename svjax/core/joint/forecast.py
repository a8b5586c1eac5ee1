"""`JointForecast`, which gives the covariances, the portfolios and the risk measures of several series' future."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from svjax.core.backtests.scores import FEWEST_SCORING_DRAWS
from svjax.core.bands import Spread, drawn_spread
from svjax.core.display import canvas
from svjax.core.display.canvas import Canvas
from svjax.core.display.stacking import by_series
from svjax.core.display.tables import Display, Json, Section, format_table, plain_rows
from svjax.core.forecasts.forecast import Forecast, describe_band, describe_risk
from svjax.core.joint.covariances import minimum_variance
from svjax.core.joint.future import JointFuture
from svjax.core.joint.posterior import JointPosterior, shown_series
from svjax.core.levels import tail_probability
from svjax.data.tables import Table, Weights, as_weights, rows_on, weighted_sum
from svjax.errors import Caveat, ConvergenceWarning, InputError, announce, either_spelling, label, require_count
from svjax.runtime.backend import computing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 20


@dataclass(frozen=True, eq=False)
class _Portfolio:
    """The past of a weighted sum of the series, which stands in for the fit behind that sum's `Forecast`."""

    posterior: JointPosterior
    weights: np.ndarray
    name: object
    warnings: list[str]

    @property
    def model(self) -> object:
        return self.posterior.model

    @property
    def y(self) -> pd.Series:
        table = self.posterior.internals.dataset.y
        return pd.Series(weighted_sum(table.to_numpy(), self.weights), table.index, name=self.name)

    def _spread(self) -> Spread:
        return drawn_spread(np.log(self.posterior.internals.traded_variance(self.weights)), 0.95)

    def volatility(self) -> pd.DataFrame:
        return self._spread().table(self.posterior.internals.dates)

    def latent(self) -> pd.DataFrame:
        return self._spread().latent(self.posterior.internals.dates)

    def to_dict(self) -> Json:
        names = map(str, self.posterior.internals.dataset.names)
        return self.posterior.to_dict() | {"weights": dict(zip(names, self.weights.tolist(), strict=True))}


@dataclass(frozen=True, eq=False, repr=False)
class JointForecast(Display):
    """The forecast of several series together, as simulated paths. A posterior's `forecast` method makes it.

    `forecast[name]` is the `Forecast` of one series, and `portfolio` gives the `Forecast` of a weighted sum. Iterating
    gives the series' names. Steps count from 1, which is the first future date.

    Attributes:
        y: Simulated paths [simulations, horizon, series], in the units of the data.
        index: The future dates.
        series: The names of the series.
        warnings: The text of each warning of the fit and of the forecast.
    """

    _future: JointFuture
    _source: JointPosterior
    _caveats: tuple[Caveat, ...] = ()

    @property
    def y(self) -> np.ndarray:
        """The simulated paths [simulations, horizon, series], in the units of the data."""
        return self._future.y

    @property
    def index(self) -> pd.Index:
        """The future dates, or the steps 1, 2, ... if the table's index can't be continued."""
        return self._future.labels

    @property
    def series(self) -> pd.Index:
        """The names of the series, in the order of the last axis of `y`."""
        return self._source.internals.dataset.names

    @property
    def warnings(self) -> list[str]:
        """The text of each warning that the fit or the forecast raised."""
        return self._source.warnings + [caveat.message for caveat in self._caveats]

    def _of(self, weights: np.ndarray, name: object) -> Forecast:
        """Return the forecast of a sum with these weights [horizon, m]."""
        past = _Portfolio(self._source, weights[0], name, self.warnings)
        annual_factor = partial(self._source.internals.annual_factor, weights)
        return Forecast(*self._future.portfolio(weights), past, [], annual_factor)

    def __getitem__(self, series: object) -> Forecast:
        """Return the `Forecast` of the series with this name."""
        return self._of(np.broadcast_to(self._source.internals.unit(series), self.y.shape[1:]), series)

    def __iter__(self) -> Iterator[object]:
        """Iterate over the names of the series."""
        return iter(self.series)

    def portfolio(self, weights: Weights) -> Forecast:
        """Return the forecast of a weighted sum of the series, with its value at risk and expected shortfall.

        Args:
            weights: The weights by name, where a series that is left out gets zero, or a list [m] in the order of the
                columns. A frame [horizon, m] gives other weights on each future date. The weights are used as they are,
                whatever their sum.

        Returns:
            A `Forecast` of the weighted sum, in the units of y times those of the weights.
        """
        return self._of(as_weights(weights, self.series, self.index), "portfolio")

    def _covariance(self, step: int) -> np.ndarray:
        if require_count("step", step) > len(self.index):
            raise InputError(f"step={step} is beyond the horizon of {len(self.index)}. Forecast further.")
        return self._future.covariance(step - 1)

    def covariance(self, step: int = 1) -> pd.DataFrame:
        """Return the predictive covariance matrix of the series on one future date.

        Args:
            step: The number of dates ahead, from 1 (the default) to the horizon.

        Returns:
            A frame [m, m] that is labelled by the series, in the squared units of y.
        """
        return pd.DataFrame(self._covariance(step), self.series, self.series)

    def correlation(self, step: int = 1) -> pd.DataFrame:
        """Return the predictive correlation matrix of the series on one future date.

        Args:
            step: The number of dates ahead, from 1 (the default) to the horizon.

        Returns:
            A frame [m, m] that is labelled by the series.
        """
        covariance = self.covariance(step)
        sd = np.sqrt(np.diag(covariance))
        return covariance / np.outer(sd, sd)

    def minimum_variance_weights(self, step: int = 1) -> pd.Series:
        """Return the weights of the portfolio that has the least predictive variance on one future date.

        Args:
            step: The number of dates ahead, from 1 (the default) to the horizon.

        Returns:
            A Series with a weight for each series. The weights have a sum of one, and may be negative.
        """
        return pd.Series(minimum_variance(self._covariance(step)), self.series, name="weight")

    def log_score(self, future: Table) -> pd.Series:
        """Score the forecast against values that were observed later.

        Args:
            future: A table of observed values on some of the forecast's dates. Its columns are matched by name and its
                rows by date. NaN is a missing value.

        Returns:
            A Series with the joint log predictive density of each row that has a value. Higher is better.
        """
        rows = rows_on(future, self.series, self.index, "future")
        steps = np.flatnonzero(~np.isnan(rows).all(axis=1))
        if not len(steps):
            raise InputError("Every value of future is missing (NaN), so there is nothing to score.")
        with computing("Scoring"):
            scores, effective = np.transpose([self._future.log_score(int(step), rows[step]) for step in steps])
        for step in steps[effective < FEWEST_SCORING_DRAWS][:1]:
            message = f"The row of {label(self.index, step)} lies so far out that its log score is unreliable."
            announce([Caveat(ConvergenceWarning, message)])
        return pd.Series(scores, self.index[steps], name="log_score")

    def volatility(
        self, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> pd.DataFrame:
        """Return the mean volatility of each series. `forecast[name].volatility()` gives one series' band too.

        Args:
            annualise: The number of periods in a year, such as 252, or True to count them from the dates. The
                volatility is then multiplied by the square root of that number. By default it is per period.
            annualize: Another spelling of `annualise`. Give only one of them.

        Returns:
            A frame with a row for each future date and a column for each series. The values are standard deviations in
            the units of y.
        """
        means = [self[name].volatility(annualise=annualise, annualize=annualize)["mean"] for name in self]
        return pd.DataFrame(np.transpose(means), self.index, self.series)

    def summary(
        self, level: float = 0.99, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> pd.DataFrame:
        """Collect the volatility, the mean return and the risk measures of every series in one table.

        Args:
            level: The level of the risk measures, by default 0.99. A level of 0.01 means the same as 0.99.
            annualise: The number of periods in a year, such as 252, or True to count them from the dates. The
                volatility is then multiplied by the square root of that number. By default it is per period.
            annualize: Another spelling of `annualise`. Give only one of them.

        Returns:
            A frame with a row for each series and future date, and the columns of `Forecast.summary`.
        """
        tables = [self[name].summary(level, annualise=annualise, annualize=annualize) for name in self]
        return by_series(tables, self.series)

    def plot(
        self, ax: Canvas = None, *, series: object = None, kind: str = "volatility", history: int | None = None
    ) -> "Figure":
        """Draw a fan chart for each of the chosen series, with its median and its 50%, 80% and 95% bands.

        Args:
            ax: One matplotlib axes for each series, or an empty figure. By default a new figure is made.
            series: The name of one series, or a list of names. By default the first six are drawn.
            kind: What to draw: "volatility" (the default), "returns", or their "cumulative" sum.
            history: The number of past dates to show. By default it is three times the horizon, and at least 20.

        Returns:
            The matplotlib figure.
        """
        forecasts = [self[name] for name in shown_series(series, self.series)]
        figure, panels = canvas.panels(ax, len(forecasts))
        for forecast, axes in zip(forecasts, panels, strict=True):
            forecast.plot(axes, kind=kind, history=history)
        return figure

    def _sections(
        self, level: float = 0.99, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> list[Section]:
        annualise = either_spelling(annualise, annualize)
        shown = self.series[:_MOST_ROWS]
        tables = [self[name].summary(level, annualise=annualise) for name in shown]
        first = pd.DataFrame([table.iloc[0, :6] for table in tables], shown)
        scope = f" and the first {_MOST_ROWS} series" if len(shown) < len(self.series) else ""
        heading = (
            f"Forecast of {len(self.series):,} series to {label(self.index, -1)}, from {len(self.y):,} paths. "
            f"{describe_risk(level)}\nThe table is of the first step{scope}. {describe_band(annualise)}"
        )
        return [heading, format_table(first)]

    def to_dict(
        self, level: float = 0.99, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> Json:
        """Return the fit and each series' forecast in plain numbers and text, ready for JSON.

        Args:
            level: The level of the risk measures, by default 0.99. A level of 0.01 means the same as 0.99.
            annualise: The number of periods in a year, such as 252, or True to count them from the dates. The
                volatility is then multiplied by the square root of that number. By default it is per period.
            annualize: Another spelling of `annualise`. Give only one of them.

        Returns:
            The fit's `to_dict()`, with the forecast's `warnings`, the `level`, and the rows of `summary()` by series
            and then by date as `forecast`.
        """
        annualise = either_spelling(annualise, annualize)
        rows = {str(name): plain_rows(self[name].summary(level, annualise=annualise)) for name in self}
        facts = {"warnings": self.warnings, "level": 1 - tail_probability(level)}
        return self._source.to_dict() | facts | {"forecast": rows}
