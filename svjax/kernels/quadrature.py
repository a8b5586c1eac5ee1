"""The exact filter and smoother, by quadrature over the log variance.

Each date has a uniform grid, on which the trapezoid rule converges faster than any power of the
spacing. Masses stay in logs, so a crash day far in the filter's tail loses nothing. The series y
holds residuals: subtract any mean first. NaN is missing.

>>> import jax.numpy as jnp
>>> params, y = Params(mu=0.0, phi=0.9, sigma=0.3), jnp.array([0.5, -1.2, 0.1])
>>> round(float(loglik(params, y, posterior_grid(params, y, points=32))), 3)
-3.743
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name
from jax.typing import ArrayLike

from svjax.kernels._arrays import leading
from svjax.kernels._sites import fit_guide
from svjax.model import densities
from svjax.model.params import Params

__all__ = ["Filtered", "filter", "loglik", "posterior_grid", "smoother"]

_REACH = 6.5  # Posterior standard deviations on each side.
# The spacing, in standard deviations of h[t] given its neighbours, and at most for the sake of exp(-exp(-h)).
_SPACING, _WIDEST_SPACING = 1.1, 0.45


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


def extent(params: Params, y: ArrayLike, length: Any = None) -> Extent:
    """Measure the posterior by a Gaussian approximation, on `length` dates or else up to the last observation."""
    params, residual, observed = jax.lax.stop_gradient(densities.unpack(params, y))
    guide, law = fit_guide(params, residual, observed, tolerance=0.1)
    inside = densities.up_to_last(observed) if length is None else jnp.arange(observed.size) < length
    precision = law.scale**-2 + jnp.pad((law.slope / law.scale)[:-1] ** 2, (1, 0))
    spacing = jnp.minimum(_SPACING * lax.rsqrt(jnp.max(precision)), _WIDEST_SPACING)
    sd = jnp.sqrt(jnp.max(guide.var, where=inside, initial=0))
    # Above its centre only the state equation holds h back, as the density of y falls off slowly there.
    extra = jnp.minimum(0.5 * sd, 1) * _REACH * sd
    return Extent(guide.mean + extra / 2, _REACH * sd + extra / 2, spacing)


def posterior_grid(params: Params, y: ArrayLike, points: int, *, refinement: Any = 1.0, length: Any = None) -> Array:
    """Grids [T, points] that follow the path's posterior, which is all that the likelihood needs.

    The spacing is as fine as the model needs, divided by `refinement`. With too few points the
    grid is too narrow and the likelihood comes out too low, so compare with a larger grid. It
    covers the dates up to the last observation, or the first `length` of them.
    """
    found = extent(params, y, length)
    offsets = jnp.arange(points, dtype=found.centre.dtype) - (points - 1) / 2
    spacing = jnp.minimum(found.spacing / refinement, 2 * refinement * found.reach / points)
    return found.centre[:, None] + spacing * offsets[None]


def _log_sum(terms: Array) -> Array:
    """logsumexp over the first axis, with names that let the gradient skip recomputing it."""
    largest = checkpoint_name(lax.stop_gradient(jnp.max(terms, axis=0)), "kept")
    return largest + jnp.log(checkpoint_name(jnp.sum(jnp.exp(terms - largest[None]), axis=0), "kept"))


def _forward(params: Params, y: ArrayLike, grid: Array, tilt: Any = 0.0) -> tuple[Array, Array, Array, Array]:
    """Unscaled log masses before and after each date, the log scale taken out, and the dates that count."""
    params, residual, observed = densities.unpack(params, y)
    grid = jnp.broadcast_to(jnp.asarray(grid, residual.dtype), (residual.size, grid.shape[-1]))
    law, log_spacing = densities.dynamics(params), jnp.log(grid[0, 1] - grid[0, 0])
    log_observation = jnp.where(observed[:, None], densities.log_observation(params.nu, residual[:, None], grid), 0)
    log_observation = jnp.maximum(log_observation, -1e30) + tilt
    link = densities.link(params, densities.standardise(residual[:, None], grid))
    table, constant = densities.link_table(params), log_spacing - jnp.log(law.sigma) - densities.LOG_ROOT_2PI
    # Both ends of a transition are measured from the grid's start, in units of sigma.
    source = (law.intercept + law.phi * grid - grid[:, :1]) / law.sigma
    target = (jnp.concatenate([grid[1:], grid[-1:]]) - grid[:, :1]) / law.sigma

    def step(log_predicted: Array, date: Any) -> tuple[Array, tuple[Array, Array]]:
        log_observation, source, target, link, known = date
        log_mass = log_predicted + log_observation
        scale = checkpoint_name(lax.stop_gradient(jnp.max(log_mass)), "kept")
        shock = target[None] - source[:, None]
        terms = (log_mass - scale)[:, None] - 0.5 * shock**2
        if link is not None:
            link = jax.tree.map(lambda term: term[:, None], link)
            terms += jnp.where(known, densities.log_link(params, table, link, shock), 0)
        return _log_sum(terms) + constant, (log_predicted, scale)

    first = densities.log_normal(grid[0], law.initial_mean, law.initial_sd) + log_spacing
    keep = jax.checkpoint_policies.save_only_these_names("kept")
    dates = log_observation, source, target, link, observed
    _, (log_predicted, scale) = lax.scan(jax.checkpoint(step, policy=keep, prevent_cse=False), first, dates)
    return log_predicted, log_predicted + log_observation, scale, densities.up_to_last(observed)


def loglik(params: Params, y: ArrayLike, grid: Array) -> Array:
    """The log-likelihood on a uniform grid [G], or on one for each date [T, G] with a common spacing."""
    return _total(*_forward(params, y, grid)[1:])


def _total(log_mass: Array, scale: Array, inside: Array) -> Array:
    last = jnp.maximum(jnp.sum(inside) - 1, 0)
    return jnp.sum(scale, where=leading(inside, False)) + jax.nn.logsumexp(log_mass[last])


def filter(params: Params, y: ArrayLike, grid: Array) -> Filtered:
    """The filter. Its grid must hold the predicted laws, which are wider than the posterior."""
    log_predicted, log_mass, scale, _ = _forward(params, y, grid)
    log_total = jax.nn.logsumexp(log_mass, axis=1)
    taken_out = jnp.pad((log_total - scale)[:-1], (1, 0))
    return Filtered(log_predicted - taken_out[:, None], log_mass - log_total[:, None], log_total - taken_out)


def smoother(params: Params, y: ArrayLike, grid: Array, length: Any = None) -> Array:
    """The masses [T, G] of each h[t] given the whole series. Dates from `length` on are left out."""

    # Tilting a date's density at one point changes the log-likelihood by that point's posterior mass.
    def tilted(tilt: Array) -> Array:
        _, log_mass, scale, inside = _forward(params, y, grid, tilt)
        return _total(log_mass, scale, jnp.arange(inside.size) < (inside.size if length is None else length))

    return jax.grad(tilted)(jnp.zeros((jnp.size(y), grid.shape[-1]), densities.unpack(params, y)[1].dtype))
