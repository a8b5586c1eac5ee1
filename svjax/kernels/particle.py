"""Particle filters: plain SIR, and the continuous resampling (CSIR) of Malik and Pitt (2011).

For a fixed key the CSIR likelihood is a continuous function of the parameters, and `jax.grad` gives
its slope. The SIR likelihood jumps. The series y holds residuals: subtract any mean first. NaN is
missing.

>>> import jax, jax.numpy as jnp
>>> params, y = Params(mu=0.0, phi=0.9, sigma=0.3), jnp.array([0.5, -1.2, 0.1])
>>> round(float(csir(jax.random.key(0), params, y, particles=1000).loglik), 2)
-3.74
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.errors import require_choice
from svjax.kernels._noise import Noise, normal_quantile
from svjax.kernels._resampling import binned, continuous, ordered, systematic
from svjax.volatility import densities
from svjax.volatility.data import Data
from svjax.volatility.measurement import log_observation, symmetric_error, unpack
from svjax.volatility.params import Params
from svjax.volatility.special import gamma_quantile
from svjax.volatility.tails import root_of

__all__ = ["Filtered", "Summary", "csir", "sir"]

# Multiples of these fill the unit square evenly, and the first alone fills the interval best.
_STRIDES = ((math.sqrt(5) - 1) / 2, math.sqrt(2) - 1)
_CELLS = 2**23  # The lattice is held in whole numbers, so that no point rounds to 0 or 1.
_RESAMPLERS = {"systematic": systematic, "sorted": continuous, "binned": binned}
_FEWEST_TO_BIN = 400


class Summary(NamedTuple):
    """The law of h on each date: its mean [T], its quantiles [T, Q], and the mean of exp(h / 2) [T]."""

    mean: Array
    quantiles: Array
    volatility: Array


class Filtered(NamedTuple):
    """A particle filter's output.

    Attributes:
        log_densities: Each y[t]'s log predictive density [T].
        effective_particles: The effective number of particles [T]. Near 1, the filter has collapsed.
        predicted, filtered: The law of h[t] before and after seeing y[t], if `quantiles` was given.
    """

    log_densities: Array
    effective_particles: Array
    predicted: Summary | None
    filtered: Summary | None

    @property
    def loglik(self) -> Array:
        """The log-likelihood of the whole series."""
        return jnp.sum(self.log_densities, axis=-1)


def _summarise(h: Array, quantiles: ArrayLike | None) -> Summary | None:
    """Summarise one date's equally weighted particles [N], if any quantiles are wanted."""
    if quantiles is None:
        return None
    position = jnp.asarray(quantiles, h.dtype) * h.size - 0.5
    found = jnp.interp(position, jnp.arange(h.size, dtype=h.dtype), ordered(h))
    return Summary(jnp.mean(h), found, jnp.mean(jnp.exp(h / 2)))


def _run(
    params: Params,
    y: ArrayLike | Data,
    variates: Callable[[Any], tuple[Array, Array]],
    seeds: Any,
    offsets: Array,
    resampling: str,
    quantiles: ArrayLike | None,
) -> Filtered:
    """Run a particle filter on the given random numbers.

    Args:
        variates: A function from a row of `seeds` to a normal and a uniform variate for each particle.
        seeds: One row for the start, and then one for each date.
        offsets: The uniform variate [T] of each date's resampling.
    """
    params, seen = unpack(params, y)
    law = densities.dynamics(params)
    start, _ = variates(jax.tree.map(lambda leaf: leaf[0], seeds))
    count = start.size
    nu = params.nu
    needs_roots = nu is not None and params.rho is not None
    if needs_roots:
        # Rejection sampling would jump with nu. A table of quantiles moves smoothly.
        chi = jnp.sqrt(2 * gamma_quantile((nu + 1) / 2, (jnp.arange(count, dtype=nu.dtype) + 0.5) / count))

    def step(h: Array, date: Any) -> tuple[Array, Filtered]:
        today, seed, offset = date
        if resampling == "sorted":
            h = ordered(h)
        log_weight = jnp.where(today.observed, log_observation(params, today.residual, today.log_variance(h)), 0)
        largest = lax.stop_gradient(jnp.max(log_weight))
        weight = jnp.exp(log_weight - largest)
        total = jnp.sum(weight)
        resampled = _RESAMPLERS[resampling](h, weight, offset)

        normal, uniform = variates(seed)
        if params.rho is None:
            z = resampled  # Without leverage, only its shape is used.
        else:
            z, _ = symmetric_error(params, today.residual, today.log_variance(resampled))
        if needs_roots:
            z *= root_of(nu, chi[(uniform * count).astype(jnp.int32)], z)

        output = Filtered(
            log_densities=largest + jnp.log(total / count),
            effective_particles=total**2 / jnp.sum(weight**2),
            predicted=_summarise(today.log_variance(h), quantiles),
            filtered=_summarise(today.log_variance(resampled), quantiles),
        )
        return densities.advance(params, resampled, z, today.observed, normal), output

    dates = seen, jax.tree.map(lambda leaf: leaf[1:], seeds), offsets
    first = law.initial_mean + law.initial_sd * start
    # With the checkpoint, a gradient keeps only each date's particles, and recomputes the rest.
    return lax.scan(jax.checkpoint(step, prevent_cse=False), first, dates)[1]


