"""The results of backtests: what all have, and the one that tests a value at risk."""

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
        method: The sampler or the estimator of the fits.
        y: The values that were forecast.
        params: The estimates of each fit, on the first date that they forecast.
        converged: Whether every fit and every score can be trusted. If not, `warnings` says why.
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
        """Return the number of values that were scored, as `n_obs`, and the summary's figures."""

    def _heading(self, scored: str) -> str:
        """Return the start of the printed summary. `scored` says how much was forecast."""
        period = f"{label(self.y.index, 0)} to {label(self.y.index, -1)}"
        fits = counted(len(self.params), "fit")
        if len(self.refits):
            fits += f" and {counted(len(self.refits), 'refit')} where the filter failed"
        return f"Backtest by {self.method}: {scored} from {fits}, {period}"

    def to_dict(self) -> Json:
        """Return the summary in plain numbers and text, ready for JSON. `params` are those of the last fit."""
        figures = self._figures()
        facts = {"method": self.method, "n_obs": figures["n_obs"], "converged": self.converged}
        estimates = plain_rows(self.params.iloc[-1].to_frame("estimate"))
        return facts | {"warnings": self.warnings, "refits": len(self.refits), "params": estimates} | figures


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest(BacktestResult):
    """One-step forecasts of a return, each made from earlier data alone. A missing return has no score.

    Attributes:
        y: The returns that were forecast.
        volatility: Each date's forecast of the mean of exp(h / 2).
        log_scores: The log predictive density of each return. Higher is better.
        pit: The predictive distribution function at each return. It is uniform if the model is right.
        value_at_risk: The forecast loss, with a column for each level.
        params: The estimates of each fit, on the first date that they forecast.
    """

    y: pd.Series
    volatility: pd.Series
    log_scores: pd.Series
    pit: pd.Series
    value_at_risk: pd.DataFrame

    @property
    def violations(self) -> pd.DataFrame:
        """Whether the loss exceeded the value at risk on each date, with a column for each level."""
        return self.value_at_risk.lt(-self.y.to_numpy(), axis=0)

    def _column(self, level: float | None) -> float:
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
        """Return a row for each level with its violations, and each test's likelihood ratio and p-value."""
        hits = self.violations[self.pit.notna().to_numpy()]
        rows = {level: coverage_tests(hits[level].to_numpy(), 1 - level) for level in hits}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("level")

    def to_frame(self) -> pd.DataFrame:
        """Return all the dated figures in one table, with a row for each date."""
        columns = {"y": self.y, "volatility": self.volatility, "log_score": self.log_scores, "pit": self.pit}
        columns |= {f"value_at_risk_{level:g}": values for level, values in self.value_at_risk.items()}
        return pd.DataFrame({name: values.to_numpy() for name, values in columns.items()}, self.y.index)

    def plot(self, ax: Canvas = None, *, level: float | None = None) -> "Figure":
        """Draw the returns against minus the value at risk, by default at the first level, and return the figure."""
        column = self._column(level)
        return plots.violations(self.y, self.value_at_risk[column], column, ax)

    def _sections(self) -> list[Section]:
        heading = self._heading(f"{self.pit.count():,} forecasts")
        return [f"{heading}; mean log score {self.log_scores.mean():.4f}", format_table(self.summary())]

    def _figures(self) -> Json:
        tests = plain_rows(self.summary())
        return {"n_obs": int(self.pit.count()), "log_score": self.log_scores.mean(), "value_at_risk": tests}
