"""The part of a sweep that moves the coefficients, B and their tightness."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.kernels._noise import Noise
from svjax.models.var.equations import stacked, unstacked
from svjax.models.var.model import VAR
from svjax.models.var.sampler import impact as impacts
from svjax.models.var.sampler import scalars
from svjax.models.var.sampler.coefficients import (
    MOST_TOGETHER,
    WALK_SHAPE,
    Regression,
    draw_by_equation,
    draw_some,
    draw_together,
    draw_with_tightness,
)
from svjax.models.var.sampler.inputs import Inputs
from svjax.models.var.sampler.state import VARState
from svjax.models.var.sampler.stretch import stretch
from svjax.models.var.sampler.structural import draw_by_shock
from svjax.models.var.space import Normals

# The many small coefficients on other series pin their tightness down much more closely than the data do.
_CROSS = "cross_tightness"
# A coefficient and the log variances on its few telling dates hold each other back, and overshooting frees both. More
# than this would slow the coefficients' squares, and so their quantiles.
_OVERSHOOT = 0.7


def _with(model: VAR, state: VARState, coefficients: Array, impact: Array) -> VARState:
    return state._replace(params=state.params._replace(impact=impact, **unstacked(model, coefficients)))


def _own_columns(model: VAR, size: int) -> np.ndarray:
    """Each equation's own lags and constant. Series in a near identity, as GDP and its parts, share these closely."""
    own = np.arange(size)[:, None] + size * np.arange(model.lags)
    return np.column_stack([own] + [np.full(size, size * model.lags)] * model.constant)


def _reduced_form(noise: Noise, model: VAR, inputs: Inputs, state: VARState, regression: Regression) -> VARState:
    """The coefficients given B, and B given them."""
    prior, tightness, coefficients = inputs.coefficients, dict(state.tightness), stacked(state.params)
    z = noise.normal(*coefficients.shape)
    if coefficients.size > MOST_TOGETHER:
        coefficients = draw_by_equation(z, regression, coefficients)
        if prior.groups:
            columns = _own_columns(model, len(coefficients))
            coefficients = draw_some(noise.normal(*columns.shape), regression, coefficients, columns)
        if _CROSS in inputs.free:
            lag_sd = jnp.sqrt(prior.variance[:, : model.lags * len(coefficients)])
            given = regression, coefficients, prior.groups[_CROSS], lag_sd, model.constant
            tightness[_CROSS], coefficients = stretch(noise, inputs.free[_CROSS], tightness[_CROSS], *given)
    elif _CROSS in inputs.free:
        log_prior = inputs.free[_CROSS].of_log_change(tightness[_CROSS])
        d, coefficients = draw_with_tightness(
            z, noise.uniform(*WALK_SHAPE), regression, prior.groups[_CROSS], log_prior
        )
        tightness[_CROSS] *= jnp.exp(d)
    else:
        coefficients = draw_together(z, regression)

    precision = inputs.impact.precision(tightness)
    rows = impacts.row_precisions(regression.residuals(coefficients), regression.weights, precision)
    if model.impact == "triangular":
        impact = impacts.draw_triangular(noise, rows)
    else:
        impact = impacts.draw_free(
            noise, rows, precision * inputs.impact.mean, jnp.sum(inputs.active), regression.impact
        )
    return _with(model, state, coefficients, impact)._replace(tightness=tightness)


def _structural_form(noise: Noise, model: VAR, inputs: Inputs, state: VARState, regression: Regression) -> VARState:
    coefficients, tightness = stacked(state.params), state.tightness
    regression = regression._replace(
        impact=state.params.impact, prior_precision=inputs.coefficients.precision(tightness)
    )
    z, prior = (
        noise.normal(len(coefficients), sum(coefficients.shape)),
        (inputs.impact.mean, inputs.impact.precision(tightness)),
    )
    # After a draw in the reduced form there is nothing to gain.
    overshoot = jnp.where(inputs.shares[0] < 1, _OVERSHOOT, 0)
    moved = draw_by_shock(z, regression, coefficients, prior, model.impact == "triangular", overshoot)
    return _with(model, state, *moved)


def _tightness(
    noise: Noise, inputs: Inputs, tightness: dict[str, Array], prior: Normals, values: Array
) -> dict[str, Array]:
    """Each free tightness of this prior, given its members' values."""
    squares = (values - prior.mean) ** 2 * prior.precision(tightness)
    return tightness | {
        name: scalars.draw_tightness(noise, inputs.free[name], tightness[name], jnp.sum(own * squares), jnp.sum(own))
        for name, own in prior.groups.items()
        if name in inputs.free
    }


def update(noise: Noise, model: VAR, inputs: Inputs, state: VARState, regression: Regression) -> VARState:
    """Move in the reduced form and in the structural form, each on its share of the sweeps.

    Where the prior says more than the data, the first is nearly an independent draw. Elsewhere the second is.
    """
    takes = noise.uniform(2) < inputs.shares
    state = lax.cond(
        takes[0] | (state.done == 0), lambda: _reduced_form(noise, model, inputs, state, regression), lambda: state
    )
    state = lax.cond(takes[1], lambda: _structural_form(noise, model, inputs, state, regression), lambda: state)
    tightness = _tightness(noise, inputs, state.tightness, inputs.coefficients, stacked(state.params))
    return state._replace(tightness=_tightness(noise, inputs, tightness, inputs.impact, state.params.impact))
