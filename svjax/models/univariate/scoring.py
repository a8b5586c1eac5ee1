"""Score the one-step forecasts of one series against what happened."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from svjax.core.backtests.scorer import TrustedFilter, Window
from svjax.core.backtests.scores import FAR_OUT, Score
from svjax.core.particles import systematic
from svjax.core.return_law import LawWithIdleDates, ReturnLaw
from svjax.core.trust import FEWEST_PARTICLES
from svjax.data.observations import Observations
from svjax.errors import InputError
from svjax.models.univariate.custom_draws import DrawnLaw, draw_custom
from svjax.models.univariate.draws import PosteriorDraws
from svjax.models.univariate.estimators.grids import GRID_CAVEAT
from svjax.models.univariate.evidence import log_evidence
from svjax.models.univariate.fitted import FittedSeries
from svjax.models.univariate.grid_filter import predictions
from svjax.models.univariate.particles import SeriesParticles, linear_term
from svjax.volatility import Params
from svjax.volatility.data import Data

_PARTICLES = 10_000
# The predictive law is a mixture of this many of the particles.
_COMPONENTS = 500
_LEAST_MASS = 1e-14
_LARGEST_SCORE_ERROR = 0.5


def _drawn_law(params: Params, g: np.ndarray, date: Data, generator: np.random.Generator) -> DrawnLaw:
    return DrawnLaw(linear_term(params.coefficients, date.x) + draw_custom(params, g, generator), generator)


def _on_any_date(
    law: ReturnLaw | DrawnLaw, later: Observations, position: int, generator: np.random.Generator
) -> LawWithIdleDates:
    """Return the law of the return at this position, whose date may have no trade."""
    return LawWithIdleDates(law, later.zeros.trading, later.zeros.is_idle(later.y.iloc[position]), generator)


def score_exactly(fitted: FittedSeries, later: Observations, tails: np.ndarray, seed: int) -> Iterator[Score]:
    """Yield the score of each date after the fit's own, by the exact filter at its point estimates."""
    seen, point = len(fitted.dataset.y), fitted.point
    generator = np.random.default_rng(seed)
    for position, found in enumerate(
        predictions(fitted.filter.state, point, later.data, seen, later.padded_length), seen
    ):
        date = later.row(position)
        used = found.masses > _LEAST_MASS
        weights = found.masses[used]
        g = found.grid[used] + linear_term(point.volatility_coefficients, date.w)
        law: ReturnLaw | DrawnLaw = ReturnLaw(weights, linear_term(point.coefficients, date.x), g, point)
        if point.observation is not None:
            law = _drawn_law(point, g[systematic(weights, _PARTICLES, generator)], date, generator)
        any_date = _on_any_date(law, later, position, generator)
        score = Score.of(any_date, weights @ np.exp(g / 2), date.y, found.log_density, tails)
        yield score if found.held else score._replace(fault=GRID_CAVEAT)


def _return_law(
    particles: SeriesParticles, g: np.ndarray, date: Data, generator: np.random.Generator
) -> ReturnLaw | DrawnLaw:
    """Return the predictive law, as a mixture over evenly spaced quantiles of the particles' log variances."""
    if particles.params.observation is not None:
        return _drawn_law(particles.params, g, date, generator)
    stride = g.size // _COMPONENTS
    few = np.argsort(g)[stride // 2 :: stride]
    params = particles.take(few).params
    return ReturnLaw(np.full(few.size, 1 / few.size), linear_term(params.coefficients, date.x), g[few], params)


def _by_evidence(score: Score, before: PosteriorDraws, after: PosteriorDraws, seed: int) -> Score:
    """Rescore a return that lies beyond every particle, as the ratio of the evidences with and without it."""
    with suppress(InputError):
        earlier = replace(before, dataset=after.dataset.first(len(after.dataset.y) - 1))
        values, errors = zip(log_evidence(earlier, seed), log_evidence(after, seed), strict=True)
        if math.hypot(*errors) < _LARGEST_SCORE_ERROR:
            return score._replace(log_score=values[1] - values[0])
    return score._replace(fault=FAR_OUT)


def score_by_particles(window: Window, tails: np.ndarray) -> Iterator[Score]:
    """Yield the score of each date after the posterior's own, by particles that carry its draws of the parameters."""
    generator = np.random.default_rng(window.seed)
    later = window.later
    follower = TrustedFilter(window, lambda fitted: fitted.particles(_PARTICLES, generator))
    for position in range(later.fitted_length, len(later.y)):
        date, before = later.row(position), follower.fitted
        particles = follower.particles.tomorrow(generator)
        g = particles.log_variance(date.w)
        law = _on_any_date(_return_law(particles, g, date, generator), later, position, generator)
        step = particles.observe(date, generator)
        score = Score.of(law, np.exp(g / 2).mean(), date.y, step.log_density, tails)
        is_surprise = step.effective < FEWEST_PARTICLES
        fault = follower.advance(step, even_at_the_end=is_surprise)
        if is_surprise:
            score = _by_evidence(score, before, follower.fitted, window.seed)
        yield score._replace(fault=fault or score.fault)
