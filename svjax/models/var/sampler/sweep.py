"""One sweep: the gaps, the coefficients and B, the outliers, and the log variances, each given the rest."""

from functools import partial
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
from svjax.models.var.sampler.roots import draw_roots
from svjax.models.var.sampler.state import VARState, regression_at, variances
from svjax.models.var.sampler.tuning import lesson
from svjax.transport.metropolis import branch
from svjax.volatility.measurement import Measurements, standardise


class VARInfo(NamedTuple):
    """The shocks' mean acceptance rates in one sweep, and whether rounding made it fail, so that nothing moved."""

    proposal_acceptance: Array
    path_acceptance: Array
    failed: Array


def _fill_gaps(noise: Noise, model: VAR, inputs: Inputs, state: VARState) -> VARState:
    if (gaps := inputs.gaps) is None:
        return state
    regression, params = regression_at(model, inputs, state), state.params
    mean, sd = (part[gaps.series] for part in inputs.presample)
    curvature = jnp.where(gaps.row < model.lags, sd**-2, 0)
    prior, z = (curvature * (mean - state.y[gaps.row, gaps.series]), curvature), noise.normal(*gaps.row.shape)
    shocks = regression.shocks(stacked(params))
    changes = draw_changes(z, gaps, params.lags, params.impact, shocks, regression.weights, prior)
    return state._replace(y=state.y.at[gaps.row, gaps.series].add(changes))


def _move_outliers(noise: Noise, inputs: Inputs, state: VARState, shocks: Array) -> VARState:
    if (rate := state.params.outlier_rate) is None:
        return state
    squares = jnp.sum(shocks**2 / (variances(state) + inputs.floor[:, None]), axis=0)
    outliers = jnp.where(inputs.active > 0, scalars.draw_outliers(noise, rate, squares, len(shocks)), 1)
    if "outlier_rate" in inputs.free:
        count = jnp.sum(outliers > 1, dtype=rate.dtype)
        rate = scalars.draw_rate(noise, inputs.free["outlier_rate"], rate, count, jnp.sum(inputs.active))
    return state._replace(params=state.params._replace(outlier_rate=rate), outliers=outliers)


def _move_volatility(
    noise: Noise, key: Array, model: VAR, inputs: Inputs, state: VARState, shocks: Array
) -> tuple[VARState, Array]:
    # Each shock is its own part plus the floor's. Given a draw of the first, this is the model of one series.
    share = (own_variances := variances(state)) / (own_variances + inputs.floor[:, None])
    own = share * shocks + jnp.sqrt(share * inputs.floor[:, None]) * noise.normal(*shocks.shape)
    seen = Measurements(own * inputs.active[None], jnp.broadcast_to(inputs.active > 0, own.shape))
    update = partial(volatility.update, lesson=lesson(state.done, inputs.warmup, own), floats=model.impact == "free")
    keys, terms = jax.random.split(key, len(own) + 1), (state.params.volatility, state.h, state.tuning, seen)
    params, h, tuning, rates = jax.vmap(update)(keys[1:], inputs.shocks, *terms)
    # The move has integrated any roots out.
    root = None if state.root is None else draw_roots(keys[0], params.nu[:, None], standardise(seen.residual, h))
    state = state._replace(params=state.params._replace(volatility=params), h=h, root=root, tuning=tuning)
    return state, jnp.mean(rates, axis=0)


def _use_symmetries(noise: Noise, inputs: Inputs, state: VARState, shocks: Array) -> VARState:
    params, prior = state.params, inputs.impact
    precision = prior.precision(state.tightness)
    d = symmetries.draw_shifts(noise, params.impact, params.volatility, state.h, prior.mean, precision)
    d = symmetries.allow_for_floor(noise, d, shocks, variances(state), inputs.floor, inputs.active)[:, None]
    order, impact = symmetries.relabel(noise, params.impact * jnp.exp(d / 2), jnp.diag(precision * prior.mean))
    own = params.volatility, state.h + d, state.root, state.tuning
    moved, h, root, tuning = jax.tree.map(lambda leaf: leaf[order], own)
    return state._replace(params=params._replace(impact=impact, volatility=moved), h=h, root=root, tuning=tuning)


def sweep(key: Array, model: VAR, inputs: Inputs, old: VARState) -> tuple[VARState, VARInfo]:
    """The next state."""
    noise = Noise(key, old.h.dtype)
    state = _fill_gaps(noise, model, inputs, old)
    regression = regression_at(model, inputs, state)
    state = means.update(noise, model, inputs, state, regression)
    shocks = state.params.impact @ regression.residuals(stacked(state.params))
    state = _move_outliers(noise, inputs, state, shocks)
    shocks /= state.outliers[None]
    state, rates = _move_volatility(noise, key, model, inputs, state, shocks)
    if model.impact == "free":
        state = _use_symmetries(noise, inputs, state, shocks)
    state = state._replace(done=jnp.minimum(state.done, inputs.warmup) + 1)
    failed = ~jnp.isfinite(jnp.sum(shocks) + jnp.sum(state.h))
    return branch(failed, old, state), VARInfo(rates[0], rates[1], failed.astype(shocks.dtype))
