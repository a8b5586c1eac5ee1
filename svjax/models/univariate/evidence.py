"""The marginal likelihood, by importance sampling over the parameters.

Laplace's approximation to the likelihood is cheap, and its error is a smooth function of the parameters.
So it is integrated at many points with a fit to that error added. The exact likelihood is needed only at a few
posterior draws: to make the fit, and to correct for what it leaves.
"""

import math
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.special import gammaln, logsumexp

from svjax.errors import InputError
from svjax.kernels.quadrature import Extent
from svjax.models.univariate.draws import PosteriorDraws
from svjax.models.univariate.estimators import grids, laplace
from svjax.runtime.programs import program
from svjax.runtime.seeds import seed_words
from svjax.volatility import Params
from svjax.volatility.coordinates import Level, from_coordinates, level_of, to_coordinates
from svjax.volatility.data import Data
from svjax.volatility.priors import log_mass
from svjax.volatility.space import ParameterSpace

# The proposal's points are taken in batches, until their error is small enough.
_BATCH, _MOST_POINTS, _DEGREES_OF_FREEDOM, _WANTED_SAMPLING_ERROR = 128, 1536, 7, 0.02
# Anchors are the posterior draws that get the exact likelihood.
_MOST_ANCHORS, _WANTED_FIT_ERROR = 200, 0.025
_FEWEST_DRAWS_PER_PARAMETER = 20
_GRID_SHARE = 0.5  # Of the points that a full grid needs at the most demanding anchor.
_LAPLACE_NOISE = 10.0  # A loose bound. The noise itself is near 0.002, and the fit's error includes it.


@program(effort="none")
def _place(space: ParameterSpace, level: Level, values: dict[str, Array]) -> tuple[Array, Array, Params]:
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
    standard = generator.standard_normal((_MOST_POINTS, size)) * np.sqrt(
        df / generator.chisquare(df, (_MOST_POINTS, 1))
    )
    constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * np.log(df * np.pi) - np.log(np.diag(root)).sum()
    return positions.mean(axis=0) + standard @ root.T, constant - (df + size) / 2 * np.log1p((standard**2).sum(1) / df)


def _powers(positions: np.ndarray, curved: bool) -> np.ndarray:
    """The terms of a linear function, or of a quadratic one."""
    linear = np.column_stack([np.ones(len(positions)), positions])
    left, right = np.triu_indices(linear.shape[1])
    return linear[:, left] * linear[:, right] if curved else linear


def _log_mean(log_values: np.ndarray, terms: int = 1) -> tuple[float, float]:
    """The log of a mean of exponentials, and its standard error if so many terms were fitted to the values."""
    count = len(log_values)
    mean = logsumexp(log_values) - np.log(count)
    inflation = (count - 2) / (count - terms - 1)  # For the error of the fitted slopes.
    return mean, np.exp(log_values - mean).std() * np.sqrt(inflation / (count - terms))


class _ExactLikelihood:
    """The exact log-likelihood at draws of the parameters, on the least grid that serves the first few."""

    def __init__(self, draws: Params, data: Data, path: np.ndarray, first: int) -> None:
        self._draws, self._data, self._path = draws, data, path
        self._extent, self.at = cache(self._find_extent), cache(self._evaluate)
        widest = max(range(first), key=lambda number: grids.points_needed(self._extent(number)))
        self._size = grids.size_for(_GRID_SHARE * grids.points_needed(self._extent(widest)))
        coarse = self._size, self.at(widest)
        self.error = grids.verified_loglik(self._params(widest), data, coarse, _WANTED_FIT_ERROR).loglik - coarse[1]

    def _params(self, number: int) -> Params:
        return jax.tree.map(lambda leaf: leaf[number], self._draws)

    def _find_extent(self, number: int) -> Extent:
        return laplace.fit_path(self._params(number), self._data, path=self._path).extent

    def _evaluate(self, number: int) -> float:
        return grids.loglik(self._size, self._extent(number), self._params(number), self._data)


