"""The backtest of a factor model, which scores one-step forecasts of a portfolio and of all series jointly."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from svjax.core.backtests.results import Backtest
from svjax.core.backtests.scorer import Scorer, TrustedFilter, Window
from svjax.core.backtests.scores import FAR_OUT, FEWEST_SCORING_DRAWS, Score, dated_scores
from svjax.core.display.tables import Json, Section
from svjax.core.joint.covariances import minimum_variance
from svjax.core.particles import log_density_of
from svjax.core.return_law import LawWithIdleDates, ReturnLaw
from svjax.data.panel import Panel
from svjax.data.tables import Weights, as_weights, weighted_sum
from svjax.data.trading import Trading
from svjax.errors import InputError
from svjax.messages import Option
from svjax.models.factor.filter import observe_row
from svjax.models.factor.particles import FactorParticles
from svjax.volatility import Params


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PortfolioBacktest(Backtest):
    """The result of `svjax.backtest` with a `FactorModel`.

    It has every member of a `Backtest`. Of those, `y`, `volatility`, `pit` and `value_at_risk` describe the portfolio.

    Attributes:
        log_scores: The joint log predictive density of all series on each date. It doesn't depend on the weights.
        portfolio_log_scores: The log predictive density of the portfolio's return on each date.
        weights: The portfolio's weights, with a row for each date and a column for each series.
    """

    portfolio_log_scores: pd.Series
    weights: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Return all the dated figures except the weights in one table.

        Returns:
            A frame with a row for each scored date. It has the columns of `Backtest.to_frame` and
            `portfolio_log_score`.
        """
        return super().to_frame().assign(portfolio_log_score=self.portfolio_log_scores.to_numpy())

    def _sections(self) -> list[Section]:
        heading, table = super()._sections()
        scope = (
            f"That score is of all {self.weights.shape[1]:,} series together. The portfolio's own is "
            f"{self.portfolio_log_scores.mean():.4f}, and the table tests its value at risk."
        )
        return [f"{heading}\n{scope}", table]

    def _figures(self) -> Json:
        return super()._figures() | {"portfolio_log_score": self.portfolio_log_scores.mean()}


class RowScore(NamedTuple):
    """One date's weights [m], the score of their portfolio, and the log density of the whole row."""

    weights: np.ndarray
    portfolio: Score
    log_score: float


def _portfolio_law(
    particles: FactorParticles, weights: np.ndarray, trading: Trading, generator: np.random.Generator
) -> ReturnLaw:
    """Return the predictive law of the portfolio's return, given that at least one of its series trades.

    The law is a mixture over the particles. Each component is normal, given the scales of any Student-t errors and a
    draw of which series trade.
    """
    ancestor = particles.ancestor
    traded = weights * trading.draw(len(ancestor), len(weights), generator)
    exposures = np.einsum("pm,pmr->pr", traded, particles.loadings[ancestor])
    variance = np.sum((exposures * particles.factors.scales(generator)) ** 2, axis=1)
    variance += np.sum((traded * particles.own.scales(generator)) ** 2, axis=1)
    mean = np.sum(traded * particles.constants[ancestor], axis=1)
    moves = traded.any(axis=1)
    return ReturnLaw(np.full(moves.sum(), 1 / moves.sum()), mean[moves], np.log(variance[moves]), Params())


def score_rows(window: Window, weights: np.ndarray | None, tails: np.ndarray) -> Iterator[RowScore]:
    """Yield the score of each date that follows the window's fit.

    If `weights` [dates, m] is None, each date gets the weights that minimise the forecast variance.
    """
    generator = np.random.default_rng(window.seed)
    later = window.later
    follower = TrustedFilter(window, lambda fitted: fitted.starting_particles(generator))
    returns = later.y.to_numpy()  # A zero that is fitted as missing is still a return of the portfolio.
    for date, position in enumerate(range(later.fitted_length, len(returns))):
        particles = follower.particles.tomorrow(generator)
        covariance = particles.covariance()
        held = minimum_variance(covariance.mean(later.trading)) if weights is None else weights[date]
        law = _portfolio_law(particles, held, later.trading, generator)
        share = later.trading.share(held)
        is_idle = all(later.zeros[series].is_idle(returns[position, series]) for series in np.flatnonzero(held))
        y = weighted_sum(returns[position], held)
        log_density = logsumexp(log_density_of(law.params, y - law.mean, law.g), b=law.weights)
        volatility = np.sqrt(covariance.variance(held, later.trading) / share).mean()
        any_date = LawWithIdleDates(law, share, is_idle, generator)
        score = Score.of(any_date, volatility, y, np.nan if is_idle else log_density, tails)
        step = observe_row(particles, later.values[position], generator)
        is_far_out = step.fewest_effective < FEWEST_SCORING_DRAWS
        fault = follower.advance(step)
        yield RowScore(held, score._replace(fault=FAR_OUT if is_far_out else fault), step.log_density)


def _held(weights: Weights | str | None, names: pd.Index, dates: pd.Index) -> np.ndarray | None:
    """Return the portfolio's weights [dates, m], or None if the user asked for the minimum-variance portfolio."""
    if isinstance(weights, str):
        if weights != "minimum-variance":
            remedy = 'Give a number for each series, or "minimum-variance".'
            raise InputError(Option("weights", ...), f"{weights!r} is not known. {remedy}")
        return None
    return as_weights(np.full(len(names), 1 / len(names)) if weights is None else weights, names, dates)


class PortfolioScorer(Scorer):
    """The scorer of a factor model's backtest, which scores all series jointly and the portfolio with `weights`."""

    def __init__(self, whole: Panel, origins: range, tails: np.ndarray, weights: Weights | str | None = None) -> None:
        super().__init__(whole, origins, tails)
        self._held = _held(weights, whole.names, self.dates)
        self._rows = whole.values[self.first :]
        if np.isnan(weighted_sum(self._rows, np.ones(1) if self._held is None else self._held)).all():
            raise InputError("There is nothing to score: no date from the first on has a return for every series held.")
        self._scores: list[RowScore] = []

    def score(self, window: Window) -> Iterable[str | None]:
        held = None if self._held is None else self._held[window.origin - self.first :]
        scores = list(score_rows(window, held, self.tails))
        self._scores += scores
        return [score.portfolio.fault for score in scores]

    def result(self, **facts: Any) -> PortfolioBacktest:
        weights, of_portfolio, of_rows = zip(*self._scores, strict=True)
        figures = dated_scores(of_portfolio, self.dates, self.tails)
        return PortfolioBacktest(
            y=pd.Series(weighted_sum(self._rows, np.array(weights)), self.dates, name="portfolio"),
            portfolio_log_scores=figures.pop("log_scores"),
            log_scores=pd.Series(of_rows, self.dates, name="log_score"),
            weights=pd.DataFrame(np.array(weights), self.dates, self.whole.names),
            **figures,
            **facts,
        )
