"""Score a factor model's one-step forecasts of a portfolio, and of whole rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from svjax.core.joint.covariances import minimum_variance
from svjax.core.joint.future import FEWEST_SCORING_DRAWS
from svjax.core.laws import ReturnLaw
from svjax.data.panel import Panel
from svjax.data.tables import weighted_sum
from svjax.models.factor.filter import observe_row, particle_count
from svjax.models.factor.particles import FactorParticles
from svjax.models.univariate.particles import log_density_of
from svjax.models.univariate.scoring import FAR_OUT, Score
from svjax.volatility import Params


class RowScore(NamedTuple):
    """One date: the weights [m], the score of their portfolio, and the log density of the whole row."""

    weights: np.ndarray
    portfolio: Score
    log_score: float


def _portfolio_law(particles: FactorParticles, weights: np.ndarray, generator: np.random.Generator) -> ReturnLaw:
    """Given the scales of any t errors, a weighted sum is normal."""
    exposures, count = (weights @ particles.loadings)[particles.family], len(particles.family)
    variance = np.sum((exposures * particles.factors.scales(generator)) ** 2, axis=1)
    variance += particles.own.scales(generator) ** 2 @ weights**2
    return ReturnLaw(
        np.full(count, 1 / count), (particles.constants @ weights)[particles.family], np.log(variance), Params()
    )


def score_rows(
    start: FactorParticles, later: Panel, weights: np.ndarray | None, tails: np.ndarray, seed: int
) -> Iterator[RowScore]:
    """Each of the panel's added rows. Without their weights [added, m], those of the least variance."""
    generator = np.random.default_rng(seed)
    particles = start.resized(particle_count(len(later.names)), generator)
    # A zero that is fitted as missing is still a return of the portfolio.
    for date, (returns, row) in enumerate(
        zip(later.y.to_numpy()[-later.added :], later.values[-later.added :], strict=True)
    ):
        covariance = (particles := particles.tomorrow(generator)).covariance()
        held = minimum_variance(covariance.mean()) if weights is None else weights[date]
        law, y = _portfolio_law(particles, held, generator), weighted_sum(returns, held)
        density = logsumexp(np.asarray(log_density_of(law.params, y - law.mean, law.g)), b=law.weights)
        volatility = np.sqrt(covariance.variance(held)).mean()
        particles, _, log_score, effective = observe_row(particles, row, generator)
        fault = FAR_OUT if effective < FEWEST_SCORING_DRAWS else None
        yield RowScore(
            held, Score(volatility, density, float(law.cdf(y)), -law.lower_quantiles(tails), fault), log_score
        )
