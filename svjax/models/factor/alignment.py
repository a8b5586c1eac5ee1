"""Relabel the factors so that they have the same order and signs in every draw.

The likelihood is invariant to such relabelling, so no covariance changes.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from svjax.models.factor.choice import mean_shares
from svjax.models.factor.draws import FactorDraws
from svjax.runtime.protocol import Arrays

_ROUNDS = 3  # How often the draws are matched to their own mean.
# The arrays that change their sign with a factor.
_SIGNED = ("loadings", "factor_rho", "f", "last_f", "last_factor_z")


def _matches(draws: np.ndarray, reference: np.ndarray, alike: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order and signs [N, r] that bring loadings [N, m, r] nearest to the reference [m, r].

    Two factors may swap only if they are `alike` [r, r], which means that they have the same zero loadings.
    """
    products = reference.T @ draws
    order = np.array([linear_sum_assignment(cost)[1] for cost in np.where(alike, -np.abs(products), np.inf)])
    matched = np.take_along_axis(products, order[..., None], 2)[..., 0]
    return order, np.where(matched < 0, -1, 1)


def _has_factor_axis(name: str) -> bool:
    """Tell whether the array of this name has an entry for each factor."""
    return name == "loadings" or "factor_" in name or name.rpartition("_")[2] in ("f", "g")


def _relabelled(fitted: FactorDraws, order: np.ndarray, signs: np.ndarray) -> FactorDraws:
    """Return the draws with their factors in these orders and with these signs, each [N, r]."""
    order, signs = (part.reshape(*fitted.shape, -1) for part in (order, signs))

    def changed(arrays: Arrays, factor_axis: int, stride: int = 1) -> Arrays:
        found = dict(arrays)
        for name, values in arrays.items():
            if _has_factor_axis(name):
                others = tuple(axis for axis in range(2, values.ndim) if axis != factor_axis % values.ndim)
                places, flips = (np.expand_dims(part[:, ::stride], others) for part in (order, signs))
                found[name] = np.take_along_axis(values, places, factor_axis)
                if name in _SIGNED:
                    found[name] *= flips
        return found

    paths = changed(fitted.paths, 2, fitted.path_stride)
    return replace(fitted, draws=changed(fitted.draws, -1), figures=changed(fitted.figures, -1), paths=paths)


def _common_labels(fitted: FactorDraws, alike: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order and signs [N, r] of each draw's factors that make the standardised loadings agree.

    The signs give each factor's mean standardised loadings a positive sum.
    """
    typical = fitted.covariance_at("mean")
    loadings = typical.root / np.sqrt(typical.variances())[..., None]
    reference = loadings[-1]
    for _ in range(_ROUNDS):
        order, signs = _matches(loadings, reference, alike)
        reference = np.mean(np.take_along_axis(loadings, order[:, None], 2) * signs[:, None], axis=0)
    return order, signs * np.where(reference.sum(axis=0) < 0, -1, 1)


def aligned(fitted: FactorDraws) -> FactorDraws:
    """Return the draws with common labels. The factor that explains most comes first, as far as zero loadings allow."""
    free = fitted.panel.model.free_loadings(fitted.panel.names)
    alike = (free[:, :, None] == free[:, None, :]).all(axis=0)
    order, signs = _common_labels(fitted, alike)
    shares = mean_shares(_relabelled(fitted, order, signs).covariance_paths()).sum(axis=0)
    ranking = np.arange(len(alike))
    for group in map(np.flatnonzero, alike):
        ranking[group] = group[np.argsort(-shares[group])]
    return _relabelled(fitted, order[:, ranking], signs[:, ranking])
