"""The result of a backtest, and the tests of its value at risk."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from svjax.errors import InputError, label
from svjax.results.laws import tail_probability
from svjax.results.tables import Display, format_table, plain_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _best_loglik(hits: np.ndarray) -> float:
    counts = np.array([hits.sum(), (~hits).sum()])
    return float(xlogy(counts, counts / max(hits.size, 1)).sum())


def coverage_tests(hits: np.ndarray, probability: float) -> dict[str, Any]:
    """Kupiec's (1995) test of the violations' rate, and Christoffersen's (1998) of their independence and of both."""
    kupiec = 2 * (_best_loglik(hits) - np.log(np.where(hits, probability, 1 - probability)).sum())
    before, after = hits[:-1], hits[1:]
    independence = 2 * (_best_loglik(after[before]) + _best_loglik(after[~before]) - _best_loglik(after))
    found = {"expected": probability * hits.size, "violations": int(hits.sum()), "rate": hits.mean()}
    tests = {"kupiec": (kupiec, 1), "independence": (independence, 1), "christoffersen": (kupiec + independence, 2)}
    for name, (statistic, degrees) in tests.items():
        found |= {name: max(statistic, 0.0), f"{name}_p": chdtrc(degrees, max(statistic, 0.0))}
    return found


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

    def plot(self, ax: Any = None, **options: Any) -> "Figure":
        """The returns against the value at risk; see `svjax.plots.violations`."""
        from svjax.results import plots

        return plots.violations(self, ax=ax, **options)

    def _sections(self) -> list[Any]:
        fits, period = len(self.params), f"{label(self.y.index, 0)} to {label(self.y.index, -1)}"
        heading = f"Backtest by {self.method}: {self.pit.count():,} forecasts from {fits:,} fit{'s' * (fits > 1)}"
        return [f"{heading}, {period}; mean log score {self.log_scores.mean():.4f}", format_table(self.summary())]

    def to_dict(self) -> dict[str, Any]:
        """The summary in plain numbers and text, ready for JSON. `params` are those of the last refit."""
        facts = {"method": self.method, "n_obs": int(self.pit.count()), "converged": self.converged}
        facts |= {"warnings": self.warnings, "params": plain_rows(self.params.iloc[-1].to_frame("estimate"))}
        return facts | {"log_score": self.log_scores.mean(), "value_at_risk": plain_rows(self.summary())}
