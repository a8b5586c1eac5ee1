"""A joint move of a Minnesota tightness and of those coefficients that the data say little about.

Many coefficients pin their tightness down, and rescaling them all with it spoils the fit. So each direction among them
is stretched only as far as the data say little about it, which is a partial non-centring. The directions come from a
Kronecker approximation to the likelihood. That approximation only shapes the move, which uses the exact density.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from svjax.kernels._lattice import draw_shift
from svjax.kernels._noise import Noise
from svjax.models.var.sampler.coefficients import Regression
from svjax.models.var.sampler.scalars import ScalarPrior
from svjax.runtime import linalg, meshes

# These spacings keep |d| below 2 and no pace is above a half, so the series of exp(d A) is exact to rounding.
_SPACINGS = (0.01, 0.02)
_POWERS = 17


class _Flow(NamedTuple):
    """The linear map A, by which the lags' standardised coefficients [n, K] change with the log of the tightness.

    Attributes:
        members: One for the coefficients [n, K] that the tightness governs, and else zero.
        equations, regressors: The directions, as eigenvectors across equations [n, n] and within them [K, K].
        pace: The rate [n, K] at which each direction is stretched.
    """

    members: Array
    equations: Array
    regressors: Array
    pace: Array

    def velocity(self, standard: Array) -> Array:
        """Return A times the standardised coefficients [n, K]."""
        along = self.equations.T @ (self.members * standard) @ self.regressors
        return self.equations @ (self.pace * along) @ self.regressors.T

    def trace(self) -> Array:
        """Return the trace of A, which is the log Jacobian of a unit shift."""
        return jnp.sum(self.members * (self.equations**2 @ self.pace @ self.regressors.T**2))


def _flow(members: Array, impact: Array, design: Array, tightness: Array) -> _Flow:
    """Return the flow, given the whitened impact [n, n] and design [K, T] of the standardised coefficients."""
    across, equations = linalg.eigh(impact.T @ impact)
    within, regressors = linalg.eigh(design @ design.T)
    # A direction's information over the prior's. This pace leaves the least curvature in the move's log density.
    information = tightness * jnp.abs(jnp.outer(across, within))
    return _Flow(members, equations, regressors, 1 / (2 + information))


def stretch(
    noise: Noise,
    prior: ScalarPrior,
    tightness: Array,
    regression: Regression,
    coefficients: Array,
    members: Array,
    lag_sd: Array,
    has_constant: bool,
) -> tuple[Array, Array]:
    """Move a tightness together with the coefficients [n, k], and return the new values of both.

    Args:
        members: One for the coefficients [n, k] whose prior variance the tightness multiplies, and else zero.
        lag_sd: The lags' prior sds [n, K] at a tightness of one. They are a row's factor times a column's.
        has_constant: Whether each equation has a constant, which follows its K lags.
    """
    _, design, impact, weights, prior_mean, prior_precision = regression
    count = lag_sd.shape[1]
    deviations = coefficients - prior_mean
    # The weights are approximated by a factor for each shock times one for each date.
    of_shock = jnp.sum(weights, axis=1)
    of_date = jnp.mean(weights / of_shock[:, None], axis=0)
    # The constants move so as to keep the mean of the fitted values, which would otherwise hold the move back.
    average = design[:count] @ of_date if has_constant else jnp.zeros(count, design.dtype)
    # The flow must not depend on where the move starts, so it is made for a tightness that is drawn beside this one.
    offset = noise.normal()
    flow = _flow(
        members[:, :count],
        jnp.sqrt(of_shock)[:, None] * impact * lag_sd[None, :, 0],
        (lag_sd[0] / lag_sd[0, 0])[:, None] * (design[:count] - average[:, None]) * jnp.sqrt(of_date)[None],
        tightness * jnp.exp(offset),
    )

    def next_term(term: Array, power: Array) -> tuple[Array, Array]:
        term = flow.velocity(term) / power
        change = jnp.zeros_like(coefficients).at[:, :count].set(term * lag_sd)
        if has_constant:
            change = change.at[:, count].set(-(term * lag_sd) @ average)
        return term, change

    # A shift d adds the sum of d^power times these terms to the coefficients.
    powers = jnp.arange(1, _POWERS + 1, dtype=tightness.dtype)
    _, terms = meshes.scan(next_term, deviations[:, :count] / lag_sd, powers)
    effects = jnp.concatenate([regression.shocks(coefficients)[None], -impact @ (terms @ design)])
    parts = jnp.concatenate([deviations[None], terms])

    def products(values: Array, precision: Array) -> Array:
        return jnp.einsum("pij,qij->pq", values * precision[None], values)

    # The log density has two quadratic forms in the powers of d. The members' prior shrinks by exp(-d), and the rest
    # is steady. The steady form's first entry is large and doesn't change with d, so it is left out.
    steady = (products(effects, weights) + products(parts, (1 - members) * prior_precision)).at[0, 0].set(0)
    shrinking = products(parts, members * prior_precision)

    def monomials(d: Array) -> Array:
        return jnp.vander(d, _POWERS + 1, increasing=True)

    def log_density(d: Array) -> Array:
        of_steady = jnp.sum(monomials(d) @ steady * monomials(d), axis=1)
        of_shrinking = jnp.sum(monomials(d) @ shrinking * monomials(d), axis=1)
        squares = of_steady + jnp.exp(-d) * of_shrinking + (offset - d) ** 2
        return prior.of_log_change(tightness)(d) + d * (flow.trace() - 0.5 * jnp.sum(members)) - 0.5 * squares

    d = draw_shift(noise.uniform(3), log_density, _SPACINGS)
    return tightness * jnp.exp(d), coefficients + jnp.tensordot(monomials(d[None])[0, 1:], terms, 1)
