"""The result of a backtest of a portfolio."""

from dataclasses import dataclass

import pandas as pd

from svjax.core.backtests.results import Backtest
from svjax.core.display.tables import Json, Section


@dataclass(frozen=True, eq=False, repr=False)
class PortfolioBacktest(Backtest):
    """A `Backtest` whose `y`, `volatility`, `pit` and `value_at_risk` are a portfolio's.

    Attributes:
        log_scores: The log predictive density of each whole row, which doesn't depend on the weights.
        portfolio_log_scores: That of the portfolio's return.
        weights: Those of each date.
    """

    portfolio_log_scores: pd.Series
    weights: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """All the dated figures in one table, but for the weights."""
        return super().to_frame().assign(portfolio_log_score=self.portfolio_log_scores.to_numpy())

    def _sections(self) -> list[Section]:
        heading, table = super()._sections()
        scope = (
            f"That score is of all {self.weights.shape[1]:,} series together. The portfolio's own is "
            f"{self.portfolio_log_scores.mean():.4f}, and the table tests its value at risk."
        )
        return [f"{heading}\n{scope}", table]

    def to_dict(self) -> Json:
        """The summary in plain numbers and text, ready for JSON. `params` are those of the last refit."""
        return super().to_dict() | {"portfolio_log_score": self.portfolio_log_scores.mean()}
