"""One sweep of the VAR's sampler, which draws each block of unknowns given the rest.

The blocks are the missing values, the coefficients and B, the outliers, and the log variances.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.kernels._noise import Noise
from svjax.models.var.equations import stacked
from svjax.models.var.model import VAR
from svjax.models.var.sampler import means, scalars, symmetries, volatility
from svjax.models.var.sampler.gaps import draw_changes
from svjax.models.var.sampler.inputs import Inputs
from svjax.models.var.sampler.state import VARState, regression_at, variances
from svjax.transport.metropolis import branch


class VARInfo(NamedTuple):
    """The statistics of one sweep, each a scalar.

    Attributes:
        proposal_acceptance: The acceptance rate of the moves of the volatility parameters, averaged over the shocks.
        path_acceptance: The acceptance rate of the Hamiltonian move of a log variance path, averaged over the shocks.
        failed: 1 if rounding errors made the sweep fail, so that the state stayed as it was, and otherwise 0.
    """

    proposal_acceptance: Array
    path_acceptance: Array
    failed: Array


def _fill_gaps(noise: Noise, model: VAR, inputs: Inputs, state: VARState) -> VARState:
    """Draw the missing values of y."""
    gaps, params = inputs.gaps, state.params
    if gaps is None:
        return state
    regression = regression_at(model, inputs, state)
    mean, sd = (part[gaps.series] for part in inputs.presample)
    curvature = jnp.where(gaps.row < model.lags, sd**-2, 0)
    prior = curvature * (mean - state.y[gaps.row, gaps.series]), curvature
    z = noise.normal(*gaps.row.shape)
    shocks = regression.shocks(stacked(params))
    changes = draw_changes(z, gaps, params.lags, params.impact, shocks, regression.weights, prior)
    return state._replace(y=state.y.at[gaps.row, gaps.series].add(changes))


def _move_outliers(noise: Noise, inputs: Inputs, state: VARState, shocks: Array) -> VARState:
    """Draw each date's outlier multiplier, and then the rate of outliers."""
    rate = state.params.outlier_rate
    if rate is None:
        return state
    squares = jnp.sum(shocks**2 / (variances(state) + inputs.floor[:, None]), axis=0)
    outliers = jnp.where(inputs.active > 0, scalars.draw_outliers(noise, rate, squares, len(shocks)), 1)
    if "outlier_rate" in inputs.free:
        count = jnp.sum(outliers > 1, dtype=rate.dtype)
        rate = scalars.draw_rate(noise, inputs.free["outlier_rate"], rate, count, jnp.sum(inputs.active))
    return state._replace(params=state.params._replace(outlier_rate=rate), outliers=outliers)


def _use_symmetries(noise: Noise, inputs: Inputs, state: VARState, shocks: Array) -> VARState:
    """Rescale and reorder the rows of a free B, each together with its shock's log variances."""
    params, prior = state.params, inputs.impact
    precision = prior.precision(state.tightness)
    d = symmetries.draw_shifts(noise, params.impact, params.volatility, state.h, prior.mean, precision)
    d = symmetries.allow_for_floor(noise, d, shocks, variances(state), inputs.floor, inputs.active)[:, None]
    order, impact = symmetries.relabel(noise, params.impact * jnp.exp(d / 2), jnp.diag(precision * prior.mean))
    own = params.volatility, state.h + d, state.root, state.tuning
    moved, h, root, tuning = jax.tree.map(lambda leaf: leaf[order], own)
    return state._replace(params=params._replace(impact=impact, volatility=moved), h=h, root=root, tuning=tuning)


def sweep(key: Array, model: VAR, inputs: Inputs, old: VARState) -> tuple[VARState, VARInfo]:
    """Make one sweep, and return the next state. If rounding has spoilt it, the old state stays."""
    noise = Noise(key, old.h.dtype)
    state = _fill_gaps(noise, model, inputs, old)
    regression = regression_at(model, inputs, state)
    state = means.update(noise, model, inputs, state, regression)
    shocks = state.params.impact @ regression.residuals(stacked(state.params))
    state = _move_outliers(noise, inputs, state, shocks)
    shocks /= state.outliers[None]
    state, rates = volatility.update(noise, key, inputs, state, shocks)
    if model.impact == "free":
        state = _use_symmetries(noise, inputs, state, shocks)
    state = state._replace(done=jnp.minimum(state.done, inputs.warmup) + 1)
    failed = ~jnp.isfinite(jnp.sum(shocks) + jnp.sum(state.h))
    return branch(failed, old, state), VARInfo(
        rates.proposal_acceptance, rates.path_acceptance, failed.astype(shocks.dtype)
    )
