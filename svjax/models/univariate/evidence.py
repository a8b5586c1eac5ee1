"""The marginal likelihood, or evidence, by importance sampling over the parameters.

Laplace's approximation to the likelihood is cheap, and its error, the "gap", is a smooth function of the parameters. So
the importance sampler uses that approximation plus a polynomial fit to the gap. The exact likelihood is needed only at
a few posterior draws, the "anchors", which serve to fit the polynomial and to correct for its remaining error.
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
from svjax.messages import Option
from svjax.models.univariate.draws import PosteriorDraws
from svjax.models.univariate.estimators import grids, laplace
from svjax.models.univariate.estimators.differences import Surface
from svjax.runtime.programs import program
from svjax.runtime.seeds import seed_words
from svjax.volatility import Params
from svjax.volatility.coordinates import Level, from_coordinates, level_of, to_coordinates
from svjax.volatility.data import Data
from svjax.volatility.priors import log_mass
from svjax.volatility.space import ParameterSpace

# The proposal's points are taken in batches, until their error is small enough.
_BATCH = 128
_FEWEST_POINTS = 3 * _BATCH
_MOST_POINTS = 12 * _BATCH
_WANTED_SAMPLING_ERROR = 0.02
_DEGREES_OF_FREEDOM = 7
# Anchors are added until the error of the gap's fit is small enough.
_MOST_ANCHORS = 200
_WANTED_FIT_ERROR = 0.025
_FEWEST_DRAWS_PER_PARAMETER = 20
_GRID_SHARE = 0.5  # The grid has this share of the points that a full one needs at the most demanding anchor.
_LAPLACE_NOISE = 10.0  # A loose bound. The noise itself is near 0.002, and the fit's error includes it.


@program(effort="none")
def _place(space: ParameterSpace, level: Level, values: dict[str, Array]) -> tuple[Array, Array, Params]:
    """Return each draw's position [N, D], its log prior density [N] in those coordinates, and its parameters."""

    def place(values: dict[str, Array]) -> tuple[Array, Array, Params]:
        position = to_coordinates(space, space.free, values, level)
        log_jacobian = from_coordinates(space, space.free, position, level)[1]
        return position, space.log_prior(values) + log_jacobian, space.params(values)

    return jax.vmap(place)(values)


