"""A move that raises or lowers a whole path, together with the parameters that set its level.

If the residuals change their scale, the path is left far from the posterior on every date at once. Hamiltonian moves
can only creep back from there, and this move jumps.
"""

import jax.numpy as jnp
from jax import Array

from svjax.transport.metropolis import acceptance, either, select
from svjax.transport.residuals import size_gap
from svjax.volatility import Params
from svjax.volatility.densities import log_path, log_returns
from svjax.volatility.measurement import Measurements
from svjax.volatility.space import ParameterSpace

_PROPOSAL_SCALE = 0.1
# The move is always tried if the path lies this far from the level that suits the residuals, and otherwise seldom.
_WIDE_GAP = 1.0
_SELDOM = 0.05


def _chance_to_try(gap: Array) -> Array:
    return jnp.where(jnp.abs(gap) > _WIDE_GAP, jnp.ones_like(gap), _SELDOM)


def _log_proposal(gap: Array, next_gap: Array) -> Array:
    """Return the log density, up to a constant, of proposing `next_gap` from a path whose gap is `gap`."""
    return jnp.log(_chance_to_try(gap) / (1 + (next_gap / _PROPOSAL_SCALE) ** 2))


def _raised(space: ParameterSpace, params: Params, rise: Array) -> Params:
    """Return the parameters under which the path is higher by `rise`, as far as the fixed ones allow."""
    if space.free_among("mu", "intercept"):
        params = params._replace(mu=params.mu + rise)
    return params._replace(h0=params.h0 + rise) if "h0" in space.free else params


def move_level(
    uniforms: Array, space: ParameterSpace, seen: Measurements, params: Params, h: Array
) -> tuple[Params, Array]:
    """Perhaps propose the level that suits the residuals' size, plus Cauchy noise, and return the parameters and path.

    The move takes three uniform variates. It is a translation, so it needs no Jacobian.
    """
    gap = size_gap(h, seen)

    def log_density(params: Params, h: Array) -> tuple[Array, Array]:
        return space.log_prior(space.values(params)), log_path(params, h) + log_returns(params, seen, h)

    def attempt() -> tuple[Params, Array]:
        next_gap = _PROPOSAL_SCALE * jnp.tan(jnp.pi * (uniforms[1] - 0.5))
        trial = _raised(space, params, gap - next_gap), h + gap - next_gap
        new_prior, new_dated = log_density(*trial)
        old_prior, old_dated = log_density(params, h)
        log_hastings = _log_proposal(next_gap, gap) - _log_proposal(gap, next_gap)
        chance = acceptance(log_hastings + new_prior - old_prior + jnp.sum(new_dated - old_dated))
        return select(uniforms[2] < chance, trial, (params, h))

    return either(uniforms[0] < _chance_to_try(gap), attempt, lambda: (params, h))
