"""An exact draw of both twins' log variances over a stretch of dates, by an embedded hidden Markov model (Neal 2003).

Each date gets evenly spaced points that include its current value. Any path through those points would have laid the
same ones, so drawing among all of them by their density is a Gibbs step. It can hand a turbulent spell to the other
twin.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels._lattice import pick_by_weight
from svjax.models.factor.sampler.problem import Problem
from svjax.models.factor.sampler.state import FactorState
from svjax.models.factor.sampler.twins.grid import JointCavity, densities
from svjax.models.factor.sampler.twins.pairs import Pair
from svjax.runtime import meshes
from svjax.volatility import Params

_DATES = 192
_POINTS = 32
# The points span this many stationary sds around mu, unless that would space them too widely.
_SPAN = 10.0
_WIDEST_SPACING = 0.8


def noise_shape(problem: Problem) -> tuple[int, int]:
    """Return the shape of the uniform variates that `redraw` needs."""
    return min(problem.y.shape[1], _DATES) + 1, 2


def _stationary_sd(params: Params) -> Array:
    return params.sigma / jnp.sqrt(1 - params.phi**2)


def _points(params: Params, h: Array) -> tuple[Array, Array]:
    """Return one twin's points [dates, points], and which of them are its current values h [dates].

    A value beyond the span gets an adjoining span.
    """
    spacing = jnp.minimum(_SPAN * _stationary_sd(params) / _POINTS, _WIDEST_SPACING)
    current = (jnp.floor((h - params.mu) / spacing) + _POINTS // 2) % _POINTS
    steps = jnp.arange(_POINTS)[None] - current[:, None]
    return h[:, None] + spacing * steps, steps == 0


def _transitions(params: Params, points: Array) -> tuple[Array, Array]:
    """Return one twin's stationary densities [points] on the first date, and its transitions [dates - 1, from, to]."""
    x = points - params.mu
    shocks = (x[1:, None] - params.phi * x[:-1, :, None]) / params.sigma
    return jnp.exp(-0.5 * (x[0] / _stationary_sd(params)) ** 2), jnp.exp(-0.5 * shocks**2)


def redraw(uniforms: Array, pair: Pair, state: FactorState) -> FactorState:
    """Return the state with new paths for the pair on a random stretch, from uniform variates of `noise_shape`.

    The stretch's first and last dates stay, unless they are those of the table.
    """
    term = pair.old[0]
    dates = len(uniforms) - 1
    latest_start = term.h.shape[1] - dates
    start = jnp.clip(jnp.int32(uniforms[-1, 0] * term.h.shape[1]) - dates // 2, 0, latest_start)
    old = lax.dynamic_slice_in_dim(term.h, start, dates, axis=1)
    cavity = jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, start, dates), JointCavity.of(pair))
    points, is_current = jax.vmap(_points)(term.params, old)
    stationary, transitions = jax.vmap(_transitions)(term.params, points)
    likelihoods, _ = jax.vmap(densities, (0, 1))(cavity, points)

    def forward(masses: Array, date: tuple[Array, ...]) -> tuple[Array, Array]:
        first, second, likelihood = date
        later = first.T @ masses @ second * likelihood
        return later / jnp.sum(later), masses

    def choose(uniforms: Array, masses: Array) -> Array:
        row = pick_by_weight(uniforms[0], jnp.sum(masses, axis=1))
        return jnp.stack([row, pick_by_weight(uniforms[1], masses[row])])

    def backward(later: Array, date: tuple[Array, ...]) -> tuple[Array, Array]:
        first, second, masses, uniforms = date
        chosen = choose(uniforms, masses * jnp.outer(first[:, later[0]], second[:, later[1]]))
        return chosen, chosen

    masses = jnp.outer(*jnp.where(start == 0, stationary, is_current[:, 0])) * likelihoods[0]
    masses, filtered = meshes.scan(forward, masses, (*transitions, likelihoods[1:]))
    masses *= jnp.outer(*(is_current[:, -1] | (start == latest_start)))
    last = choose(uniforms[-2], masses)
    _, earlier = meshes.scan(backward, last, (*transitions, filtered, uniforms[:-2]), reverse=True)
    chosen = jnp.vstack([earlier, last])
    # If every path's density underflows, that would happen from any of those paths, so staying put is exact too.
    new = jnp.where(jnp.sum(masses) > 0, jnp.take_along_axis(points, chosen.T[..., None], axis=2)[..., 0], old)
    h = state.terms.h.at[pair.places].set(lax.dynamic_update_slice_in_dim(term.h, new, start, axis=1))
    return state._replace(terms=state.terms._replace(h=h))
