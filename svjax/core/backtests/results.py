"""The results of backtests: the base class of them all, and `Backtest`, which tests a value at risk."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from svjax.core.backtests.scores import coverage_tests
from svjax.core.display import plots
from svjax.core.display.canvas import Canvas
from svjax.core.display.tables import Display, Json, Section, format_table, plain_rows
from svjax.core.levels import tail_probability
from svjax.errors import InputError, label
from svjax.messages import Option, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BacktestResult(Display):
    """Forecasts that were each made from earlier data alone, and their scores.

    Attributes:
        method: The name of the sampler or the estimator that made the fits.
        y: The observed values on the dates that were forecast.
        params: The estimates of each scheduled fit, in a row that is labelled by the first date that it forecast.
        converged: Whether every fit and every score can be trusted. If not, `warnings` says why.
        warnings: The text of each warning that the backtest raised.
        refits: The dates after which the filter couldn't be trusted, so that the model was refitted ahead of schedule.
    """

    method: str
    y: Any
    params: pd.DataFrame
    converged: bool
    warnings: list[str]
    refits: Any = ()

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Return the table that judges the forecasts."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """Return all the dated figures in one table."""

    @abstractmethod
    def _figures(self) -> Json:
        """Return the summary for `to_dict`, with the number of values that were scored as `n_obs`."""

    def _heading(self, scored: str) -> str:
        """Return the start of the printed summary. `scored` says how much was forecast."""
        period = f"{label(self.y.index, 0)} to {label(self.y.index, -1)}"
        fits = counted(len(self.params), "fit")
        if len(self.refits):
            fits += f" and {counted(len(self.refits), 'refit')} where the filter failed"
        return f"Backtest by {self.method}: {scored} from {fits}, {period}"

    def to_dict(self) -> Json:
        """Return the backtest's summary in plain numbers and text, ready for JSON.

        Returns:
            A dictionary with `method`, `n_obs` (the number of values that were scored), `converged`, `warnings`, the
            number of unscheduled `refits`, the last scheduled fit's `params`, and the figures of `summary()`.
        """
        figures = self._figures()
        facts = {"method": self.method, "n_obs": figures["n_obs"], "converged": self.converged}
        estimates = plain_rows(self.params.iloc[-1].to_frame("estimate"))
        return facts | {"warnings": self.warnings, "refits": len(self.refits), "params": estimates} | figures


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest(BacktestResult):
    """The result of `svjax.backtest`: one-step forecasts of a return, each made from earlier data alone.

    Every Series and frame but `params` has a row for each date that was forecast. A missing return has no score.

    Attributes:
        y: The observed returns on the dates that were forecast.
        volatility: Each date's forecast volatility, which is the predictive mean of exp(h / 2), in the units of y.
        log_scores: The log predictive density of each return. Higher is better.
        pit: The probability integral transform, which is the predictive distribution function at each return. It is
            uniform if the model is right.
        value_at_risk: The value at risk, with a column for each level. It is a loss in the units of y, so it is usually
            positive.
        params: The estimates of each scheduled fit, in a row that is labelled by the first date that it forecast.
        method: The name of the sampler or the estimator that made the fits.
        converged: Whether every fit and every score can be trusted. If not, `warnings` says why.
        warnings: The text of each warning that the backtest raised.
        refits: The dates after which the filter couldn't be trusted, so that the model was refitted ahead of schedule.
    """

    y: pd.Series
    volatility: pd.Series
    log_scores: pd.Series
    pit: pd.Series
    value_at_risk: pd.DataFrame

    @property
    def violations(self) -> pd.DataFrame:
        """A frame [dates, levels] that is True where the loss, -y, exceeded the value at risk."""
        return self.value_at_risk.lt(-self.y.to_numpy(), axis=0)

    def _column(self, level: float | None) -> float:
        """Return the column of `value_at_risk` that has this level, or the first column for None."""
        levels = self.value_at_risk.columns
        found = levels[np.isclose(levels, levels[0] if level is None else 1 - tail_probability(level), 0, 1e-12)]
        if found.empty:
            raise InputError(
                f"This backtest has the levels {list(levels)}, not {level}. Pass ",
                Option("levels", ...),
                " to backtest.",
            )
        return found[0]

    def summary(self) -> pd.DataFrame:
        """Test whether the value at risk was exceeded as often as it should be, and on independent dates.

        Returns:
            A frame with a row for each level. It has the `expected` and the observed number of `violations`, and their
            `rate`. Three likelihood-ratio statistics follow: `kupiec` tests the rate (Kupiec 1995), `independence`
            tests for clustering, and `christoffersen` tests both (Christoffersen 1998). Each has its p-value in a
            column that ends in `_p`.
        """
        hits = self.violations[self.pit.notna().to_numpy()]
        rows = {level: coverage_tests(hits[level].to_numpy(), 1 - level) for level in hits}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("level")

    def to_frame(self) -> pd.DataFrame:
        """Collect the forecasts and their scores in one table.

        Returns:
            A frame with a row for each date. Its columns are `y`, `volatility`, `log_score`, `pit`, and one such as
            `value_at_risk_0.99` for each level.
        """
        columns = {"y": self.y, "volatility": self.volatility, "log_score": self.log_scores, "pit": self.pit}
        columns |= {f"value_at_risk_{level:g}": values for level, values in self.value_at_risk.items()}
        return pd.DataFrame({name: values.to_numpy() for name, values in columns.items()}, self.y.index)

    def plot(self, ax: Canvas = None, *, level: float | None = None) -> "Figure":
        """Draw the returns against minus the value at risk, and mark the returns that fall below it.

        Args:
            ax: The matplotlib axes, or an empty figure, to draw on. By default a new figure is made.
            level: The level of the value at risk, which must be one of the backtest's. By default it is the first.

        Returns:
            The matplotlib figure.
        """
        column = self._column(level)
        return plots.violations(self.y, self.value_at_risk[column], column, ax)

    def _sections(self) -> list[Section]:
        heading = self._heading(f"{self.pit.count():,} forecasts")
        return [f"{heading}; mean log score {self.log_scores.mean():.4f}", format_table(self.summary())]

    def _figures(self) -> Json:
        tests = plain_rows(self.summary())
        return {"n_obs": int(self.pit.count()), "log_score": self.log_scores.mean(), "value_at_risk": tests}
