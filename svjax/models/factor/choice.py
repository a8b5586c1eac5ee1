"""Diagnostics for choosing the number of factors: the variance that they explain, and the correlation they leave."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from svjax.core.joint.covariances import CovariancePaths
from svjax.models.factor.draws import FactorDraws

_SHARE_DRAWS = 100
_RESIDUAL_DRAWS = 9
# The margin is in standard deviations of one pair's score. Independent residuals exceed the Marchenko-Pastur edge by
# this much in fewer than 1 table in 100.
_MARGIN = 1.5


def _spaced(available: int, wanted: int) -> np.ndarray:
    """Return the indices of up to `wanted` draws, evenly spaced among the `available` ones."""
    return np.unique(np.linspace(0, available - 1, wanted).astype(int))


def mean_shares(spans: Iterable[CovariancePaths]) -> np.ndarray:
    """Return each factor's share [m, r] of each series' variance, averaged over the dates and some of the draws."""
    totals = []
    count = 0
    for loadings, g, h in spans:
        assert h is not None
        draws = _spaced(len(g), _SHARE_DRAWS)
        for draw in draws:
            squares = loadings[draw] ** 2
            factor_variances = np.exp(g[draw], dtype=float)
            variances = squares @ factor_variances + np.exp(h[draw], dtype=float)
            totals.append(squares * (1 / variances @ factor_variances.T))
        count += len(draws) * g.shape[-1]
    return np.sum(totals, axis=0) / count


class Leftover(NamedTuple):
    """The strongest common pattern that the factors leave in the standardised residuals.

    Attributes:
        strength: The largest eigenvalue of the matrix of the residuals' pairwise correlation scores.
        chance: The highest `strength` that independent residuals are likely to give.
        series: The series' positions [m], sorted from the largest weight in the pattern to the smallest.
    """

    strength: float
    chance: float
    series: np.ndarray


def leftover(fitted: FactorDraws) -> Leftover:
    """Return the strongest common pattern in the residuals, which is evidence for one more factor.

    Each pair of series gets a score: the correlation of their standardised residuals, divided by its standard error. If
    the model is right, one draw's residuals are independent, and the largest eigenvalue of the scores stays near the
    edge of the Marchenko-Pastur law. The median over a few draws is steadier than one draw.
    """
    y = fitted.panel.before_updates().values.T
    loadings, f, h = map(fitted.kept, ("loadings", "f", "h"))
    constants = fitted.kept("constant") if "constant" in fitted.draws else np.zeros(loadings.shape[:2])
    strengths = []
    parts = []
    for draw in _spaced(len(h), _RESIDUAL_DRAWS):
        errors = np.nan_to_num((y - constants[draw, :, None] - loadings[draw] @ f[draw]) * np.exp(-h[draw] / 2))
        scores = errors @ errors.T / np.sqrt(np.maximum(errors**2 @ errors.T**2, np.finfo(float).tiny))
        np.fill_diagonal(scores, 0)
        values, vectors = np.linalg.eigh(scores)
        strengths.append(values[-1])
        parts.append(vectors[:, -1] ** 2)
    mean_dates = np.mean(np.sum(~np.isnan(y), axis=1))
    edge = 2 * math.sqrt(len(y)) + len(y) / math.sqrt(mean_dates)
    return Leftover(float(np.median(strengths)), edge + _MARGIN, np.argsort(-np.mean(parts, axis=0)))
