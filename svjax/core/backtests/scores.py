"""The scores of one-step forecasts of a return, and the coverage tests of their value at risk."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

#: A log score is unreliable if fewer effective draws than this lie behind it.
FEWEST_SCORING_DRAWS = 10
FAR_OUT = "The return lies so far out that its log score is unreliable."


class Score(NamedTuple):
    """One date's forecast and its scores. `fault` is the reason to distrust them, or None."""

    volatility: float
    log_score: float
    pit: float
    value_at_risk: np.ndarray
    fault: str | None = None

    @classmethod
    def of(cls, law: Any, volatility: float, y: np.ndarray, log_score: float, tails: np.ndarray) -> "Score":
        """Score the return y under a predictive law that has `cdf` and `lower_quantiles`."""
        return cls(volatility, np.nan if np.isnan(y) else log_score, float(law.cdf(y)), -law.lower_quantiles(tails))


def levels_of(tails: np.ndarray) -> np.ndarray:
    """Return the levels that go with these tail probabilities, rounded as the user would have typed them."""
    return (1 - tails).round(12)


def dated_scores(scores: Sequence[Score], dates: pd.Index, tails: np.ndarray) -> dict[str, Any]:
    """Return the scores of these dates as the fields of a `Backtest`."""
    return {
        "volatility": pd.Series([score.volatility for score in scores], dates, float, "volatility"),
        "log_scores": pd.Series([score.log_score for score in scores], dates, float, "log_score"),
        "pit": pd.Series([score.pit for score in scores], dates, float, "pit"),
        "value_at_risk": pd.DataFrame([score.value_at_risk for score in scores], dates, levels_of(tails)),
    }


def _best_loglik(hits: np.ndarray) -> float:
    """Return the maximised log-likelihood of independent violations, whose probability is their observed rate."""
    counts = np.array([hits.sum(), (~hits).sum()])
    return float(xlogy(counts, counts / max(hits.size, 1)).sum())


def coverage_tests(hits: np.ndarray, probability: float) -> dict[str, float]:
    """Test the violations' rate (Kupiec 1995), their independence, and both together (Christoffersen 1998)."""
    kupiec = 2 * (_best_loglik(hits) - np.log(np.where(hits, probability, 1 - probability)).sum())
    before, after = hits[:-1], hits[1:]
    independence = 2 * (_best_loglik(after[before]) + _best_loglik(after[~before]) - _best_loglik(after))
    found = {"expected": probability * hits.size, "violations": int(hits.sum()), "rate": hits.mean()}
    tests = {"kupiec": (kupiec, 1), "independence": (independence, 1), "christoffersen": (kupiec + independence, 2)}
    for name, (statistic, degrees) in tests.items():
        found |= {name: max(statistic, 0.0), f"{name}_p": chdtrc(degrees, max(statistic, 0.0))}
    return found
