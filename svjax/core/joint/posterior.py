"""The base class of the posteriors of several series, which gives their volatilities, covariances and correlations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd

from svjax.core.bands import band_table, drawn_spread
from svjax.core.display import joint_plots
from svjax.core.display.canvas import Canvas
from svjax.core.display.tables import Json, plain_rows
from svjax.core.fit import Plots, Tables
from svjax.core.joint.covariances import Covariance
from svjax.core.joint.draws import JointDraws
from svjax.core.posterior import SampledFit
from svjax.data.trading import Trading
from svjax.errors import InputError, either_spelling
from svjax.messages import Option, Wording
from svjax.runtime.progress import waiting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 6
#: How a message names the backtest of a table.
BACKTEST_CALL = Wording("svjax.backtest(table, model)", "svjax backtest")


def shown_series(series: object, names: pd.Index) -> list[object]:
    """Return the series that a plot shows: the one that the user named, a list of them, or by default the first few."""
    if series is None:
        return list(names[:_MOST_PANELS])
    return series if isinstance(series, list) and series else [series]


@dataclass(frozen=True, eq=False, repr=False)
class JointPosterior(SampledFit):
    """Draws from the posterior of a model of several series.

    Attributes:
        converged: Whether the quantities of `diagnostics()` have 100 effective draws for each chain and an R-hat below
            1.01. One in fifty may have an R-hat up to 1.03, since among many quantities a few are high by chance.
    """

    internals: JointDraws

    @property
    def _names(self) -> pd.Index:
        return self.internals.dataset.names

    def volatility(
        self,
        series: object = None,
        level: float = 0.95,
        *,
        annualise: float | bool | None = None,
        annualize: float | bool | None = None,
    ) -> pd.DataFrame:
        """Summarise the posterior of the volatility on each date, for one series or for all.

        Args:
            series: The name of one series. By default every series is summarised, by its mean alone.
            level: The probability of one series' central band, by default 0.95.
            annualise: The number of periods in a year, such as 252, or True to count them from the dates. The
                volatility is then multiplied by the square root of that number. By default it is per period.
            annualize: Another spelling of `annualise`. Give only one of them.

        Returns:
            A frame of standard deviations in the units of y, with a row for each date. For one series the columns are
            `mean`, `median`, `lower` and `upper`. Otherwise each column is one series' posterior mean.
        """
        fitted = self.internals
        annualise = either_spelling(annualise, annualize)
        if series is not None:
            unit = fitted.unit(series)
            factor = fitted.annual_factor(unit, annualise)
            return drawn_spread(np.log(fitted.traded_variance(unit)), level).table(fitted.dates) * factor
        units = np.eye(len(self._names))
        factors = [fitted.annual_factor(unit, annualise) for unit in units]
        with waiting("Summarising the paths"):
            means = [np.sqrt(fitted.traded_variance(unit)).mean(axis=0) for unit in units]
        return pd.DataFrame(np.transpose(means), fitted.dates, self._names) * factors

    def _position(self, date: object) -> int:
        """Return the position of a date among those that have a covariance."""
        fitted = self.internals
        position = fitted.dataset.date(date) - fitted.presample
        if position < 0:
            first = fitted.dataset.time.name(fitted.presample)
            raise InputError(Option("date", ...), f"{date!r} only supplies lags. Use {first} or later.")
        fitted.dataset.note_loose_date(date, position + fitted.presample)
        return position

    def _matrix_on(self, date: object, measure: Callable[[Covariance, Trading], np.ndarray]) -> pd.DataFrame:
        covariance = self.internals.covariance_on(self._position(date))
        return pd.DataFrame(measure(covariance, self.internals.dataset.trading), self._names, self._names)

    def covariance(self, date: object = None) -> pd.DataFrame:
        """Return the posterior mean of the covariance matrix on one date.

        Args:
            date: A date or its position, by default the last. A date that the data lack stands for the next one.

        Returns:
            A frame [m, m] that is labelled by the series, in the squared units of y.
        """
        return self._matrix_on(date, Covariance.mean)

    def correlation(self, date: object = None) -> pd.DataFrame:
        """Return the posterior mean of the correlation matrix on one date.

        Args:
            date: A date or its position, by default the last. A date that the data lack stands for the next one.

        Returns:
            A frame [m, m] that is labelled by the series.
        """
        return self._matrix_on(date, Covariance.mean_correlation)

    def correlation_path(self, a: object, b: object, level: float = 0.95) -> pd.DataFrame:
        """Summarise the posterior of the correlation between two series on each date.

        Args:
            a: The name of one series.
            b: The name of the other series.
            level: The probability of the central band, by default 0.95.

        Returns:
            A frame with a row for each date and the columns `mean`, `median`, `lower` and `upper`.
        """
        fitted = self.internals
        first, second = fitted.unit(a), fitted.unit(b)
        sds = np.sqrt(fitted.between(first, first)) * np.sqrt(fitted.between(second, second))
        return band_table(fitted.between(first, second) / sds, level, fitted.dates)

    def _only_for_one_series(self, what: str, remedy: str) -> InputError:
        return InputError(f"{what} serves one series, not a {type(self.model).__name__}. {remedy} ", BACKTEST_CALL, ".")

    def log_evidence(self, *_: object, **__: object) -> NoReturn:
        """Raise an error, because svjax computes the evidence only for one series.

        Raises:
            InputError: Always. Compare models of several series by the log scores of `svjax.backtest`.
        """
        raise self._only_for_one_series("The evidence", "Compare the log scores of")

    def filter(self, *_: object, **__: object) -> NoReturn:
        """Raise an error, because the exact filter serves only one series.

        Raises:
            InputError: Always. `svjax.backtest` gives one-step forecasts from what was known on each date.
        """
        raise self._only_for_one_series("The exact filter", "For one-step forecasts, use")

    def residuals(self, *_: object, **__: object) -> NoReturn:
        """Raise an error, because svjax computes residuals only for one series.

        Raises:
            InputError: Always. Check the forecasts with `svjax.backtest`.
        """
        raise self._only_for_one_series("residuals()", "To check the forecasts, use")

    def _plot_volatility(self, ax: Canvas, series: object = None, level: float = 0.95) -> "Figure":
        tables = {f"{name}: volatility": self.volatility(name, level) for name in shown_series(series, self._names)}
        return joint_plots.bands(tables, level, ax, floor=0)

    def _plot_correlation(self, ax: Canvas, date: object = None) -> "Figure":
        panel = self.internals.dataset
        return joint_plots.heat_map(self.correlation(date), f"correlation on {panel.time.name(panel.date(date))}", ax)

    def _plot_correlation_path(self, ax: Canvas, series: object = None, level: float = 0.95) -> "Figure":
        pair = list(self._names[:2]) if series is None else series
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"This plot needs the names of two series, as in series=[a, b], not {series!r}.")
        title = f"correlation of {pair[0]} and {pair[1]}"
        return joint_plots.bands({title: self.correlation_path(pair[0], pair[1], level)}, level, ax)

    def _plots(self) -> Plots:
        own: Plots = {
            "volatility": self._plot_volatility,
            "correlation": self._plot_correlation,
            "correlation_path": self._plot_correlation_path,
        }
        return own | super()._plots()

    def _tables(self) -> Tables:
        own: Tables = {"volatility": self.volatility, "covariance": self.covariance, "correlation": self.correlation}
        return super()._tables() | own

    def to_dict(self) -> Json:
        """Return the fit in plain numbers and text, ready for JSON.

        Returns:
            A dictionary with `method`, `n_obs`, `converged`, `warnings`, the rows of `summary()` as `params`, the names
            of the `series`, and the last date's `covariance`. An undefined number is None.
        """
        texts = list(map(str, self._names))
        covariance = self.covariance().set_axis(texts).set_axis(texts, axis=1)
        return super().to_dict() | {"series": list(covariance), "covariance": plain_rows(covariance)}
