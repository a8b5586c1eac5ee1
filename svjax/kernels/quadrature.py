"""The exact filter and smoother, by quadrature over a state that is one number.

Each date has a uniform grid, on which the trapezoid rule converges faster than any power of the
spacing. Masses stay in logs, so a crash day far in the filter's tail loses nothing. The model is a built-in
one's `Params`, whose y holds residuals, or a `StateSpace`. NaN is missing.

Examples:
    >>> import jax.numpy as jnp
    >>> params, y = Params(mu=0.0, phi=0.9, sigma=0.3), jnp.array([0.5, -1.2, 0.1])
    >>> round(float(loglik(params, y, posterior_grid(params, y, points=32))), 3)
    -3.743
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from svjax.kernels._arrays import leading, require_count
from svjax.kernels._filter_model import Stated, filter_model
from svjax.kernels._grid_chain import GridChain, discretise, forward, grids_around, log_smoothed
from svjax.kernels._grid_search import posterior_intervals
from svjax.kernels._sites import PathMoments, fit_moments
from svjax.kernels._tracing import without_gradient
from svjax.kernels.banded import Gaussian
from svjax.runtime import meshes
from svjax.volatility import densities
from svjax.volatility.data import Data
from svjax.volatility.measurement import Measurements
from svjax.volatility.params import Params
from svjax.volatility.state_space import StateSpace

__all__ = ["Filtered", "GridCheck", "check_grid", "filter", "loglik", "posterior_grid", "smoother"]

_REACH = 6.2  # Posterior standard deviations on each side.
# The spacing, in posterior standard deviations of h[t] given h[t + 1]. A date's error is then at most about
# exp(-2 pi^2 / spacing^2).
_SPACING = 0.92
_WIDEST_SPACING = 0.45  # In units of h. A wider one wouldn't resolve the factor exp(-exp(-h)) of the density.
_CHECK_REFINEMENT = 1.3  # With twice the points, a grid is then at least this much wider and this much finer.


class Filtered(NamedTuple):
    """The exact filter's output.

    Attributes:
        log_predicted: The log masses [T, G] of `h[t]` on the grid before seeing `y[t]`.
        log_filtered: The log masses [T, G] of `h[t]` on the grid after seeing `y[t]`.
        log_densities: Each y[t]'s log predictive density [T].
    """

    log_predicted: Array
    log_filtered: Array
    log_densities: Array

    @property
    def loglik(self) -> Array:
        """The log-likelihood of the whole series."""
        return jnp.sum(self.log_densities, axis=-1)


class GridCheck(NamedTuple):
    """The accuracy of the quadrature with a given number of points, as `check_grid` measures it.

    Attributes:
        loglik: The log-likelihood with that number of points.
        error: The absolute difference from the log-likelihood on a wider and finer grid.
        points_needed: About how many points cover the posterior at the spacing that the transition requires.
    """

    loglik: Array
    error: Array
    points_needed: Array


class Extent(NamedTuple):
    """The region of the path's posterior: its centre [T], and its half-width and the spacing it needs, [] or [T]."""

    centre: Array
    reach: Array
    spacing: Array


def _soft_maximum(values: Array, inside: Array) -> Array:
    """Return a softened maximum over the dates `inside`. Errors add up, so one extreme counts for less than many."""
    largest = jnp.max(values, where=inside, initial=0)
    return largest * jnp.maximum(jnp.mean((values / largest) ** 32, where=inside) ** (1 / 32), 0.78)


def extent(params: Params, seen: Measurements, moments: PathMoments, law: Gaussian, inside: Array) -> Extent:
    """Measure the posterior by its Gaussian approximation, on the dates that are `inside`."""
    spacing = jnp.minimum(_SPACING / _soft_maximum(1 / law.scale, inside), _WIDEST_SPACING)
    sd = _soft_maximum(jnp.sqrt(moments.var), inside)
    # Above its centre only the state equation holds h back, as the density of y falls off slowly there.
    extra = jnp.minimum(0.5 * sd, 1) * _REACH * sd
    if params.observation is not None:  # A user's density may be slow on either side.
        return Extent(seen.state(moments.mean), _REACH * sd + extra, spacing)
    return Extent(seen.state(moments.mean) + extra / 2, _REACH * sd + extra / 2, spacing)


def _posterior_extent(
    params: Params | StateSpace, y: ArrayLike | Data, points: int, length: ArrayLike | None
) -> Extent:
    """Measure the posterior: a built-in model's by Laplace's approximation, and a user's by a search on grids."""

    def measure() -> Extent:
        model = filter_model(params, y, "The quadrature")
        if isinstance(model, Stated):
            low, high, detail = posterior_intervals(model, points)
            return Extent((low + high) / 2, (high - low) / 2, _SPACING * detail)
        seen = model.dates
        inside = densities.up_to_last(seen.observed) if length is None else jnp.arange(seen.observed.size) < length
        return extent(model.params, seen, *fit_moments(model.params, seen, tolerance=0.1), inside)

    return without_gradient(measure)


def _lay(found: Extent, points: int, refinement: ArrayLike) -> Array:
    """Return grids [T, points] over an extent. With too few points they are too narrow, and never too coarse."""
    spacing = jnp.minimum(found.spacing / refinement, 2 * refinement * found.reach / points)
    return grids_around(found.centre, spacing, points)


