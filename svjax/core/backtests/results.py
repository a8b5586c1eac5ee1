"""The result of a backtest."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from svjax.core.display import plots
from svjax.core.display.plots import Canvas
from svjax.core.display.tables import Display, Json, Section, format_table, plain_rows
from svjax.core.laws import tail_probability
from svjax.errors import InputError, label
from svjax.models.univariate.scoring import coverage_tests

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Display):
    """One-step forecasts, each made from earlier data alone. A missing return has no score.

    Attributes:
        y: The returns that were forecast.
        volatility: Each date's forecast of the mean of exp(h / 2).
        log_scores: The log predictive density of each return. Higher is better.
        pit: The predictive distribution function at each return. It is uniform if the model is right.
        value_at_risk: The forecast loss, with a column for each level.
        params: The estimates of each refit, on the first date that they forecast.
    """

    method: str
    y: pd.Series
    volatility: pd.Series
    log_scores: pd.Series
    pit: pd.Series
    value_at_risk: pd.DataFrame
    params: pd.DataFrame
    converged: bool
    warnings: list[str]

    @property
    def violations(self) -> pd.DataFrame:
        """Whether the loss exceeded the value at risk, with a column for each level."""
        return self.value_at_risk.lt(-self.y.to_numpy(), axis=0)

    def _column(self, level: float | None) -> float:
        levels = self.value_at_risk.columns
        found = levels[np.isclose(levels, levels[0] if level is None else 1 - tail_probability(level), 0, 1e-12)]
        if found.empty:
            raise InputError(f"This backtest has the levels {list(levels)}, not {level}. Pass levels= to backtest.")
        return found[0]

    def summary(self) -> pd.DataFrame:
        """For each level: the violations, and each test's likelihood ratio and p-value."""
        hits = self.violations[self.pit.notna().to_numpy()]
        rows = {level: coverage_tests(hits[level].to_numpy(), 1 - level) for level in hits}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("level")

    def to_frame(self) -> pd.DataFrame:
        """All the dated figures in one table."""
        columns = {"y": self.y, "volatility": self.volatility, "log_score": self.log_scores, "pit": self.pit}
        columns |= {f"value_at_risk_{level:g}": values for level, values in self.value_at_risk.items()}
        return pd.DataFrame({name: values.to_numpy() for name, values in columns.items()}, self.y.index)

    def plot(self, ax: Canvas = None, *, level: float | None = None) -> "Figure":
        """The returns against minus the value at risk, by default at the first level."""
        return plots.violations(self.y, self.value_at_risk[self._column(level)], self._column(level), ax)

    def _sections(self) -> list[Section]:
        fits, period = len(self.params), f"{label(self.y.index, 0)} to {label(self.y.index, -1)}"
        heading = f"Backtest by {self.method}: {self.pit.count():,} forecasts from {fits:,} fit{'s' * (fits > 1)}"
        return [f"{heading}, {period}; mean log score {self.log_scores.mean():.4f}", format_table(self.summary())]

    def to_dict(self) -> Json:
        """The summary in plain numbers and text, ready for JSON. `params` are those of the last refit."""
        facts = {"method": self.method, "n_obs": int(self.pit.count()), "converged": self.converged}
        facts |= {"warnings": self.warnings, "params": plain_rows(self.params.iloc[-1].to_frame("estimate"))}
        return facts | {"log_score": self.log_scores.mean(), "value_at_risk": plain_rows(self.summary())}
