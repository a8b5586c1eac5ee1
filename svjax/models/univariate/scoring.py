"""Score one-step forecasts against what happened."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from svjax.core.laws import ReturnLaw
from svjax.data.observations import Observations
from svjax.errors import InputError
from svjax.models.univariate.custom_draws import DrawnLaw, draw_custom
from svjax.models.univariate.draws import PosteriorDraws
from svjax.models.univariate.estimators.grids import GRID_CAVEAT
from svjax.models.univariate.evidence import log_evidence
from svjax.models.univariate.fitted import FittedModel
from svjax.models.univariate.grid_filter import predictions
from svjax.models.univariate.particles import Particles, linear_term, systematic
from svjax.volatility import Params
from svjax.volatility.data import Data

_PARTICLES, _COMPONENTS, _LEAST_MASS = 10_000, 500, 1e-14
# With fewer effective particles or draws of the parameters than these, the posterior is sampled again.
_FEWEST_PARTICLES, _FEWEST_FAMILIES, _LARGEST_SCORE_ERROR = 50, 10, 0.5
FAR_OUT = "The return lies so far out that its log score is unreliable."


class Score(NamedTuple):
    """One date's forecast and how it fared, with the reason to distrust it if there is one."""

    volatility: float
    log_score: float
    pit: float
    value_at_risk: np.ndarray
    fault: str | None = None


def _score(law: ReturnLaw | DrawnLaw, volatility: float, y: np.ndarray, log_score: float, tails: np.ndarray) -> Score:
    return Score(volatility, np.nan if np.isnan(y) else log_score, float(law.cdf(y)), -law.lower_quantiles(tails))


def _drawn_law(params: Params, g: np.ndarray, date: Data, generator: np.random.Generator) -> DrawnLaw:
    return DrawnLaw(linear_term(params.coefficients, date.x) + draw_custom(params, g, generator), generator)


def score_exactly(fitted: FittedModel, later: Observations, tails: np.ndarray, seed: int) -> Iterator[Score]:
    """Each date after the fit's own, by the exact filter at its point estimates."""
    seen, point, generator = len(fitted.observations.y), fitted.point, np.random.default_rng(seed)
    for position, found in enumerate(predictions(fitted.filter.state, point, later.data, seen, later.room), seen):
        date, weights = later.row(position), found.masses[used := found.masses > _LEAST_MASS]
        g = found.grid[used] + linear_term(point.volatility_coefficients, date.w)
        law: ReturnLaw | DrawnLaw = ReturnLaw(weights, linear_term(point.coefficients, date.x), g, point)
        if point.observation is not None:
            law = _drawn_law(point, g[systematic(weights, _PARTICLES, generator)], date, generator)
        score = _score(law, weights @ np.exp(g / 2), date.y, found.log_density, tails)
        yield score if found.held else score._replace(fault=GRID_CAVEAT)


def _return_law(
    particles: Particles, g: np.ndarray, date: Data, generator: np.random.Generator
) -> ReturnLaw | DrawnLaw:
    """The predictive law, as a mixture over evenly spaced quantiles of the particles' log variances."""
    if particles.params.observation is not None:
        return _drawn_law(particles.params, g, date, generator)
    stride = g.size // _COMPONENTS
    params = particles.take(few := np.argsort(g)[stride // 2 :: stride]).params
    return ReturnLaw(np.full(few.size, 1 / few.size), linear_term(params.coefficients, date.x), g[few], params)


def _by_evidence(score: Score, before: PosteriorDraws, after: PosteriorDraws, seed: int) -> Score:
    """Far in the tail, where no particle reaches, a return's density is still the ratio of two evidences."""
    with suppress(InputError):
        earlier = replace(before, observations=after.observations.first(len(after.observations.y) - 1))
        values, errors = zip(log_evidence(earlier, seed), log_evidence(after, seed), strict=True)
        if math.hypot(*errors) < _LARGEST_SCORE_ERROR:
            return score._replace(log_score=values[1] - values[0])
    return score._replace(fault=FAR_OUT)


def score_by_particles(
    fitted: PosteriorDraws,
    later: Observations,
    tails: np.ndarray,
    seed: int,
    refit: Callable[[Observations], tuple[PosteriorDraws, str | None]],
) -> Iterator[Score]:
    """Each date after the posterior's own. When the particles thin out, `refit` gives new draws and any fault."""
    generator = np.random.default_rng(seed)
    particles = fitted.particles(_PARTICLES, generator)
    fewest_families = min(_FEWEST_FAMILIES, particles.effective_families() / 10)
    for position in range(len(fitted.observations.y), len(later.y)):
        particles, date = particles.tomorrow(generator), later.row(position)
        law = _return_law(particles, g := particles.log_variance(date.w), date, generator)
        particles, _, log_score, effective = particles.observe(date, generator)
        score = _score(law, np.exp(g / 2).mean(), date.y, log_score, tails)
        if effective < _FEWEST_PARTICLES or particles.effective_families() < fewest_families:
            before, (fitted, fault) = fitted, refit(later.first(position + 1))
            score = _by_evidence(score, before, fitted, seed) if effective < _FEWEST_PARTICLES else score
            particles, score = fitted.particles(_PARTICLES, generator), score._replace(fault=fault or score.fault)
        yield score


def _best_loglik(hits: np.ndarray) -> float:
    counts = np.array([hits.sum(), (~hits).sum()])
    return float(xlogy(counts, counts / max(hits.size, 1)).sum())


def coverage_tests(hits: np.ndarray, probability: float) -> dict[str, float]:
    """Kupiec's (1995) test of the violations' rate, and Christoffersen's (1998) of their independence and of both."""
    kupiec = 2 * (_best_loglik(hits) - np.log(np.where(hits, probability, 1 - probability)).sum())
    before, after = hits[:-1], hits[1:]
    independence = 2 * (_best_loglik(after[before]) + _best_loglik(after[~before]) - _best_loglik(after))
    found = {"expected": probability * hits.size, "violations": int(hits.sum()), "rate": hits.mean()}
    tests = {"kupiec": (kupiec, 1), "independence": (independence, 1), "christoffersen": (kupiec + independence, 2)}
    for name, (statistic, degrees) in tests.items():
        found |= {name: max(statistic, 0.0), f"{name}_p": chdtrc(degrees, max(statistic, 0.0))}
    return found
