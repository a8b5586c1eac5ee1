"""The backtest of a VAR, which scores forecasts of every series at one or more horizons."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr

from svjax.core.backtests.scorer import Scorer, TrustedFilter, Window
from svjax.core.backtests.scores import FEWEST_SCORING_DRAWS, levels_of
from svjax.data.panel import Panel
from svjax.errors import InputError, require_count
from svjax.messages import Message, Option
from svjax.models.var.backtest_result import VARBacktest
from svjax.models.var.draws import exogenous_rows
from svjax.models.var.future import draw_paths, score_row
from svjax.models.var.particles import PARTICLE_BUDGET, VARParticles, observe_row
from svjax.runtime.seeds import seed_words
from svjax.volatility.special import LOG_ROOT_2PI

_FEW_DRAWS = Message("A few draws decide the scores, as they do on extreme dates. Raise ", Option("draws"), ".")


class StepScores(NamedTuple):
    """The scores of one forecast at each of its steps.

    Attributes:
        joint: The joint log predictive density [steps] of all series.
        effective: The effective number [steps] of paths behind that density.
        mean: Each series' point forecast [steps, n].
        log_score: Each series' marginal log predictive density [steps, n].
        pit: Each series' predictive distribution function at its outcome [steps, n].
    """

    joint: np.ndarray
    effective: np.ndarray
    mean: np.ndarray
    log_score: np.ndarray
    pit: np.ndarray


def score_rows(
    particles: VARParticles, rows: np.ndarray, others: np.ndarray, count: int, seed: np.ndarray
) -> StepScores:
    """Score the next rows [steps, n] under a mixture of `count` normal laws. A missing value has the score NaN."""
    paths = draw_paths(particles, others, count, np.random.default_rng(seed))
    laws = [(law.centre, law.variances()) for law in paths.chunks(cells=1)]
    centre, variances = (np.concatenate(part) for part in zip(*laws, strict=True))
    errors = (rows - centre) / np.sqrt(variances)
    log_densities = -0.5 * (np.nan_to_num(errors) ** 2 + np.log(variances)) - LOG_ROOT_2PI
    log_score = np.where(np.isnan(rows), np.nan, logsumexp(log_densities, axis=0) - np.log(count))
    nothing_given = np.full(rows.shape, np.nan)
    joint = [
        (np.nan, count) if np.isnan(row).all() else score_row(paths, nothing_given, step, row, int(seed[0]))
        for step, row in enumerate(rows)
    ]
    densities, effective = np.transpose(joint)
    return StepScores(densities, effective, centre.mean(axis=0), log_score, ndtr(errors).mean(axis=0))


class VARScorer(Scorer):
    """The scorer of a VAR's backtest, which scores the forecast from each date up to `horizon` steps ahead."""

    # New rows quickly make the weights of a VAR's draws uneven, because it has so many coefficients. So its backtest
    # refits often, and with more draws.
    refit: ClassVar[int] = 4
    short_run: ClassVar = Scorer.short_run | {"draws": 1000}

    def __init__(self, whole: Panel, origins: range, tails: np.ndarray, horizon: int = 1) -> None:
        super().__init__(whole, origins, tails)
        self._horizon = require_count("horizon", horizon)
        self._rows = whole.values[self.first :]
        self._others = exogenous_rows(whole, self.first, len(whole.y))
        if horizon > len(self._rows) or np.isnan(self._rows).all():
            raise InputError(f"There is nothing to score {horizon:,} steps ahead. Give an earlier first date.")
        self._scores: list[StepScores] = []

    def score(self, window: Window) -> Iterator[str | None]:
        generator = np.random.default_rng(window.seed)
        count = PARTICLE_BUDGET.for_series(len(self.whole.names))
        follower = TrustedFilter(window, lambda fitted: fitted.starting_particles(generator))
        start = window.origin - self.first
        for date in range(start, start + window.later.added):
            fault = None
            if date > start:
                step = observe_row(follower.particles, self._rows[date - 1], self._others[date - 1], generator)
                fault = follower.advance(step)
            ahead = slice(date, date + self._horizon)
            seed = seed_words(window.seed, date)
            scores = score_rows(follower.particles, self._rows[ahead], self._others[ahead], count, seed)
            self._scores.append(scores)
            yield fault if scores.effective.min() >= FEWEST_SCORING_DRAWS else _FEW_DRAWS

    def result(self, **facts: Any) -> VARBacktest:
        # Each score moves from the date of its forecast to the date that was forecast.
        joint = np.full((len(self.dates), self._horizon), np.nan)
        by_series = np.full((3, *self._rows.shape, self._horizon), np.nan)
        for origin, scores in enumerate(self._scores):
            for step in range(len(scores.joint)):
                joint[origin + step, step] = scores.joint[step]
                by_series[:, origin + step, :, step] = scores.mean[step], scores.log_score[step], scores.pit[step]
        steps = pd.RangeIndex(1, self._horizon + 1, name="step")
        columns = pd.MultiIndex.from_product([self.whole.names.to_flat_index(), steps], names=["series", "step"])
        means, log_scores, pit = (pd.DataFrame(part.reshape(len(joint), -1), self.dates, columns) for part in by_series)
        return VARBacktest(
            y=self.whole.y.iloc[self.first :],
            log_scores=pd.DataFrame(joint, self.dates, steps),
            forecasts=means,
            series_log_scores=log_scores,
            pit=pit,
            levels=tuple(levels_of(self.tails).tolist()),
            **facts,
        )
