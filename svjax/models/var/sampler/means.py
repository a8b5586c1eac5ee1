"""The part of a sweep that moves the coefficients, B and their tightness."""

import jax.numpy as jnp
import numpy as np
from jax import Array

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
from svjax.runtime import meshes

# The many small coefficients on other series pin their tightness down much more closely than the data do.
_CROSS = "cross_tightness"
# A coefficient and the log variances on its few informative dates are strongly dependent, and overrelaxation helps both
# to mix. More than this would slow the mixing of the coefficients' squares, and so of their quantiles.
_OVERSHOOT = 0.7


def _replaced(model: VAR, state: VARState, coefficients: Array, impact: Array) -> VARState:
    """Return the state with these coefficients [n, k] and this B [n, n]."""
    return state._replace(params=state.params._replace(impact=impact, **unstacked(model, coefficients)))


def _own_columns(model: VAR, size: int) -> np.ndarray:
    """Return the columns [n, c] of each equation's own lags and of its constant.

    These coefficients are highly correlated across series that nearly form an identity, such as GDP and its parts.
    """
    own_lags = np.arange(size)[:, None] + size * np.arange(model.lags)
    return np.column_stack([own_lags, np.full(size, size * model.lags)]) if model.constant else own_lags


def _draw_coefficients(
    noise: Noise, model: VAR, inputs: Inputs, state: VARState, regression: Regression
) -> tuple[Array, dict[str, Array]]:
    """Draw the coefficients [n, k] given B, and any free cross tightness. Return them with every tightness by name."""
    prior = inputs.coefficients
    tightness = dict(state.tightness)
    coefficients = stacked(state.params)
    size = len(coefficients)
    z = noise.normal(*coefficients.shape)
    if coefficients.size > MOST_TOGETHER:
        coefficients = draw_by_equation(z, regression, coefficients)
        if prior.groups:
            columns = _own_columns(model, size)
            coefficients = draw_some(noise.normal(*columns.shape), regression, coefficients, columns)
        if _CROSS in inputs.free:
            lag_sd = jnp.sqrt(prior.variance[:, : model.lags * size])
            members = prior.groups[_CROSS]
            tightness[_CROSS], coefficients = stretch(
                noise, inputs.free[_CROSS], tightness[_CROSS], regression, coefficients, members, lag_sd, model.constant
            )
    elif _CROSS in inputs.free:
        log_prior = inputs.free[_CROSS].of_log_change(tightness[_CROSS])
        uniforms = noise.uniform(*WALK_SHAPE)
        d, coefficients = draw_with_tightness(z, uniforms, regression, prior.groups[_CROSS], log_prior)
        tightness[_CROSS] *= jnp.exp(d)
    else:
        coefficients = draw_together(z, regression)
    return coefficients, tightness


def _reduced_form(noise: Noise, model: VAR, inputs: Inputs, state: VARState, regression: Regression) -> VARState:
    """Draw the coefficients given B, and then B given the coefficients."""
    coefficients, tightness = _draw_coefficients(noise, model, inputs, state, regression)
    prior_precision = inputs.impact.precision(tightness)
    precisions = impacts.row_precisions(regression.residuals(coefficients), regression.weights, prior_precision)
    if model.impact == "triangular":
        impact = impacts.draw_triangular(noise, precisions)
    else:
        linear = prior_precision * inputs.impact.mean
        impact = impacts.draw_free(noise, precisions, linear, jnp.sum(inputs.active), regression.impact)
    return _replaced(model, state, coefficients, impact)._replace(tightness=tightness)


def _structural_form(noise: Noise, model: VAR, inputs: Inputs, state: VARState, regression: Regression) -> VARState:
    """Move the coefficients and B together, one shock's equation at a time."""
    coefficients = stacked(state.params)
    # A move in the reduced form may have changed B and the tightness.
    prior_precision = inputs.coefficients.precision(state.tightness)
    regression = regression._replace(impact=state.params.impact, prior_precision=prior_precision)
    z = noise.normal(len(coefficients), sum(coefficients.shape))
    impact_prior = inputs.impact.mean, inputs.impact.precision(state.tightness)
    # After a draw in the reduced form there is nothing to gain by overshooting.
    overshoot = jnp.where(inputs.shares[0] < 1, _OVERSHOOT, 0)
    triangular = model.impact == "triangular"
    coefficients, impact = draw_by_shock(z, regression, coefficients, impact_prior, triangular, overshoot)
    return _replaced(model, state, coefficients, impact)


def _draw_tightness(
    noise: Noise, inputs: Inputs, tightness: dict[str, Array], prior: Normals, values: Array
) -> dict[str, Array]:
    """Draw each free tightness of this prior given its members' values, and return every tightness by name."""
    squares = (values - prior.mean) ** 2 * prior.precision(tightness)
    drawn = dict(tightness)
    for name, members in prior.groups.items():
        if name in inputs.free:
            total = jnp.sum(members * squares)
            drawn[name] = scalars.draw_tightness(noise, inputs.free[name], tightness[name], total, jnp.sum(members))
    return drawn


def update(noise: Noise, model: VAR, inputs: Inputs, state: VARState, regression: Regression) -> VARState:
    """Return the state with new coefficients, B and tightness, given the `regression` at the old state.

    It moves in the reduced form and in the structural form, each on its share of the sweeps. Where the prior says more
    than the data, the first is nearly an independent draw. Elsewhere the second is.
    """
    chosen = noise.uniform(2) < inputs.shares
    # The first sweep must draw the coefficients, which start at their prior mean.
    in_reduced_form = chosen[0] | (state.done == 0)
    state = meshes.cond(in_reduced_form, lambda: _reduced_form(noise, model, inputs, state, regression), lambda: state)
    state = meshes.cond(chosen[1], lambda: _structural_form(noise, model, inputs, state, regression), lambda: state)
    tightness = _draw_tightness(noise, inputs, state.tightness, inputs.coefficients, stacked(state.params))
    tightness = _draw_tightness(noise, inputs, tightness, inputs.impact, state.params.impact)
    return state._replace(tightness=tightness)