def _propose(positions: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw points from a Student-t law that is fitted to the positions [N, D], and return their log densities too."""
    size = positions.shape[1]
    df = _DEGREES_OF_FREEDOM
    root = np.linalg.cholesky(np.atleast_2d(np.cov(positions.T)))
    normal = generator.standard_normal((_MOST_POINTS, size))
    standard = normal * np.sqrt(df / generator.chisquare(df, (_MOST_POINTS, 1)))
    constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * np.log(df * np.pi) - np.log(np.diag(root)).sum()
    log_densities = constant - (df + size) / 2 * np.log1p((standard**2).sum(1) / df)
    return positions.mean(axis=0) + standard @ root.T, log_densities


def _monomials(positions: np.ndarray, quadratic: bool) -> np.ndarray:
    """Return the terms [N, terms] of a linear function of the positions, or of a quadratic one."""
    linear = np.column_stack([np.ones(len(positions)), positions])
    left, right = np.triu_indices(linear.shape[1])
    return linear[:, left] * linear[:, right] if quadratic else linear


def _log_mean(log_values: np.ndarray, terms: int = 1) -> tuple[float, float]:
    """Return the log of a mean of exponentials, and its standard error after `terms` coefficients were fitted."""
    count = len(log_values)
    mean = logsumexp(log_values) - np.log(count)
    inflation = (count - 2) / (count - terms - 1)  # For the error of the fitted slopes.
    return mean, np.exp(log_values - mean).std() * np.sqrt(inflation / (count - terms))


class _ExactLikelihood:
    """The exact log-likelihood at draws of the parameters, on the smallest grid that serves the `first` few.

    Attributes:
        at: Takes a draw's number, and returns its log-likelihood.
        error: How far a finer grid moves the log-likelihood of the most demanding of those first draws.
    """

    def __init__(self, draws: Params, data: Data, path: np.ndarray, first: int) -> None:
        self._draws = draws
        self._data = data
        self._path = path
        self._extent = cache(self._find_extent)
        self.at = cache(self._evaluate)
        widest = max(range(first), key=lambda number: grids.points_needed(self._extent(number)))
        self._size = grids.size_for(_GRID_SHARE * grids.points_needed(self._extent(widest)))
        coarse = self.at(widest)
        refined = grids.verified_loglik(self._params(widest), data, (self._size, coarse), _WANTED_FIT_ERROR)
        self.error = refined.loglik - coarse

    def _params(self, number: int) -> Params:
        return jax.tree.map(lambda leaf: leaf[number], self._draws)

    def _find_extent(self, number: int) -> Extent:
        return laplace.fit_path(self._params(number), self._data, path=self._path).extent

    def _evaluate(self, number: int) -> float:
        return grids.loglik(self._size, self._extent(number), self._params(number), self._data)


class _GapFit(NamedTuple):
    """A polynomial fit to the gap, which is the exact log density less Laplace's.

    Attributes:
        origin, slope, quadratic: The polynomial's centre, its coefficients, and whether it has squares.
        limits: The least and the greatest value that the fit may take.
        overshoot: The log mean of the fitted density over the exact one, at the anchors.
        error: The standard error of the overshoot.
    """

    origin: np.ndarray
    slope: np.ndarray
    quadratic: bool
    limits: tuple[float, float]
    overshoot: float
    error: float

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        return np.clip(_monomials(positions - self.origin, self.quadratic) @ self.slope, *self.limits)


def _fit_gap(anchors: np.ndarray, gaps: np.ndarray, quadratic: bool) -> _GapFit:
    """Fit a polynomial to the gaps [N] at the anchors [N, D], by least squares."""
    terms = _monomials(anchors - anchors[0], quadratic)
    slope = np.linalg.lstsq(terms, gaps)[0]
    # Far from the anchors the fit means nothing, and must not outweigh the density's fall.
    limits = gaps.min() - 2 * np.ptp(gaps), gaps.max() + 2 * np.ptp(gaps)
    return _GapFit(anchors[0], slope, quadratic, limits, *_log_mean(terms @ slope - gaps, len(slope)))


def _anchor(
    positions: np.ndarray, log_priors: np.ndarray, params: Params, data: Data, path: np.ndarray, approximate: Surface
) -> tuple[_GapFit, float] | None:
    """Fit the gap at more and more of the posterior draws, until the fit is good enough.

    Returns:
        The fit and the error of the exact likelihood's grid, or None if a gap isn't finite.
    """
    linear_terms = _monomials(positions[:1], quadratic=False).size
    quadratic_terms = _monomials(positions[:1], quadratic=True).size
    count = 3 * linear_terms
    enough_for_quadratic = 3 * quadratic_terms // 2 + 4
    most = min(len(positions), max(_MOST_ANCHORS, count))
    exact = _ExactLikelihood(params, data, path, count)
    gaps = np.zeros(0)
    while True:
        new = np.arange(len(gaps), count)
        gaps = np.append(gaps, log_priors[new] + [exact.at(number) for number in new] - approximate(positions[new]))
        if not np.isfinite(gaps).all():
            return None
        fit = _fit_gap(positions[:count], gaps, quadratic=count >= enough_for_quadratic)
        if fit.error < _WANTED_FIT_ERROR or count == most:
            return fit, exact.error
        count = min(2 * count, most, most if fit.quadratic else enough_for_quadratic)


def _importance_sample(
    log_density: Surface, positions: np.ndarray, generator: np.random.Generator
) -> tuple[float, float]:
    """Return the log integral of a density and its standard error, from a proposal fitted to its draws [N, D]."""
    points, log_proposal = _propose(positions, generator)
    log_weights = np.zeros(0)
    for end in range(_FEWEST_POINTS, _MOST_POINTS + 1, _BATCH):
        batch = slice(len(log_weights), end)
        new = log_density(points[batch]) - log_proposal[batch]
        log_weights = np.append(log_weights, np.nan_to_num(new, nan=-np.inf))
        value, error = _log_mean(log_weights)
        if error < _WANTED_SAMPLING_ERROR:
            break
    return value, error


def _integrate(
    space: ParameterSpace, data: Data, draws: dict[str, np.ndarray], path: np.ndarray, generator: np.random.Generator
) -> tuple[float, float]:
    """Return the log evidence before the priors are normalised, and its standard error.

    `path` [T] is roughly the posterior mean of the log variance g.
    """
    level = level_of(path, data)
    order = generator.permutation(len(draws[space.free[0]]))
    shuffled = {name: draws[name][order] for name in space.free}
    positions, log_priors, params = jax.device_get(_place(space, level, shuffled))

    def approximate(points: np.ndarray) -> np.ndarray:
        return laplace.log_densities(space, data, level, points, path, _LAPLACE_NOISE)[0]

    anchored = _anchor(positions, log_priors, params, data, path, approximate)
    if anchored is None:
        return math.nan, math.nan
    gap, grid_error = anchored
    value, sampling_error = _importance_sample(lambda points: approximate(points) + gap(points), positions, generator)
    return float(value - gap.overshoot), math.hypot(sampling_error, gap.error, grid_error)


def log_evidence(posterior: PosteriorDraws, seed: int) -> tuple[float, float]:
    """Return the log evidence, with each prior normalised on its parameter's domain, and its standard error."""
    space = posterior.space()
    data = posterior.observations.padded
    if not space.free:
        return grids.verified_loglik(posterior.point, data)[:2]
    draws = {name: values.ravel() for name, values in posterior.draws.items()}
    if len(np.unique(draws[space.free[0]])) < _FEWEST_DRAWS_PER_PARAMETER * len(space.free):
        raise InputError("There are too few distinct draws to estimate the evidence. Raise ", Option("draws"), ".")
    priors = posterior.free_priors()
    log_prior_mass = sum(log_mass(name, space.layout.domain(name), prior) for name, prior in priors.items())
    path = posterior.mean_log_variance
    path = np.pad(path, (0, len(data.y) - len(path)), "edge")
    value, error = _integrate(space, data, draws, path, np.random.default_rng(seed_words(seed)))
    if not math.isfinite(value):
        raise InputError("The likelihood isn't finite at some of the draws, so there is no evidence. Check the fit.")
    return value - log_prior_mass, error
