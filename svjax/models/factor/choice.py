"""What the factors explain, and what they leave: the evidence on how many there should be."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from svjax.core.joint.covariances import CovariancePaths
from svjax.models.factor.draws import FactorDraws

_SHARE_DRAWS, _RESIDUAL_DRAWS = 100, 9
# In standard deviations of one pair's score. Independent residuals pass the edge by so much in under 1 table in 100.
_MARGIN = 1.5


def _spaced(available: int, wanted: int) -> np.ndarray:
    return np.unique(np.linspace(0, available - 1, wanted).astype(int))


def mean_shares(spans: Iterable[CovariancePaths]) -> np.ndarray:
    """Each factor's share [m, r] of each series' variance, averaged over the dates and over some of the draws."""
    totals, count = [], 0
    for loadings, g, h in spans:
        assert h is not None
        for draw in (draws := _spaced(len(g), _SHARE_DRAWS)):
            squares, common = loadings[draw] ** 2, np.exp(g[draw], dtype=float)
            totals.append(squares * (1 / (squares @ common + np.exp(h[draw], dtype=float)) @ common.T))
        count += len(draws) * g.shape[-1]
    return np.sum(totals, axis=0) / count


class Leftover(NamedTuple):
    """The strongest pattern in the standardised residuals, against chance, and the series [m] by their part in it."""

    strength: float
    chance: float
    series: np.ndarray


def leftover(fitted: FactorDraws) -> Leftover:
    """The largest eigenvalue of the residuals' correlations, each in its own standard errors.

    If the model is right, one draw's standardised residuals are independent, and that eigenvalue stays near the edge of
    Marchenko and Pastur's law. The median of a few draws is steadier than one.
    """
    y, strengths, parts = fitted.panel.before_updates().values.T, [], []
    loadings, f, h = map(fitted.kept, ("loadings", "f", "h"))
    constants = fitted.kept("constant") if "constant" in fitted.draws else np.zeros(loadings.shape[:2])
    for draw in _spaced(len(h), _RESIDUAL_DRAWS):
        errors = np.nan_to_num((y - constants[draw, :, None] - loadings[draw] @ f[draw]) * np.exp(-h[draw] / 2))
        scores = errors @ errors.T / np.sqrt(np.maximum(errors**2 @ errors.T**2, np.finfo(float).tiny))
        np.fill_diagonal(scores, 0)
        values, vectors = np.linalg.eigh(scores)
        strengths.append(values[-1])
        parts.append(vectors[:, -1] ** 2)
    edge = 2 * math.sqrt(len(y)) + len(y) / math.sqrt(np.mean(np.sum(~np.isnan(y), axis=1)))
    return Leftover(float(np.median(strengths)), edge + _MARGIN, np.argsort(-np.mean(parts, axis=0)))
