"""Score one-step forecasts against what happened."""

import numpy as np
from scipy.special import chdtrc, xlogy

from svjax.prediction.fitted import FittedModel
from svjax.prediction.laws import ReturnLaw
from svjax.prediction.particles import Particles
from svjax.series.observations import Observations

_PARTICLES, _COMPONENTS = 10_000, 500


def _return_law(particles: Particles, design: np.ndarray) -> ReturnLaw:
    """The predictive law, as a mixture over evenly spaced quantiles of the particles' volatility."""
    stride = particles.h.size // _COMPONENTS
    few = particles.take(np.argsort(particles.h)[stride // 2 :: stride])
    return ReturnLaw(few.mean(design), np.exp(few.h / 2), few.params.nu)


def score_forecasts(
    fitted: FittedModel, later: Observations, tails: np.ndarray, generator: np.random.Generator
) -> list[list[float | np.ndarray]]:
    """For each date after the fit's own: the volatility, log score, PIT and values at risk."""
    particles, data, rows = fitted.particles(_PARTICLES, generator), later.data, []
    for date in range(len(fitted.observations.y), len(later.y)):
        particles, design = particles.tomorrow(generator), later.design[date]
        law, volatility = _return_law(particles, design), np.exp(particles.h / 2).mean()
        particles, _, log_score = particles.observe(data.y[date], design, generator)
        rows.append([volatility, log_score, law.cdf(data.y[date]), *-law.lower_quantiles(tails)])
    return rows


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
