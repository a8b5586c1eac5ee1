"""The pattern of dates on which the series of a table trade, and its effect on their covariances.

An illiquid series is fitted on its dates with a trade, and each of those returns spans the idle dates before it. So
its return follows the model on a date when it trades, and is zero on an idle date. Series that share their holidays
are idle together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svjax.data.zeros import RECENT_DATES, ZeroRule


class Trading(NamedTuple):
    """The joint distribution of whether each of m series trades, of which J are sometimes idle.

    Attributes:
        illiquid: The positions [J] of the series that are sometimes idle.
        patterns: Equally likely rows [R, J], with each series' probability of a trade.
    """

    illiquid: np.ndarray
    patterns: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, rules: Sequence[ZeroRule]) -> "Trading":
        """Estimate the pattern from the recent rows of y [T, m]. Each series keeps its `ZeroRule`'s share of trades."""
        illiquid = [series for series, rule in enumerate(rules) if rule.trading < 1]
        if not illiquid:
            return ALWAYS
        patterns = np.column_stack([rules[series].trades(y[:, series])[-RECENT_DATES:] for series in illiquid])
        lacking = len(patterns) * np.array([rules[series].trading for series in illiquid]) - np.nansum(patterns, axis=0)
        unknown = np.isnan(patterns)
        chances = np.clip(lacking / np.maximum(unknown.sum(axis=0), 1), 0, 1)
        return cls(np.array(illiquid), np.where(unknown, chances, patterns))

    def expected(self, values: np.ndarray) -> np.ndarray:
        """Return values [..., m], each times its series' probability of a trade."""
        shares = np.ones(values.shape[-1])
        shares[self.illiquid] = self.patterns.mean(axis=0)
        return values * shares

    def share(self, weights: np.ndarray) -> float:
        """Return the probability that any series with a weight [..., m] has a trade."""
        held = np.count_nonzero(np.atleast_2d(weights), axis=0) > 0
        if np.delete(held, self.illiquid).any():
            return 1.0
        return float(1 - np.prod(1 - self.patterns[:, held[self.illiquid]], axis=1).mean())

    def _covariance_among(self, chosen: np.ndarray | slice) -> np.ndarray:
        """Return the covariance matrix of the indicators of a trade, for some of the J series."""
        patterns = self.patterns[:, chosen]
        shares = patterns.mean(axis=0)
        both = patterns.T @ patterns / len(patterns)
        np.fill_diagonal(both, shares)
        return both - np.outer(shares, shares)

    def together(self, size: int) -> np.ndarray:
        """Return the probabilities [m, m] that two of the m = `size` series both have a trade."""
        shares = self.expected(np.ones(size))
        both = np.outer(shares, shares)
        both[np.ix_(self.illiquid, self.illiquid)] += self._covariance_among(slice(None))
        return both

    def products(self, first: np.ndarray, second: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        """Return the mean product [N, k] of two sums of the loadings [N, m, k] over the series that have a trade.

        Args:
            first, second: The weights [m] of each sum.
        """
        held = (first[self.illiquid] != 0) | (second[self.illiquid] != 0)
        series = self.illiquid[held]
        weighted = first[series, None] * self._covariance_among(held) * second[series]
        from_trades = np.sum(loadings[:, series] * (weighted @ loadings[:, series]), axis=1)
        return (self.expected(first) @ loadings) * (self.expected(second) @ loadings) + from_trades

    def draw(self, count: int, size: int, generator: np.random.Generator) -> np.ndarray:
        """Draw whether each of the m = `size` series trades on each of `count` dates, as [count, m]."""
        trades = np.ones((count, size), bool)
        if self.illiquid.size:
            chances = generator.choice(self.patterns, count)
            trades[:, self.illiquid] = generator.uniform(size=chances.shape) < chances
        return trades


#: Every series has a trade on every date.
ALWAYS = Trading(np.zeros(0, int), np.zeros((1, 0)))
