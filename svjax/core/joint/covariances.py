"""Draws of the covariance A diag(exp g) A' + diag(exp h), kept in those parts.

A matrix for each draw and date would not fit in memory. A factor model's A is its loadings. A VAR has no h.
The parts describe a date on which every series trades. A method that takes `trading` also allows for dates on which
a series has no trade, and so returns zero.
"""

from typing import NamedTuple

import numpy as np

from svjax.data.trading import ALWAYS, Trading


class Covariance(NamedTuple):
    """N draws of the covariance of m series on one date, which is root root' + diag(own).

    Attributes:
        root: A diag(exp(g / 2)), as [N, m, k].
        own: The idiosyncratic variance [N, m] of each series.
    """

    root: np.ndarray
    own: np.ndarray

    @classmethod
    def of(cls, loadings: np.ndarray, g: np.ndarray, h: np.ndarray | None = None) -> "Covariance":
        """Build the draws from A [..., m, k], g [..., k] and h [..., m], with their leading axes flattened into one."""
        root = (loadings * np.exp(g.astype(float) / 2)[..., None, :]).reshape(-1, *loadings.shape[-2:])
        return cls(root, np.zeros(root.shape[:2]) if h is None else np.exp(h.astype(float)).reshape(root.shape[:2]))

    def variances(self) -> np.ndarray:
        """Return each series' variance [N, m]."""
        return np.einsum("nmk,nmk->nm", self.root, self.root) + self.own

    def variance(self, weights: np.ndarray, trading: Trading = ALWAYS) -> np.ndarray:
        """Return the variance [N] of a sum of the series with these weights [m]."""
        return trading.products(weights, weights, self.root).sum(axis=1) + self.own @ trading.expected(weights**2)

    def correlations(self, pairs: np.ndarray) -> np.ndarray:
        """Return the correlations [N, pairs] of pairs [pairs, 2] of different series, given by their positions."""
        sd = np.sqrt(self.variances())
        found = [np.einsum("nk,nk->n", self.root[:, a], self.root[:, b]) / (sd[:, a] * sd[:, b]) for a, b in pairs]
        return np.column_stack(found)

    def mean(self, trading: Trading = ALWAYS) -> np.ndarray:
        """Return the mean [m, m] of the draws' covariance matrices."""
        wide = self.root.swapaxes(0, 1).reshape(self.root.shape[1], -1)
        return (wide @ wide.T / len(self.root) + np.diag(self.own.mean(axis=0))) * trading.together(len(wide))

    def mean_correlation(self, trading: Trading = ALWAYS) -> np.ndarray:
        """Return the mean [m, m] of the draws' correlation matrices."""
        variances = trading.expected(self.variances())
        matrix = Covariance(self.root / np.sqrt(variances)[..., None], self.own / variances).mean(trading)
        np.fill_diagonal(matrix, 1)
        return matrix


class CovariancePaths(NamedTuple):
    """N draws of the covariance on D consecutive dates: A [N, m, k], g [N, k, D], and h [N, m, D] or None."""

    loadings: np.ndarray
    g: np.ndarray
    h: np.ndarray | None = None

    def on(self, date: int) -> Covariance:
        """Return the draws on one date, given by its position among the D."""
        return Covariance.of(self.loadings, self.g[..., date], None if self.h is None else self.h[..., date])

    def between(self, first: np.ndarray, second: np.ndarray, trading: Trading = ALWAYS) -> np.ndarray:
        """Return the covariance [N, D] between two weighted sums of the series, whose weights [m] are given."""
        total = np.einsum("nk,nkd->nd", trading.products(first, second, self.loadings), np.exp(self.g))
        if self.h is not None:
            products = trading.expected(first * second)
            for series in np.flatnonzero(products):
                total += products[series] * np.exp(self.h[:, series].astype(float))
        return total


def minimum_variance(covariance: np.ndarray) -> np.ndarray:
    """Return the weights [m] with a sum of one that have the least variance under a covariance [m, m].

    They may be negative. The solve is in correlations, so that series in very different units lose no digits.
    """
    sd = np.sqrt(np.diag(covariance))
    weights = np.linalg.solve(covariance / np.outer(sd, sd), 1 / sd) / sd
    return weights / weights.sum()