class _GapFit(NamedTuple):
    """A polynomial fit to the exact log density less Laplace's, and the log mean of what it overshoots by."""

    origin: np.ndarray
    slope: np.ndarray
    curved: bool
    limits: tuple[float, float]
    overshoot: float
    error: float

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        return np.clip(_powers(positions - self.origin, self.curved) @ self.slope, *self.limits)


def _fit_gap(anchors: np.ndarray, gaps: np.ndarray, curved: bool) -> _GapFit:
    terms = _powers(anchors - anchors[0], curved)
    slope = np.linalg.lstsq(terms, gaps)[0]
    # Far from the anchors the fit means nothing, and must not outweigh the density's fall.
    limits = gaps.min() - 2 * np.ptp(gaps), gaps.max() + 2 * np.ptp(gaps)
    return _GapFit(anchors[0], slope, curved, limits, *_log_mean(terms @ slope - gaps, len(slope)))


def _integrate(
    space: ParameterSpace, data: Data, draws: dict[str, np.ndarray], path: np.ndarray, generator: np.random.Generator
) -> tuple[float, float]:
    """The log evidence under the priors as they stand, and its standard error. `path` is roughly the mean of g."""
    level, order = level_of(path, data), generator.permutation(len(draws[space.free[0]]))
    shuffled = {name: draws[name][order] for name in space.free}
    positions, log_priors, params = jax.device_get(_place(space, level, shuffled))

    def approximate(points: np.ndarray) -> np.ndarray:
        return laplace.log_densities(space, data, level, points, path, _LAPLACE_NOISE)[0]

    linear, quadratic = (_powers(positions[:1], curved).size for curved in (False, True))
    count, enough_to_curve = 3 * linear, 3 * quadratic // 2 + 4
    most = min(len(positions), max(_MOST_ANCHORS, count))
    exact, gaps = _ExactLikelihood(params, data, path, count), np.zeros(0)
    while True:
        new = np.arange(len(gaps), count)
        gaps = np.append(gaps, log_priors[new] + [exact.at(number) for number in new] - approximate(positions[new]))
        if not np.isfinite(gaps).all():
            return math.nan, math.nan
        fit = _fit_gap(positions[:count], gaps, curved=count >= enough_to_curve)
        if fit.error < _WANTED_FIT_ERROR or count == most:
            break
        count = min(2 * count, most, most if fit.curved else enough_to_curve)

    (points, log_proposal), log_weights = _propose(positions, generator), np.zeros(0)
    for end in range(3 * _BATCH, _MOST_POINTS + 1, _BATCH):
        batch = slice(len(log_weights), end)
        new = approximate(points[batch]) + fit(points[batch]) - log_proposal[batch]
        value, error = _log_mean(log_weights := np.append(log_weights, np.nan_to_num(new, nan=-np.inf)))
        if error < _WANTED_SAMPLING_ERROR:
            break
    return float(value - fit.overshoot), math.hypot(error, fit.error, exact.error)


def log_evidence(posterior: PosteriorDraws, seed: int) -> tuple[float, float]:
    """The log evidence, with each prior normalised on its parameter's domain, and its standard error."""
    space, data = posterior.space(), posterior.observations.padded
    if not space.free:
        return grids.verified_loglik(posterior.point, data)[:2]
    draws = {name: values.ravel() for name, values in posterior.draws.items()}
    if len(np.unique(draws[space.free[0]])) < _FEWEST_DRAWS_PER_PARAMETER * len(space.free):
        raise InputError("There are too few distinct draws to estimate the evidence. Raise draws.")
    cut = sum(log_mass(name, space.layout.domain(name), prior) for name, prior in posterior.free_priors().items())
    path = posterior.mean_log_variance
    path = np.pad(path, (0, len(data.y) - len(path)), "edge")
    value, error = _integrate(space, data, draws, path, np.random.default_rng(seed_words(seed)))
    if not math.isfinite(value):
        raise InputError("The likelihood isn't finite at some of the draws, so there is no evidence. Check the fit.")
    return value - cut, error
