"""A rough fit of the table, around which chains start."""

from typing import Any, NamedTuple

import numpy as np

from svjax.models.factor.sampler.problem import Problem

_EM_ITERATIONS = 100
# A series' own term keeps at least this share of its variance.
_LEAST_OWN_SHARE = 0.02
# Values are clipped at this many standard deviations.
_MOST_DEVIATIONS = 4.0


class Centre(NamedTuple):
    """The centre of the chains' starts: coefficients [m, k], and a log variance [m] for each series' own term."""

    coefficients: Any
    levels: Any


def _factor_analysis(y: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit loadings [m, r] and own variances [m] to standardised series [m, T], by EM from the principal components."""
    count, factors = free.shape
    length = y.shape[1]
    vectors, values, _ = np.linalg.svd(y, full_matrices=False)
    loadings = np.full(free.shape, 0.01)  # EM would never move a factor's loadings from zero.
    loadings[:, : len(values)] = (vectors * values)[:, :factors] / np.sqrt(length)
    own = np.full(count, 0.5)
    total = np.mean(y**2, axis=1)
    loadings = np.where(free, loadings, 0)
    for _ in range(_EM_ITERATIONS):
        weighted = loadings / own[:, None]
        spread = np.linalg.inv(np.eye(factors) + loadings.T @ weighted)
        f = spread @ weighted.T @ y
        moments = spread + f @ f.T / length
        cross = np.where(free, y @ f.T / length, 0)
        systems = np.where(free[:, :, None] & free[:, None], moments, np.eye(factors))
        loadings = np.linalg.solve(systems, cross[..., None])[..., 0]
        own = np.maximum(total - np.sum(loadings * cross, axis=1), _LEAST_OWN_SHARE * total)
    return loadings, own


def rough_fit(problem: Problem) -> Centre:
    """Fit a factor analysis with constant variances to the table, in which extreme dates count for less."""
    observed = ~np.isnan(problem.y)
    means = np.nanmean(problem.y, axis=1) if problem.has_constant else np.zeros(len(problem.y))
    y = np.clip(
        np.nan_to_num((problem.y - means[:, None]) / problem.scale[:, None]), -_MOST_DEVIATIONS, _MOST_DEVIATIONS
    )
    size = np.sqrt(np.mean(y**2, axis=1))
    loadings, own = _factor_analysis(y / size[:, None], problem.free[:, : problem.factors])
    scale = problem.scale * size / np.sqrt(observed.mean(axis=1))
    coefficients = loadings * scale[:, None]
    if problem.has_constant:
        coefficients = np.column_stack([coefficients, means])
    return Centre(coefficients, np.log(own * scale**2))
