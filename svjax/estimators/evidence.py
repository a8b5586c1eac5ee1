"""The marginal likelihood, by importance sampling over the parameters.

Laplace's approximation to the likelihood is cheap, and its error is a smooth function of the parameters.
So it is integrated at many points with a fit to that error added. The exact likelihood is needed only at a few
posterior draws: to make the fit, and to correct for what it leaves.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy.special import gammaln, logsumexp

from svjax.compilation import jit
from svjax.estimators import grids
from svjax.estimators.laplace import approximate_density
from svjax.model import Params
from svjax.model.coordinates import Level, from_coordinates, to_coordinates
from svjax.model.data import Data
from svjax.model.space import Space

_POINTS, _DEGREES_OF_FREEDOM = 1500, 4
_ANCHORS_PER_TERM, _MOST_ANCHORS, _WANTED_ERROR = 3, 200, 0.025


@partial(jit, quick=True)
def _place(space: Space, level: Level, values: dict[str, Array]) -> tuple[Array, Array, Params]:
    """Each draw's coordinates, its log prior density in them, and its parameters."""

    def place(values: dict[str, Array]) -> tuple[Array, Array, Params]:
        position = to_coordinates(space, space.free, values, level)
        log_jacobian = from_coordinates(space, space.free, position, level)[1]
        return position, space.log_prior(values) + log_jacobian, space.params(values)

    return jax.vmap(place)(values)


def _propose(positions: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draws from a Student-t fit to the positions, and their log densities."""
    size, df = positions.shape[1], _DEGREES_OF_FREEDOM
    root = np.linalg.cholesky(np.atleast_2d(np.cov(positions.T)))
    standard = generator.standard_normal((_POINTS, size)) * np.sqrt(df / generator.chisquare(df, (_POINTS, 1)))
    constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * np.log(df * np.pi) - np.log(np.diag(root)).sum()
    return positions.mean(axis=0) + standard @ root.T, constant - (df + size) / 2 * np.log1p((standard**2).sum(1) / df)


def _powers(positions: np.ndarray, curved: bool) -> np.ndarray:
    """The terms of a linear function, or of a quadratic one."""
    linear = np.column_stack([np.ones(len(positions)), positions])
    left, right = np.triu_indices(linear.shape[1])
    return linear[:, left] * linear[:, right] if curved else linear


def _log_mean(log_values: np.ndarray, spent: int = 1) -> tuple[float, float]:
    """The log of a mean of exponentials, and its standard error after `spent` degrees of freedom."""
    mean = logsumexp(log_values) - np.log(len(log_values))
    return mean, np.exp(log_values - mean).std() / np.sqrt(len(log_values) - spent)


def log_evidence(
    space: Space, data: Data, draws: dict[str, np.ndarray], path: np.ndarray, generator: np.random.Generator
) -> tuple[float, float]:
    """The log evidence under the priors as they stand, and its standard error. `path` is roughly the mean of h."""
    observed = ~np.isnan(data.y)
    level = Level(path[observed].mean(), np.float64(observed.sum()))
    positions, log_priors, params = jax.device_get(_place(space, level, {name: draws[name] for name in space.free}))
    points, log_proposal = _propose(positions, generator)
    log_weights = np.nan_to_num(approximate_density(space, data, level, points, path) - log_proposal, nan=-np.inf)

    def at(number: Any) -> Params:
        return jax.tree.map(lambda leaf: leaf[number], params)

    order, terms, gaps = generator.permutation(len(positions))[:_MOST_ANCHORS], positions.shape[1] + 1, np.zeros(0)
    widest = max(order[: _ANCHORS_PER_TERM * terms], key=lambda number: grids.points_needed(at(number), data))
    size = grids.size_for(grids.ROUGH_SHARE * grids.points_needed(at(widest), data))
    grid_error = grids.verified_loglik(at(widest), data, (size, grids.loglik(size, at(widest), data))).change
    while True:
        new = order[len(gaps) : max(2 * len(gaps), _ANCHORS_PER_TERM * terms)]
        exact = log_priors[new] + [grids.loglik(size, at(number), data) for number in new]
        gaps = np.append(gaps, exact - approximate_density(space, data, level, positions[new], path))
        curved = len(gaps) >= _ANCHORS_PER_TERM * terms * (terms + 1) / 2
        anchors, elsewhere = (_powers(part - positions[0], curved) for part in (positions[order[: len(gaps)]], points))
        slope = np.linalg.lstsq(anchors, gaps)[0]
        correction, correction_error = _log_mean(anchors @ slope - gaps, spent=len(slope))
        if correction_error < _WANTED_ERROR or len(gaps) == len(order):
            # Far from the anchors the fit means nothing, and must not outweigh the density's fall.
            spread = 2 * np.ptp(gaps)
            value, error = _log_mean(log_weights + np.clip(elsewhere @ slope, gaps.min() - spread, gaps.max() + spread))
            return float(value - correction), float(np.linalg.norm([error, correction_error, grid_error]))
