"""The predictive law of a return, as a mixture over its log variance: its distribution function and its quantiles."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, poch, stdtr, stdtrit

from svjax.volatility import Params
from svjax.volatility.measurement import risk_premium, standardise, symmetric_error

#: The smallest value to use for a probability or a density that has underflowed.
TINY = 1e-300


def error_cdf(nu: np.ndarray | None, error: np.ndarray) -> np.ndarray:
    """Return the distribution function of normal errors, or of Student-t ones with unit variance."""
    return ndtr(error) if nu is None else stdtr(nu, error * np.sqrt(nu / (nu - 2)))


def error_density(nu: np.ndarray | None, error: np.ndarray) -> np.ndarray:
    """Return the density of normal errors, or of Student-t ones with unit variance."""
    if nu is None:
        return np.exp(-0.5 * error**2) / np.sqrt(2 * np.pi)
    return poch(nu / 2, 0.5) / np.sqrt(np.pi * (nu - 2)) * (1 + error**2 / (nu - 2)) ** (-(nu + 1) / 2)


class ReturnLaw(NamedTuple):
    """The distribution of a return, as a mixture of N copies of the model's error distribution.

    Attributes:
        weights: The probability [N] of each component.
        mean: The regression mean x'b of each component, or one for all.
        g: The log variance [N] of each component.
        params: The parameters of the errors.
    """

    weights: np.ndarray
    mean: np.ndarray | float
    g: np.ndarray
    params: Params

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probability of a return below each y."""
        error, _ = symmetric_error(self.params, y[..., None] - self.mean, self.g)
        return error_cdf(self.params.nu, error) @ self.weights

    def _density(self, y: np.ndarray) -> np.ndarray:
        # The error is y without its scale and skew. The skew's `slope` and exp(-g / 2) make up the Jacobian.
        error, slope = symmetric_error(self.params, y[:, None] - self.mean, self.g)
        return (
            standardise(error_density(self.params.nu, error) * (1 if slope is None else slope), self.g) @ self.weights
        )

    def lower_quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """Return quantiles in the lower tail, by Newton's method on the normal score, which is nearly linear."""
        wanted = ndtri(probabilities)
        nu = None if self.params.nu is None else self.params.nu.mean()
        guess = wanted if nu is None else stdtrit(nu, probabilities) * np.sqrt(1 - 2 / nu)
        centre = np.sum((self.mean + risk_premium(self.params, self.g)) * self.weights)
        spread = np.sqrt(np.exp(self.g) @ self.weights)
        y = centre + spread * guess
        for _ in range(50):
            score = ndtri(np.maximum(self.cdf(y), TINY))
            step = (wanted - score) * error_density(None, score) / np.maximum(self._density(y), TINY)
            distance = np.abs(y - centre) + 0.1 * spread  # A step may at most about halve or double this.
            y = y + np.clip(step, -distance, distance / 2)
            # Newton's method squares the error, so this last step leaves about 1e-5. A NaN ends the search too.
            if not np.abs(score - wanted).max() > 3e-3:
                break
        return y


class LawWithIdleDates(NamedTuple):
    """The distribution of a return that is zero on dates without a trade.

    Attributes:
        traded: The distribution on a date with a trade.
        trading: The probability of a trade.
        is_idle: Whether the date that is scored had no trade. Its probability integral transform is then drawn
            uniformly within the jump that the distribution function has at zero.
        generator: The source of that draw.
    """

    traded: Any
    trading: float
    is_idle: bool
    generator: np.random.Generator

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probability of a return below y. On an idle date it is drawn from within the jump at zero."""
        if self.is_idle:
            return self.trading * self.traded.cdf(np.zeros(())) + (1 - self.trading) * self.generator.uniform()
        return self.trading * self.traded.cdf(y) + (1 - self.trading) * (y > 0)

    def lower_quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """Return quantiles in the lower tail."""
        if self.trading == 1:
            return self.traded.lower_quantiles(probabilities)
        # About half the trades are losses. Any further probability falls on the idle dates' zero.
        among_trades = probabilities / self.trading
        return np.where(among_trades < 0.5, self.traded.lower_quantiles(np.minimum(among_trades, 0.5)), 0)
