"""The exact filter and smoother, by quadrature over the log variance.

Each date has a uniform grid, on which the trapezoid rule converges faster than any power of the
spacing. Masses stay in logs, so a crash day far in the filter's tail loses nothing. The series y
holds residuals: subtract any mean first. NaN is missing.

>>> import jax.numpy as jnp
>>> params, y = Params(mu=0.0, phi=0.9, sigma=0.3), jnp.array([0.5, -1.2, 0.1])
>>> round(float(loglik(params, y, posterior_grid(params, y, points=32))), 3)
-3.743
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name
from jax.typing import ArrayLike

from svjax.kernels._arrays import leading
from svjax.kernels._sites import PathMoments, fit_moments
from svjax.kernels.banded import Gaussian
from svjax.volatility import densities
from svjax.volatility.data import Data
from svjax.volatility.measurement import Measurements, log_observation, unpack
from svjax.volatility.params import Params
from svjax.volatility.special import LOG_ROOT_2PI, ChiMgf, quick_log

__all__ = ["Filtered", "filter", "loglik", "posterior_grid", "smoother"]

_REACH = 6.2  # Posterior standard deviations on each side.
# The spacing, in posterior standard deviations of h[t] given h[t + 1]. A date's error is then at most about
# exp(-2 pi^2 / spacing^2).
_SPACING = 0.92
_WIDEST_SPACING = 0.45  # In units of h. A wider one wouldn't resolve the factor exp(-exp(-h)) of the density.


class Filtered(NamedTuple):
    """The exact filter's output.

    Attributes:
        log_predicted, log_filtered: The log masses [T, G] of h[t] on the grid, before and after seeing y[t].
        log_densities: Each y[t]'s log predictive density [T].
    """

    log_predicted: Array
    log_filtered: Array
    log_densities: Array

    @property
    def loglik(self) -> Array:
        """The log-likelihood of the whole series."""
        return jnp.sum(self.log_densities, axis=-1)


class Extent(NamedTuple):
    """Where the posterior of the path lies: its centre [T], its greatest reach, and the spacing it needs."""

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


def posterior_grid(
    params: Params, y: ArrayLike | Data, points: int, *, refinement: ArrayLike = 1.0, length: ArrayLike | None = None
) -> Array:
    """Lay grids that follow the path's posterior, which is all that the likelihood needs.

    Args:
        params: One value of the parameters. No gradient passes through the grids.
        y: The residuals [T], NaN where missing.
        points: The number G of points on each date, which is static under `jit`. With too few, the grid is too
            narrow and the likelihood comes out too low, so compare with a larger grid.
        refinement: The spacing is as fine as the model needs, divided by this.
        length: How many of the first dates the grids must suit. By default, those up to the last observation.

    Returns:
        A uniform grid of h for each date [T, G], all with one spacing.
    """
    params, seen = lax.stop_gradient(unpack(params, y))
    inside = densities.up_to_last(seen.observed) if length is None else jnp.arange(seen.observed.size) < length
    found = extent(params, seen, *fit_moments(params, seen, tolerance=0.1), inside)
    spacing = jnp.minimum(found.spacing / refinement, 2 * refinement * found.reach / points)
    return grids_around(found.centre, spacing, points)


def grids_around(centre: Array, spacing: Array, points: int) -> Array:
    """Return uniform grids [T, points] with these centres [T] and one spacing."""
    return centre[:, None] + spacing * (jnp.arange(points, dtype=centre.dtype) - (points - 1) / 2)[None]


class _Step(NamedTuple):
    """A date's grid [G] as the source of a transition, and the next date's as its target, in units of sigma."""

    source: Array
    target: Array
    link: densities.Link | None
    observed: Array


class _HiddenMarkovChain(NamedTuple):
    """The model on the grids, as a hidden Markov chain. `steps` has a row for each date."""

    params: Params
    table: ChiMgf | None
    log_spacing: Array
    log_start: Array
    log_observation: Array
    steps: _Step

    def propagate(self, log_mass: Array, step: _Step, *, backward: bool = False) -> Array:
        """Multiply log masses [G] by a date's transition matrix, or by its transpose."""
        # The sum runs down the columns, which XLA vectorises.
        sources, targets = (np.s_[None], np.s_[:, None]) if backward else (np.s_[:, None], np.s_[None])
        shock = step.target[targets] - step.source[sources]
        terms = log_mass[:, None] - 0.5 * shock**2
        if step.link is not None:
            link = jax.tree.map(lambda term: term[sources], step.link)
            terms += jnp.where(step.observed, densities.log_link(self.params, self.table, link, shock), 0)
        terms = lax.optimization_barrier(terms)  # Else XLA computes them twice, for the maximum and for the sum.
        largest = checkpoint_name(lax.stop_gradient(jnp.max(terms, axis=0)), "kept")
        total = checkpoint_name(jnp.sum(lax.optimization_barrier(jnp.exp(terms - largest[None])), axis=0), "kept")
        return largest + quick_log(total) + (self.log_spacing - jnp.log(self.params.sigma) - LOG_ROOT_2PI)


