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
# exp(-2 pi^2 / spacing^2). The widest spacing is for the sake of exp(-exp(-h)).
_SPACING, _WIDEST_SPACING = 0.92, 0.45


class Filtered(NamedTuple):
    """Log masses [T, G] on the grid before and after seeing y[t], and each y[t]'s log density [T]."""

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
    """The dates' errors add up, so one extreme date counts for less than many would."""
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
    """Grids [T, points] that follow the path's posterior, which is all that the likelihood needs.

    The spacing is as fine as the model needs, divided by `refinement`. With too few points the
    grid is too narrow and the likelihood comes out too low, so compare with a larger grid. It
    covers the dates up to the last observation, or the first `length` of them.
    """
    params, seen = lax.stop_gradient(unpack(params, y))
    inside = densities.up_to_last(seen.observed) if length is None else jnp.arange(seen.observed.size) < length
    found = extent(params, seen, *fit_moments(params, seen, tolerance=0.1), inside)
    spacing = jnp.minimum(found.spacing / refinement, 2 * refinement * found.reach / points)
    return grids_around(found.centre, spacing, points)


def grids_around(centre: Array, spacing: Array, points: int) -> Array:
    """Uniform grids [T, points] with these centres [T]."""
    return centre[:, None] + spacing * (jnp.arange(points, dtype=centre.dtype) - (points - 1) / 2)[None]


class _Step(NamedTuple):
    """A date's grid [G] as the source of a transition, and the next date's as its target, in units of sigma."""

    source: Array
    target: Array
    link: densities.Link | None
    observed: Array


class _Chain(NamedTuple):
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


def _discretise(params: Params, y: ArrayLike | Data, grid: Array) -> _Chain:
    params, (residual, observed, offset) = unpack(params, y)
    grid = jnp.broadcast_to(jnp.asarray(grid, residual.dtype), (residual.size, grid.shape[-1]))
    law, log_spacing = densities.dynamics(params), jnp.log(grid[0, 1] - grid[0, 0])
    log_start = densities.log_normal(grid[0], law.initial_mean, law.initial_sd) + log_spacing
    g = grid if offset is None else grid + offset[:, None]
    log_densities = jnp.where(observed[:, None], log_observation(params, residual[:, None], g), 0)
    link = densities.link(params, residual[:, None], g)
    # Both ends of a transition are measured from the grid's start.
    source = (law.intercept + law.phi * grid - grid[:, :1]) / law.sigma
    target = (jnp.concatenate([grid[1:], grid[-1:]]) - grid[:, :1]) / law.sigma
    steps, table = _Step(source, target, link, observed), densities.link_table(params)
    return _Chain(params, table, log_spacing, log_start, jnp.maximum(log_densities, -1e30), steps)


def _forward(chain: _Chain) -> tuple[Array, Array]:
    """Unscaled log masses before each date, and the log scale that was taken out after it."""

    def advance(log_predicted: Array, date: tuple[Array, _Step]) -> tuple[Array, tuple[Array, Array]]:
        log_mass = log_predicted + date[0]
        scale = checkpoint_name(lax.stop_gradient(jnp.max(log_mass)), "kept")
        return chain.propagate(log_mass - scale, date[1]), (log_predicted, scale)

    # A gradient keeps only vectors, and computes each date's matrix again.
    advance = jax.checkpoint(advance, policy=jax.checkpoint_policies.save_only_these_names("kept"), prevent_cse=False)
    return lax.scan(advance, chain.log_start, (chain.log_observation, chain.steps))[1]


def loglik(params: Params, y: ArrayLike | Data, grid: Array) -> Array:
    """The log-likelihood on a uniform grid [G], or on one for each date [T, G] with a common spacing."""
    chain = _discretise(params, y, grid)
    (log_predicted, scale), inside = _forward(chain), densities.up_to_last(chain.steps.observed)
    last = jnp.maximum(jnp.sum(inside) - 1, 0)
    at_end = jax.nn.logsumexp(log_predicted[last] + chain.log_observation[last])
    return jnp.sum(scale, where=leading(inside, False)) + at_end


def filter(params: Params, y: ArrayLike | Data, grid: Array, *, log_predicted: Array | None = None) -> Filtered:
    """The filter. Its grid must hold the predicted laws, which are wider than the posterior.

    To continue an earlier run, start y on that run's last date and give that date's `log_predicted` [G].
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
    """The masses [T, G] of each h[t] given the whole series. Dates from `length` on are left out."""
    chain = _discretise(params, y, grid)
    inside = jnp.arange(size := chain.steps.observed.size) < (size if length is None else length)

    def retreat(log_later: Array, date: tuple[Array, _Step, Array]) -> tuple[Array, Array]:
        """From the log density of the next date's return and all later ones given its h, to this date's."""
        log_density, step, has_next = date
        log_future = jnp.where(has_next, chain.propagate(log_later - jnp.max(log_later), step, backward=True), 0)
        return (log_future + log_density,) * 2

    dates = chain.log_observation, chain.steps, leading(inside, False)
    log_later = lax.scan(retreat, jnp.zeros_like(chain.log_start), dates, reverse=True)[1]
    return jnp.where(inside[:, None], jax.nn.softmax(_forward(chain)[0] + log_later, axis=1), 0)
