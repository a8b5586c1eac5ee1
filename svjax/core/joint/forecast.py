"""The distribution of the future of several series, as simulated paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from svjax.core.bands import Spread, drawn_spread
from svjax.core.display import plots
from svjax.core.display.plots import Canvas
from svjax.core.display.tables import Display, Json, Section, format_table, plain_rows
from svjax.core.forecasts.forecast import Forecast
from svjax.core.joint.covariances import minimum_variance
from svjax.core.joint.future import FEWEST_SCORING_DRAWS, JointFuture
from svjax.core.joint.posterior import JointPosterior
from svjax.core.laws import tail_probability
from svjax.data.tables import Table, Weights, as_weights, rows_on, weighted_sum
from svjax.errors import Caveat, ConvergenceWarning, InputError, announce, either_spelling, label, require_count
from svjax.runtime.backend import computing
from svjax.volatility import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS, _MOST_ROWS = 6, 20


@dataclass(frozen=True, eq=False)
class _Portfolio:
    """The past of a weighted sum, as a `Forecast` shows it."""

    posterior: JointPosterior
    weights: np.ndarray
    name: object
    warnings: list[str]
    model = Model()  # It has svjax's own errors.

    @property
    def y(self) -> pd.Series:
        table = self.posterior.internals.panel.y
        return pd.Series(weighted_sum(table.to_numpy(), self.weights), table.index, name=self.name)

    def _spread(self) -> Spread:
        return drawn_spread(np.log(self.posterior.internals.between(self.weights, self.weights)), 0.95)

    def volatility(self) -> pd.DataFrame:
        return self._spread().table(self.posterior.internals.dates)

    def latent(self) -> pd.DataFrame:
        return self._spread().latent(self.posterior.internals.dates)

    def to_dict(self) -> Json:
        names = map(str, self.posterior.internals.panel.names)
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
        return self._source.internals.panel.names

    @property
    def warnings(self) -> list[str]:
        """Those of the fit behind the forecast, and the forecast's own."""
        return self._source.warnings + [caveat.message for caveat in self._caveats]

    def _of(self, weights: np.ndarray, name: object) -> Forecast:
        past, time = _Portfolio(self._source, weights[0], name, self.warnings), self._source.internals.panel.time
        return Forecast(*self._future.portfolio(weights), past, [], time.annual_factor)

    def __getitem__(self, series: object) -> Forecast:
        return self._of(np.broadcast_to(self._source.internals.unit(series), self.y.shape[1:]), series)

    def __iter__(self) -> Iterator[object]:
        return iter(self.series)

    def portfolio(self, weights: Weights) -> Forecast:
        """The forecast of a weighted sum of the series, with its value at risk and expected shortfall.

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
        """The covariance of the values so many steps ahead."""
        return pd.DataFrame(self._covariance(step), self.series, self.series)

    def correlation(self, step: int = 1) -> pd.DataFrame:
        """The correlations of that covariance."""
        sd = np.sqrt(np.diag(covariance := self.covariance(step)))
        return covariance / np.outer(sd, sd)

    def minimum_variance_weights(self, step: int = 1) -> pd.Series:
        """The weights with a sum of one and the least variance so many steps ahead. They may be negative."""
        return pd.Series(minimum_variance(self._covariance(step)), self.series, name="weight")

    def log_score(self, future: Table) -> pd.Series:
        """The log density that this forecast gave to each later row, over the values that it has. Higher is better.

        Args:
            future: Rows on some of the forecast's dates, matched by name and date.
        """
        rows = rows_on(future, self.series, self.index, "future")
        if not len(steps := np.flatnonzero(~np.isnan(rows).all(axis=1))):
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
        """Each series' mean volatility on each date. `forecast[series].volatility()` has a band."""
        means = [self[name].volatility(annualise=annualise, annualize=annualize)["mean"] for name in self]
        return pd.DataFrame(np.transpose(means), self.index, self.series)

    def summary(
        self, level: float = 0.99, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> pd.DataFrame:
        """Each series' `Forecast.summary`, with a row for each series and date."""
        tables = [self[name].summary(level, annualise=annualise, annualize=annualize) for name in self]
        return pd.concat(tables, keys=list(self), names=["series"])

    def plot(
        self, ax: Canvas = None, *, series: object = None, kind: str = "volatility", history: int | None = None
    ) -> "Figure":
        """The fan chart of one series, of each in a list, or by default of the first six; see `svjax.plots.fan`."""
        names = self.series[:_MOST_PANELS] if series is None else series if isinstance(series, list) else [series]
        forecasts = [self[name] for name in names]
        figure, panels = plots.panels(ax, len(forecasts))
        for forecast, axes in zip(forecasts, panels, strict=True):
            forecast.plot(axes, kind=kind, history=history)
        return figure

    def _sections(
        self, level: float = 0.99, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> list[Section]:
        annualise, shown = either_spelling(annualise, annualize), self.series[:_MOST_ROWS]
        tables = [self[name].summary(level, annualise=annualise) for name in shown]
        first = pd.DataFrame([table.iloc[0, :6] for table in tables], shown)
        heading = (
            f"Forecast of {len(self.series):,} series to {label(self.index, -1)}, from {len(self.y):,} paths. "
            f"Risk is a loss at the {1 - tail_probability(level):.4g} level.\nThe table is of the first step"
            f"{f' and the first {_MOST_ROWS} series' * (len(shown) < len(self.series))}. Volatility has its 95% band"
            f"{', and it alone is annualised' if annualise else ''}."
        )
        return [heading, format_table(first)]

    def to_dict(
        self, level: float = 0.99, *, annualise: float | bool | None = None, annualize: float | bool | None = None
    ) -> Json:
        """The fit and each series' forecast in plain numbers and text, ready for JSON."""
        table = self.summary(level, annualise=annualise, annualize=annualize)
        rows = {str(name): plain_rows(table.loc[name]) for name in self}
        facts = {"warnings": self.warnings, "level": 1 - tail_probability(level)}
        return self._source.to_dict() | facts | {"forecast": rows}