def sir(
    key: Array, params: Params, y: ArrayLike | Data, particles: int, quantiles: ArrayLike | None = None
) -> Filtered:
    """Run the bootstrap filter, with systematic resampling on every date.

    Args:
        key: A JAX random key.
        params: One value of the parameters.
        y: The residuals [T], NaN where missing. The result has their dtype.
        particles: The number of particles, which is static under `jit`.
        quantiles: Probabilities [Q] at which to report the law of each h[t]. By default it isn't reported.

    Returns:
        The estimated log-likelihood by date, the effective number of particles, and any summaries of h.
    """
    residual = unpack(params, y)[1].residual

    def variates(key: Array) -> tuple[Array, Array]:
        noise = Noise(key, residual.dtype)
        return noise.normal(particles), noise.uniform(particles)

    seeds = jax.random.split(key, residual.size + 1)
    offsets = Noise(key, residual.dtype).uniform(residual.size)
    return _run(params, y, variates, seeds, offsets, "systematic", quantiles)


def csir(
    key: Array,
    params: Params,
    y: ArrayLike | Data,
    particles: int,
    quantiles: ArrayLike | None = None,
    *,
    resampling: str | None = None,
) -> Filtered:
    """Run the particle filter with continuous resampling, whose likelihood can be differentiated.

    The resampled particles come in rising order, so they get their shocks from a randomly shifted lattice.
    Neighbours then move apart evenly, which cuts the likelihood's variance many times over.

    Args:
        key: A JAX random key. Keep it fixed while the parameters vary.
        params: One value of the parameters.
        y: The residuals [T], NaN where missing. The result has their dtype.
        particles: The number of particles, which is static under `jit`.
        quantiles: Probabilities [Q] at which to report the law of each h[t]. By default it isn't reported.
        resampling: "sorted" joins the sorted particles, as Malik and Pitt do. "binned" spreads their weights over
            a grid, which needs no sort. By default it is "binned" from 400 particles on.

    Returns:
        The estimated log-likelihood by date, the effective number of particles, and any summaries of h.
    """
    require_choice("resampling", resampling, (None, "sorted", "binned"))
    resampling = resampling or ("binned" if particles >= _FEWEST_TO_BIN else "sorted")
    residual = unpack(params, y)[1].residual
    lattice = (np.outer(_STRIDES, np.arange(particles)) % 1 * _CELLS).astype(np.int32)

    def variates(shift: Array) -> tuple[Array, Array]:
        points = (((shift[:, None] + lattice) & (_CELLS - 1)).astype(np.float32) + 0.5) / _CELLS
        return normal_quantile(points[0]).astype(residual.dtype), points[1]

    uniforms = Noise(key, residual.dtype).uniform(residual.size + 1, 3)
    shifts = (uniforms[:, :2] * _CELLS).astype(np.int32)
    offsets = uniforms[1:, 2]
    return _run(params, y, variates, shifts, offsets, resampling, quantiles)
