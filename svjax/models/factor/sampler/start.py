"""A rough fit of the table, around which chains start."""

from typing import Any, NamedTuple

import numpy as np

from svjax.models.factor.sampler.problem import Problem

_ITERATIONS, _LEAST_SHARE, _CLIP = 100, 0.02, 4.0


class Centre(NamedTuple):
    """Coefficients [m, k], and a constant log variance [m] for each series' own term."""

    coefficients: Any
    levels: Any


def _factor_analysis(y: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Loadings [m, r] and own variances [m] of standardised series [m, T], by EM from the principal components."""
    (count, factors), length = free.shape, y.shape[1]
    vectors, values, _ = np.linalg.svd(y, full_matrices=False)
    loadings = np.full(free.shape, 0.01)
    loadings[:, : len(values)] = (vectors * values)[:, :factors] / np.sqrt(length)
    own, total = np.full(count, 0.5), np.mean(y**2, axis=1)
    loadings = np.where(free, loadings, 0)
    for _ in range(_ITERATIONS):
        weighted = loadings / own[:, None]
        spread = np.linalg.inv(np.eye(factors) + loadings.T @ weighted)
        f = spread @ weighted.T @ y
        moments, cross = spread + f @ f.T / length, np.where(free, y @ f.T / length, 0)
        systems = np.where(free[:, :, None] & free[:, None], moments, np.eye(factors))
        loadings = np.linalg.solve(systems, cross[..., None])[..., 0]
        own = np.maximum(total - np.sum(loadings * cross, axis=1), _LEAST_SHARE * total)
    return loadings, own


def rough_fit(problem: Problem) -> Centre:
    """A factor analysis with constant variances, in which extreme dates count for less."""
    observed = ~np.isnan(problem.y)
    means = np.nanmean(problem.y, axis=1) * problem.has_constant
    y = np.clip(np.nan_to_num((problem.y - means[:, None]) / problem.scale[:, None]), -_CLIP, _CLIP)
    size = np.sqrt(np.mean(y**2, axis=1))
    loadings, own = _factor_analysis(y / size[:, None], problem.free[:, : problem.factors])
    scale = problem.scale * size / np.sqrt(observed.mean(axis=1))
    coefficients = np.column_stack([loadings * scale[:, None]] + [means] * problem.has_constant)
    return Centre(coefficients, np.log(own * scale**2))