@meshes.on_any_mesh
def posterior_grid(
    params: Params | StateSpace,
    y: ArrayLike | Data,
    points: int,
    *,
    refinement: ArrayLike = 1.0,
    length: ArrayLike | None = None,
) -> Array:
    """Lay grids that follow the path's posterior, which is all that the likelihood needs.

    Args:
        params: One value of the parameters, or a `StateSpace`. No gradient passes through the grids.
        y: The residuals [T], or a `StateSpace`'s series, NaN where missing.
        points: The number G of points on each date, which is static under `jit`. With too few, the grid is too
            narrow and the likelihood comes out too low, which `check_grid` shows.
        refinement: The spacing is as fine as the model needs, divided by this.
        length: How many of the first dates the grids must suit. By default, those up to the last observation.
            The grids of a `StateSpace` suit every date.

    Returns:
        A uniform grid of h for each date [T, G]. Those of a built-in model all have one spacing.
    """
    require_count("points", points, least=2)
    return _lay(_posterior_extent(params, y, points, length), points, refinement)


@meshes.on_any_mesh
def check_grid(params: Params | StateSpace, y: ArrayLike | Data, points: int) -> GridCheck:
    """Verify the likelihood on `posterior_grid` against a grid of twice the points, which is both wider and finer.

    Args:
        params: One value of the parameters, or a `StateSpace`.
        y: The residuals [T], or a `StateSpace`'s series, NaN where missing.
        points: The number of points to verify, which is static under `jit`.

    Returns:
        A `GridCheck`, with the log-likelihood, its estimated error, and the number of points that seem needed.

    Examples:
        >>> params, y = Params(mu=0.0, phi=0.9, sigma=0.3), jnp.array([0.5, -1.2, 0.1])
        >>> [bool(check_grid(params, y, points).error < 1e-4) for points in (8, 48)]
        [False, True]
    """
    value = loglik(params, y, posterior_grid(params, y, points))
    found = _posterior_extent(params, y, 2 * points, None)
    better = loglik(params, y, _lay(found, 2 * points, _CHECK_REFINEMENT))
    return GridCheck(value, jnp.abs(value - better), jnp.ceil(jnp.max(2 * found.reach / found.spacing)))


def _chain(params: Params | StateSpace, y: ArrayLike | Data, grid: Array, log_start: Array | None = None) -> GridChain:
    """Restrict a model to the grid."""
    return discretise(filter_model(params, y, "The quadrature"), grid, log_start)


@meshes.on_any_mesh
def loglik(params: Params | StateSpace, y: ArrayLike | Data, grid: Array) -> Array:
    """Return the exact log-likelihood, as one number that `jax.grad` can differentiate in the parameters.

    Args:
        params: One value of the parameters, or a `StateSpace`.
        y: The residuals [T], or a `StateSpace`'s series, NaN where missing. The result has their dtype.
        grid: A uniform grid of h [G], or one for each date [T, G], as from `posterior_grid`.

    Returns:
        The log-likelihood of the whole series.
    """
    chain = _chain(params, y, grid)
    log_predicted, scale = forward(chain)
    inside = densities.up_to_last(chain.steps.observed)
    last = jnp.maximum(jnp.sum(inside) - 1, 0)
    at_end = jax.nn.logsumexp(log_predicted[last] + chain.log_observation[last])
    return jnp.sum(scale, where=leading(inside, False)) + at_end


@meshes.on_any_mesh
def filter(
    params: Params | StateSpace, y: ArrayLike | Data, grid: Array, *, log_predicted: Array | None = None
) -> Filtered:
    """Run the exact filter.

    Args:
        params: One value of the parameters, or a `StateSpace`.
        y: The residuals [T], or a `StateSpace`'s series, NaN where missing.
        grid: A uniform grid of h [G], or one for each date [T, G]. It must hold the predicted
            laws, which are wider than the posterior.
        log_predicted: To continue an earlier run, start y on that run's last date and give that date's row [G] of
            `log_predicted`.

    Returns:
        A `Filtered`, with each state's law on the grid before and after its y, and the log-likelihood by date.
    """
    chain = _chain(params, y, grid, log_predicted)
    log_predicted, scale = forward(chain)
    log_mass = log_predicted + chain.log_observation
    log_total = jax.nn.logsumexp(log_mass, axis=1)
    taken_out = jnp.pad((log_total - scale)[:-1], (1, 0))
    return Filtered(log_predicted - taken_out[:, None], log_mass - log_total[:, None], log_total - taken_out)


@meshes.on_any_mesh
def smoother(params: Params | StateSpace, y: ArrayLike | Data, grid: Array, length: ArrayLike | None = None) -> Array:
    """Run the exact smoother.

    Args:
        params: One value of the parameters, or a `StateSpace`.
        y: The residuals [T], or a `StateSpace`'s series, NaN where missing.
        grid: A uniform grid of h [G], or one for each date [T, G], as from `posterior_grid`.
        length: If given, the dates from this one on are left out, and their masses are zero.

    Returns:
        The masses [T, G] of each h[t] on the grid given the whole series. They aren't in logs.
    """
    chain = _chain(params, y, grid)
    size = chain.steps.observed.size
    inside = jnp.arange(size) < (size if length is None else length)
    return jnp.where(inside[:, None], jax.nn.softmax(log_smoothed(chain, inside), axis=1), 0)
