"""The backtest of one series, which scores its one-step forecasts and their value at risk."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from svjax.core.backtests.results import Backtest
from svjax.core.backtests.scorer import Scorer, Window
from svjax.core.backtests.scores import Score, dated_scores
from svjax.core.trust import FEWEST_PARTICLES
from svjax.data.observations import Observations
from svjax.errors import InputError
from svjax.models.univariate.draws import PosteriorDraws
from svjax.models.univariate.scoring import score_by_particles, score_exactly
from svjax.volatility.observation import require_draw


class ReturnScorer(Scorer):
    """The scorer of one series, which uses particles for a posterior and the exact filter for fixed parameters."""

    # Each window's sampler starts from what it found in the one before, so its warm-up can be short.
    short_run: ClassVar = Scorer.short_run | {"warmup": 50}
    # A surprising return is scored by a ratio of marginal likelihoods, which needs many draws.
    shock: ClassVar = FEWEST_PARTICLES

    def __init__(self, whole: Observations, origins: range, tails: np.ndarray) -> None:
        super().__init__(whole, origins, tails)
        require_draw(whole.model.observation, "A backtest")
        if np.isnan(whole.data.y[self.first :]).all():
            raise InputError("There is nothing to score: give a first date with a return after it.")
        self._scores: list[Score] = []

    @staticmethod
    def typical_ess(ess: np.ndarray) -> float:
        """Return the least effective sample size, because each of so few parameters matters to the forecast."""
        return float(ess.min())

    def score(self, window: Window) -> Iterable[str | None]:
        fitted = window.fitted
        if isinstance(fitted, PosteriorDraws) and fitted.free_priors():
            scores = list(score_by_particles(window, self.tails))
        else:
            scores = list(score_exactly(fitted, window.later, self.tails, window.seed))
        self._scores += scores
        return [score.fault for score in scores]

    def result(self, **facts: Any) -> Backtest:
        y = self.whole.y.iloc[self.first :]
        return Backtest(y=y, **dated_scores(self._scores, self.dates, self.tails), **facts)
