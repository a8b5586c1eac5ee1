"""What the factors explain, and what they leave: the evidence on how many there should be."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from svjax.core.joint.covariances import CovariancePaths
from svjax.models.factor.draws import FactorDraws

_SHARE_DRAWS = 100
_RESIDUAL_DRAWS = 9
# In standard deviations of one pair's score. Independent residuals pass the edge by so much in under 1 table in 100.
_MARGIN = 1.5


def _spaced(available: int, wanted: int) -> np.ndarray:
    """Return the numbers of up to `wanted` draws, evenly spaced among those `available`."""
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
    """The strongest pattern that the factors leave in the standardised residuals.

    Attributes:
        strength: The pattern's score.
        chance: The highest score that independent residuals are likely to give.
        series: The series' positions [m], from the one with the largest part in the pattern down.
    """

    strength: float
    chance: float
    series: np.ndarray


def leftover(fitted: FactorDraws) -> Leftover:
    """Find the largest eigenvalue of the residuals' correlations, each of which is in its own standard errors.

    If the model is right, one draw's standardised residuals are independent, and that eigenvalue stays near the edge of
    Marchenko and Pastur's law. The median of a few draws is steadier than one.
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
