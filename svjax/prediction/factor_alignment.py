"""Give every draw's factors the same order and signs. The likelihood can't tell them, so no covariance changes."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from svjax.prediction.factor_draws import FactorDraws
from svjax.runtime.protocol import Arrays

_ROUNDS = 3
_SIGNED = ("loadings", "factor_rho", "f", "last_f", "last_factor_z")


def _matches(draws: np.ndarray, reference: np.ndarray, alike: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order and signs [N, r] that bring loadings [N, m, r] nearest to the reference. Only `alike` factors swap."""
    products = reference.T @ draws
    order = np.array([linear_sum_assignment(cost)[1] for cost in np.where(alike, -np.abs(products), np.inf)])
    return order, np.where(np.take_along_axis(products, order[..., None], 2)[..., 0] < 0, -1, 1)


def _relabelling(loadings: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order and signs [N, r] for standardised loadings: the strongest factor first, each with a positive sum."""
    alike, reference = (free[:, :, None] == free[:, None, :]).all(axis=0), loadings[-1]
    for _ in range(_ROUNDS):
        order, signs = _matches(loadings, reference, alike)
        reference = np.mean(np.take_along_axis(loadings, order[:, None], 2) * signs[:, None], axis=0)
    ranking = np.arange(len(alike))
    for group in map(np.flatnonzero, alike):
        ranking[group] = group[np.argsort(-np.sum(reference[:, group] ** 2, axis=0))]
    return order[:, ranking], (signs * np.where(reference.sum(axis=0) < 0, -1, 1))[:, ranking]


def aligned(fitted: FactorDraws) -> FactorDraws:
    """The same draws, relabelled."""
    panel, typical = fitted.panel, fitted.covariance_at("mean")
    standardised = typical.root / np.sqrt(typical.variances())[..., None]
    labels = _relabelling(standardised, panel.model.free_loadings(panel.names))
    order, signs = (part.reshape(*fitted.shape, -1) for part in labels)

    def relabelled(arrays: Arrays, factor_axis: int, stride: int = 1) -> Arrays:
        found = dict(arrays)
        for name, values in arrays.items():
            if name == "loadings" or "factor_" in name or name.rpartition("_")[2] in ("f", "g"):
                others = tuple(axis for axis in range(2, values.ndim) if axis != factor_axis % values.ndim)
                places, flips = (np.expand_dims(part[:, ::stride], others) for part in (order, signs))
                found[name] = np.take_along_axis(values, places, factor_axis)
                found[name] *= flips if name in _SIGNED else 1
        return found

    draws, figures = relabelled(fitted.draws, -1), relabelled(fitted.figures, -1)
    return replace(fitted, draws=draws, figures=figures, paths=relabelled(fitted.paths, 2, fitted.path_stride))
