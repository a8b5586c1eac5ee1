"""The distribution of the future of several series, as simulated paths."""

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
    """The past of a weighted sum, as a `Forecast` shows it."""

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
    """A forecast of several series together. `forecast[series]` is the `Forecast` of one. Steps count from 1."""

    _future: JointFuture
    _source: JointPosterior
    _caveats: tuple[Caveat, ...] = ()

    @property
    def y(self) -> np.ndarray:
        """Simulated paths [simulations, horizon, series]."""
        return self._future.y

    @property
    def index(self) -> pd.Index:
        """The future dates, or the steps 1, 2, ... where the table's index has no rule."""
        return self._future.labels

    @property
    def series(self) -> pd.Index:
        """The names of the series."""
        return self._source.internals.dataset.names

    @property
    def warnings(self) -> list[str]:
        """The warnings of the fit behind the forecast, and the forecast's own."""
        return self._source.warnings + [caveat.message for caveat in self._caveats]

    def _of(self, weights: np.ndarray, name: object) -> Forecast:
        """Return the forecast of a sum with these weights [horizon, m]."""
        past = _Portfolio(self._source, weights[0], name, self.warnings)
        annual_factor = partial(self._source.internals.annual_factor, weights)
        return Forecast(*self._future.portfolio(weights), past, [], annual_factor)

    def __getitem__(self, series: object) -> Forecast:
        return self._of(np.broadcast_to(self._source.internals.unit(series), self.y.shape[1:]), series)

    def __iter__(self) -> Iterator[object]:
        return iter(self.series)

    def portfolio(self, weights: Weights) -> Forecast:
        """Return the forecast of a weighted sum of the series, with its value at risk and expected shortfall.

        Args:
            weights: By name, where a series that is left out has none, or in the columns' order. They are used as
                they are, whatever their sum. A frame gives a row for each future date.
        """
        return self._of(as_weights(weights, self.series, self.index), "portfolio")

    def _covariance(self, step: int) -> np.ndarray:
        if require_count("step", step) > len(self.index):
            raise InputError(f"step={step} is beyond the horizon of {len(self.index)}. Forecast further.")
        return self._future.covariance(step - 1)

    def covariance(self, step: int = 1) -> pd.DataFrame:
        """Return the covariance of the values so many steps ahead."""
        return pd.DataFrame(self._covariance(step), self.series, self.series)

    def correlation(self, step: int = 1) -> pd.DataFrame:
        """Return the correlations of the values so many steps ahead."""
        covariance = self.covariance(step)
        sd = np.sqrt(np.diag(covariance))
        return covariance / np.outer(sd, sd)

    def minimum_variance_weights(self, step: int = 1) -> pd.Series:
        """Return the weights with a sum of one and the least variance so many steps ahead. They may be negative."""
        return pd.Series(minimum_variance(self._covariance(step)), self.series, name="weight")

    def log_score(self, future: Table) -> pd.Series:
        """Return the log density that this forecast gave to the values of each later row. Higher is better.

        Args:
            future: Rows on some of the forecast's dates, matched by name and date.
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
        """Return each series' mean volatility on each date. `forecast[series].volatility()` has a band."""
        means = [self[name].volatility(annualise=annualise, annualize=annualize)["mean"] for name in self]
        return pd.DataFrame(np.transpose(means), self.index, self.series)

    def summary(
        self, level: float = 0.99, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> pd.DataFrame:
        """Return each series' `Forecast.summary`, with a row for each series and date."""
        tables = [self[name].summary(level, annualise=annualise, annualize=annualize) for name in self]
        return by_series(tables, self.series)

    def plot(
        self, ax: Canvas = None, *, series: object = None, kind: str = "volatility", history: int | None = None
    ) -> "Figure":
        """Draw the fan chart of one series, of each in a list, or of the first six, as `svjax.plots.fan` does."""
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
        """Return the fit and each series' forecast in plain numbers and text, ready for JSON."""
        annualise = either_spelling(annualise, annualize)
        rows = {str(name): plain_rows(self[name].summary(level, annualise=annualise)) for name in self}
        facts = {"warnings": self.warnings, "level": 1 - tail_probability(level)}
        return self._source.to_dict() | facts | {"forecast": rows}
