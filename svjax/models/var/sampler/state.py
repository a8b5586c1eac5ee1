"""The state of a chain of the VAR's sampler, and its starting values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.kernels._noise import Noise
from svjax.models.var.equations import MULTIPLIERS, design, gathered, stacked, unstacked
from svjax.models.var.model import VAR, VARParams
from svjax.models.var.sampler.coefficients import Regression
from svjax.models.var.sampler.inputs import Inputs
from svjax.transport import residuals
from svjax.transport.fresh import LogVariance
from svjax.transport.tuning import TransportTuning
from svjax.volatility import Params
from svjax.volatility.space import ParameterSpace


class VARState(NamedTuple):
    """The state of a chain of the VAR's sampler, for n series and the T dates that follow the first `lags` rows.

    Attributes:
        params: The current parameters, as a `VARParams` in the data's units.
        h: The shocks' log variances [n, T].
        y: The series [lags + T, n], with a draw in place of each missing value.
        outliers: Each date's outlier multiplier o [T], which is 1 on an ordinary date.
        tightness: The current tightness of each prior, by name.
        root: The multipliers [n, T] that turn Student-t errors into normal ones, or None for normal errors.
        tuning: The tuning of the moves. It is internal.
        done: The counter of the warm-up's sweeps. It is internal.
    """

    params: VARParams
    h: Array
    y: Array
    outliers: Array
    tightness: dict[str, Array]
    root: Array | None
    tuning: TransportTuning
    done: Array


def variances(state: VARState) -> Array:
    """Return the shocks' variances [n, T] given the roots, without the floor and the outliers."""
    return jnp.exp(state.h) if state.root is None else jnp.exp(state.h) / state.root**2


def regression_at(model: VAR, inputs: Inputs, state: VARState) -> Regression:
    """Return the law of the coefficients, given the rest of the state."""
    weights = (inputs.active / state.outliers**2)[None] / (variances(state) + inputs.floor[:, None])
    prior = inputs.coefficients
    y = inputs.y if inputs.gaps is None else state.y
    columns = design(y, model.lags, inputs.others).T
    return Regression(
        y[model.lags :].T, columns, state.params.impact, weights, prior.mean, prior.precision(state.tightness)
    )


def _first_log_variance(key: Array | None, space: ParameterSpace, shock: Array) -> LogVariance:
    return residuals.start(key, residuals.SpacePrior(space), shock)


def first_state(key: Array | None, model: VAR, inputs: Inputs) -> VARState:
    """Return a start with flat log variances, which a key scatters. The first sweep draws the coefficients."""
    size, dtype = inputs.scale.size, inputs.scale.dtype
    scatter = jnp.zeros((size + 1, size + len(inputs.free)), dtype)
    if key is not None:
        scatter = 2 * Noise(key, dtype).uniform(*scatter.shape) - 1
    values = inputs.fixed | {
        name: prior.interval.constrain(prior.interval.unconstrain(prior.start) + shift)[0]
        for (name, prior), shift in zip(inputs.free.items(), scatter[-1, size:], strict=True)
    }
    impact = jnp.eye(size, dtype=dtype)
    sizes = inputs.scale * jnp.exp(scatter[-1, :size])
    if model.impact == "free":  # A free B takes up the shocks' sizes.
        impact = (impact + scatter[:size, :size] / size**0.5) / sizes[None]
        sizes = jnp.ones_like(sizes)
    keys = None if key is None else jax.random.split(key, size)
    flat = jnp.where(inputs.active[None] > 0, sizes[:, None], jnp.nan)
    volatility, h, tuning = jax.vmap(_first_log_variance)(keys, inputs.shocks, flat)
    rate = values.pop("outlier_rate", None)
    coefficients = unstacked(model, inputs.coefficients.mean)
    params = VARParams(impact=impact, volatility=volatility, outlier_rate=rate, **coefficients)
    root = jnp.ones_like(h) if model.errors == "t" else None
    return VARState(params, h, inputs.y, jnp.ones_like(inputs.active), values, root, tuning, jnp.zeros((), jnp.int32))


def at_draw(model: VAR, inputs: Inputs, state: VARState, draw: Mapping[str, Any]) -> VARState:
    """Return the starting `state`, moved to the parameters and paths that an earlier draw gives by name."""
    params = gathered(model, draw)
    shocks = regression_at(model, inputs, state._replace(params=params)).shocks(stacked(params)) * inputs.active[None]
    # Where an outlier can explain a new row, the sampler decides between that and a higher volatility.
    h = residuals.raised_to_explain(draw["h"], shocks / MULTIPLIERS[-1] if model.outliers else shocks)

    def untuned(space: ParameterSpace, params: Params, h: Array) -> TransportTuning:
        return residuals.untuned(residuals.SpacePrior(space), params, h, h - jnp.mean(h))

    return state._replace(
        params=params,
        h=h,
        outliers=jnp.where(inputs.active > 0, draw.get("outlier", 1.0), 1.0),
        tightness={name: draw.get(name, value) for name, value in state.tightness.items()},
        tuning=jax.vmap(untuned)(inputs.shocks, params.volatility, h),
    )
