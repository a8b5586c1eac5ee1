"""Forecasts of a factor model, by simulation from the particles of the last date."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from svjax.core.forecasts.moments import Moments, next_normal_law, weighted_moments
from svjax.core.forecasts.planning import ForecastPlan
from svjax.core.joint.covariances import Covariance
from svjax.core.joint.future import JointFuture
from svjax.core.particles import resized
from svjax.data.trading import ALWAYS, Trading
from svjax.errors import InputError
from svjax.models.factor.filter import PARTICLE_BUDGET, observe_row
from svjax.models.factor.particles import FactorParticles, Terms
from svjax.runtime.seeds import seed_words


def _log_mean_variances(terms: Terms, horizon: int) -> np.ndarray:
    """Return the log of each term's mean variance [horizon, P, terms]. Given a particle, each later h is normal."""
    mean, spread = terms.tomorrows_law()
    found = np.empty((horizon, *terms.h.shape))
    for step in range(horizon):
        found[step] = mean + spread / 2
        mean, spread = next_normal_law(terms.params, mean, spread)
    return found


@dataclass(frozen=True, eq=False)
class FactorFuture(JointFuture):
    """The simulated future paths of a factor model, with the states that determine their covariances.

    Attributes:
        start: The particles of the last date.
        ancestor: The posterior draw [simulations] whose loadings each path uses.
        h, g: Each path's idiosyncratic and factor log variances [horizon, simulations, terms].
        mean_h, mean_g: The logs of the expected variances [horizon, P, terms], given each particle of `start`.
        trading: The pattern of dates on which the series trade. On a date without a trade, a return is zero.
    """

    start: FactorParticles
    ancestor: np.ndarray
    h: np.ndarray
    g: np.ndarray
    mean_h: np.ndarray
    mean_g: np.ndarray
    seed: int
    trading: Trading = ALWAYS

    def _sums(self, weights: np.ndarray, ancestor: np.ndarray, g: np.ndarray, h: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the variance of a weighted sum on each step. It never forms each path's loadings."""
        for step, row in enumerate(weights):
            held = np.flatnonzero(row)
            squared_exposures = self.trading.products(row, row, self.start.loadings)[ancestor]
            own = np.exp(h[step][:, held], dtype=float) @ self.trading.expected(row**2)[held]
            yield np.sum(squared_exposures * np.exp(g[step]), axis=1) + own

    def variances(self, weights: np.ndarray) -> np.ndarray:
        return np.column_stack(list(self._sums(weights, self.ancestor, self.g, self.h))) / self.trading.share(weights)

    def covariance(self, step: int) -> np.ndarray:
        constants, loadings = self.start.constants[self.start.ancestor], self.start.loadings[self.start.ancestor]
        shocks = Covariance.of(loadings, self.mean_g[step], self.mean_h[step]).mean(self.trading)
        squares = constants.T @ constants / len(constants) * self.trading.together(len(shocks))
        return shocks + squares - np.outer(self.mean[step], self.mean[step])

    def moments(self, weights: np.ndarray, y: np.ndarray, volatility: np.ndarray) -> Moments:
        # The shocks of different dates are uncorrelated, with or without leverage.
        shocks = np.array(list(self._sums(weights, self.start.ancestor, self.mean_g, self.mean_h)))
        constants = self.start.constants[self.start.ancestor]
        expected = self.trading.expected(constants)
        # A date without a trade lacks the constant too, which adds to the variance.
        squares = np.array([self.trading.products(row, row, constants[..., None])[:, 0] for row in weights])
        shocks += squares - (weights @ expected.T) ** 2
        means = weights @ (expected - self.mean[0]).T
        return weighted_moments(volatility.T, shocks + means**2, shocks.cumsum(axis=0) + means.cumsum(axis=0) ** 2)

    def log_score(self, step: int, row: np.ndarray) -> tuple[float, float]:
        generator = np.random.default_rng(seed_words(self.seed, 1))
        particles = resized(self.start, PARTICLE_BUDGET.for_series(len(row)), generator)
        for _ in range(step + 1):
            particles = particles.tomorrow(generator)
        observed = observe_row(particles, row, generator)
        return observed.log_density, observed.effective


def simulate_factor_future(start: FactorParticles, trading: Trading, plan: ForecastPlan, seed: int) -> FactorFuture:
    """Simulate the planned dates from the particles of the last one. Call it inside `computing`."""
    generator = np.random.default_rng(seed_words(seed))
    labels, count, horizon = plan.labels, plan.paths, len(plan.labels)
    series, factors = start.loadings.shape[1:]
    particles = resized(start, count, generator)
    y = np.empty((count, horizon, series))
    h = np.empty((horizon, count, series), np.float32)
    g = np.empty((horizon, count, factors))
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(horizon):
            particles = particles.tomorrow(generator)
            y[:, step], h[step], g[step] = particles.draw_rows(generator), particles.own.h, particles.factors.h
            y[:, step][~trading.draw(count, series, generator)] = 0
    if not np.isfinite(y).all():
        raise InputError("The simulated returns overflow at this horizon. Check the fit's sigma.")
    mean = np.tile(trading.expected(start.constants[start.ancestor].mean(axis=0)), (horizon, 1))
    mean_h, mean_g = (_log_mean_variances(terms, horizon) for terms in (start.own, start.factors))
    return FactorFuture(y, labels, mean, start, particles.ancestor, h, g, mean_h, mean_g, seed, trading)