def _discretise(params: Params, y: ArrayLike | Data, grid: Array) -> _HiddenMarkovChain:
    """Restrict the model to a grid [G], or to one for each date [T, G]."""
    params, (residual, observed, offset) = unpack(params, y)
    grid = jnp.broadcast_to(jnp.asarray(grid, residual.dtype), (residual.size, grid.shape[-1]))
    law = densities.dynamics(params)
    log_spacing = jnp.log(grid[0, 1] - grid[0, 0])
    log_start = densities.log_normal(grid[0], law.initial_mean, law.initial_sd) + log_spacing
    g = grid if offset is None else grid + offset[:, None]
    log_densities = jnp.where(observed[:, None], log_observation(params, residual[:, None], g), 0)
    link = densities.link(params, residual[:, None], g)
    # Both ends of a transition are measured from the grid's start.
    source = (law.intercept + law.phi * grid - grid[:, :1]) / law.sigma
    target = (jnp.concatenate([grid[1:], grid[-1:]]) - grid[:, :1]) / law.sigma
    steps = _Step(source, target, link, observed)
    table = densities.link_table(params)
    return _HiddenMarkovChain(params, table, log_spacing, log_start, jnp.maximum(log_densities, -1e30), steps)


def _forward(chain: _HiddenMarkovChain) -> tuple[Array, Array]:
    """Return the unnormalised log masses [T, G] before each date, and the log scale [T] taken out after it."""

    def advance(log_predicted: Array, date: tuple[Array, _Step]) -> tuple[Array, tuple[Array, Array]]:
        log_density, step = date
        log_mass = log_predicted + log_density
        scale = checkpoint_name(lax.stop_gradient(jnp.max(log_mass)), "kept")
        return chain.propagate(log_mass - scale, step), (log_predicted, scale)

    # A gradient keeps only vectors, and computes each date's matrix again.
    advance = jax.checkpoint(advance, policy=jax.checkpoint_policies.save_only_these_names("kept"), prevent_cse=False)
    return lax.scan(advance, chain.log_start, (chain.log_observation, chain.steps))[1]


def loglik(params: Params, y: ArrayLike | Data, grid: Array) -> Array:
    """Return the exact log-likelihood, as one number that `jax.grad` can differentiate in the parameters.

    Args:
        params: One value of the parameters.
        y: The residuals [T], NaN where missing. The result has their dtype.
        grid: A uniform grid of h [G], or one for each date [T, G] with a common spacing, as from `posterior_grid`.
    """
    chain = _discretise(params, y, grid)
    log_predicted, scale = _forward(chain)
    inside = densities.up_to_last(chain.steps.observed)
    last = jnp.maximum(jnp.sum(inside) - 1, 0)
    at_end = jax.nn.logsumexp(log_predicted[last] + chain.log_observation[last])
    return jnp.sum(scale, where=leading(inside, False)) + at_end


def filter(params: Params, y: ArrayLike | Data, grid: Array, *, log_predicted: Array | None = None) -> Filtered:
    """Run the exact filter.

    Args:
        params: One value of the parameters.
        y: The residuals [T], NaN where missing.
        grid: A uniform grid of h [G], or one for each date [T, G] with a common spacing. It must hold the predicted
            laws, which are wider than the posterior.
        log_predicted: To continue an earlier run, start y on that run's last date and give that date's row [G] of
            `log_predicted`.

    Returns:
        The law of each h[t] on the grid before and after seeing y[t], and the log-likelihood by date.
    """
    chain = _discretise(params, y, grid)
    if log_predicted is not None:
        chain = chain._replace(log_start=log_predicted)
    log_predicted, scale = _forward(chain)
    log_mass = log_predicted + chain.log_observation
    log_total = jax.nn.logsumexp(log_mass, axis=1)
    taken_out = jnp.pad((log_total - scale)[:-1], (1, 0))
    return Filtered(log_predicted - taken_out[:, None], log_mass - log_total[:, None], log_total - taken_out)


def smoother(params: Params, y: ArrayLike | Data, grid: Array, length: ArrayLike | None = None) -> Array:
    """Run the exact smoother.

    Args:
        params: One value of the parameters.
        y: The residuals [T], NaN where missing.
        grid: A uniform grid of h [G], or one for each date [T, G] with a common spacing, as from `posterior_grid`.
        length: If given, the dates from this one on are left out, and their masses are zero.

    Returns:
        The masses [T, G] of each h[t] on the grid given the whole series. They aren't in logs.
    """
    chain = _discretise(params, y, grid)
    size = chain.steps.observed.size
    inside = jnp.arange(size) < (size if length is None else length)

    def retreat(log_later: Array, date: tuple[Array, _Step, Array]) -> tuple[Array, Array]:
        """Extend the log density of all later returns, given the next h, back to this date's return and h."""
        log_density, step, has_next = date
        log_future = jnp.where(has_next, chain.propagate(log_later - jnp.max(log_later), step, backward=True), 0)
        log_from_here = log_future + log_density
        return log_from_here, log_from_here

    dates = chain.log_observation, chain.steps, leading(inside, False)
    log_later = lax.scan(retreat, jnp.zeros_like(chain.log_start), dates, reverse=True)[1]
    return jnp.where(inside[:, None], jax.nn.softmax(_forward(chain)[0] + log_later, axis=1), 0)
