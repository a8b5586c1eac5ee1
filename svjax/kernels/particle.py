"""Particle filters: plain SIR, and the continuous resampling (CSIR) of Malik and Pitt (2011).

For a fixed key the CSIR likelihood is a continuous function of the parameters, and `jax.grad` gives
its slope. The SIR likelihood jumps. The model is a built-in one's `Params`, whose y holds residuals,
or a `StateSpace`. NaN is missing.

Examples:
    >>> import jax, jax.numpy as jnp
    >>> params, y = Params(mu=0.0, phi=0.9, sigma=0.3), jnp.array([0.5, -1.2, 0.1])
    >>> round(float(csir(jax.random.key(0), params, y, particles=1000).loglik), 2)
    -3.74
"""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.errors import InputError, require_choice
from svjax.kernels._arrays import interpolate, like, require_count
from svjax.kernels._filter_model import IMPOSSIBLE, FilterModel, filter_model
from svjax.kernels._noise import Noise, normal_quantile
from svjax.kernels._resampling import ancestors, binned, continuous, ordered, take
from svjax.kernels._user_model import shifted
from svjax.runtime import meshes
from svjax.volatility.data import Data
from svjax.volatility.params import Params
from svjax.volatility.state_space import StateSpace

__all__ = ["Filtered", "Summary", "csir", "sir"]

# Multiples of these fill the unit square evenly, and the first alone fills the interval best.
_STRIDES = ((math.sqrt(5) - 1) / 2, math.sqrt(2) - 1)
_CELLS = 2**23  # The lattice is held in whole numbers, so that no point rounds to 0 or 1.
_CONTINUOUS = {"sorted": continuous, "binned": binned}
_FEWEST_TO_BIN = 400


class Summary(NamedTuple):
    """A summary of the law of h on each date.

    For a state that is a vector, each field has a last axis [d] for its entries.

    Attributes:
        mean: The mean [T] of h.
        quantiles: The quantiles [T, Q] of h.
        volatility: The mean [T] of exp(h / 2).
    """

    mean: Array
    quantiles: Array
    volatility: Array


class Filtered(NamedTuple):
    """A particle filter's output.

    Attributes:
        log_densities: Each y[t]'s log predictive density [T].
        effective_particles: The effective number of particles [T]. Near 1, the filter has collapsed.
        predicted: The `Summary` of `h[t]` before seeing `y[t]`, or None unless `quantiles` was given.
        filtered: The `Summary` of `h[t]` after seeing `y[t]`, or None unless `quantiles` was given.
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
    """Summarise one date's equally weighted particles, [N] or [d, N], if any quantiles are wanted."""
    if quantiles is None:
        return None
    if h.ndim == 2:
        return jax.vmap(lambda entry: _summarise(entry, quantiles), out_axes=-1)(h)
    found = interpolate(ordered(h), jnp.asarray(quantiles, h.dtype) * h.size - 0.5)
    return Summary(jnp.mean(h), found, jnp.mean(jnp.exp(h / 2)))


@jax.custom_jvp
def _slope_only(values: Array) -> Array:
    """Return zeros that have the derivatives of the values, and that cost nothing when none is taken."""
    return jnp.zeros_like(values)


_slope_only.defjvp(lambda primals, tangents: (_slope_only(*primals), tangents[0]))


def _held(mean: Array, scale: Array, normal: Array) -> tuple[Array, Array]:
    """Draw one particle as `shifted` does, but hold it still as the parameters move, and return its log density too.

    An entry whose scale is zero has no density, so it moves with the parameters.
    """
    means, normals = jnp.atleast_1d(mean, normal)
    diagonal = jnp.diagonal(scale) if scale.ndim == 2 else like(scale, means)
    entries: list[Array] = []
    shocks: list[Array] = []
    log_density = jnp.zeros_like(means[0])
    for row, (centre, sd, own) in enumerate(zip(means, diagonal, normals, strict=True)):
        if scale.ndim == 2:
            centre += sum(scale[row, column] * shock for column, shock in enumerate(shocks))
        is_known = sd == 0
        safe_sd = jnp.where(is_known, 1, sd)
        shocks.append((lax.stop_gradient(safe_sd) * own - _slope_only(jnp.where(is_known, 0, centre))) / safe_sd)
        entries.append(jnp.where(is_known, centre, lax.stop_gradient(centre + sd * own)))
        log_density -= 0.5 * shocks[-1] ** 2 + jnp.log(jnp.abs(safe_sd))
    return jnp.stack(entries).reshape(mean.shape), log_density


def _run(
    model: FilterModel,
    variates: Callable[[Any], tuple[Array, Array]],
    seeds: Any,
    offsets: Array,
    resampling: str,
    quantiles: ArrayLike | None,
    discount: ArrayLike = 1.0,
    gradient: str = "moves",
) -> Filtered:
    """Run a particle filter on the given random numbers.

    Args:
        variates: A function from a row of `seeds` to normal variates in the particles' shape, and uniform ones [N].
        seeds: One row for the start, and then one for each date.
        offsets: The uniform variate [T] of each date's resampling.
    """
    start, _ = variates(jax.tree.map(lambda leaf: leaf[0], seeds))
    count = start.shape[-1]
    move = model.mover(count)

    def draw(law: tuple[Array, Array], normal: Array, inherited: Array | None) -> tuple[Array, Array | None]:
        """Return the particles of these laws, and the zeros that carry their log weights' derivatives."""
        if inherited is None or gradient == "moves":
            return jax.vmap(shifted, -1, -1)(*law, normal), inherited
        h, log_density = jax.vmap(_held, -1, -1)(*law, normal)
        return h, inherited + _slope_only(log_density)

    def step(carry: tuple[Array, Array | None], date: Any) -> tuple[tuple[Array, Array | None], Filtered]:
        h, inherited = carry
        today, seed, offset = date
        if resampling == "sorted":
            h = ordered(h)
        log_weight = model.log_density(today, h)
        if inherited is not None:
            log_weight += _slope_only(inherited)
        # If y is impossible under every particle, they all count alike and the filter goes on.
        log_weight = jnp.where(log_weight < IMPOSSIBLE, IMPOSSIBLE, log_weight)
        largest = lax.stop_gradient(jnp.max(log_weight))
        weight = jnp.exp(log_weight - largest)
        total = jnp.sum(weight)
        log_mean_weight = largest + jnp.log(total / count)
        if resampling == "systematic":
            chosen = ancestors(weight, offset)
            resampled = take(h, chosen)
            inherited = _slope_only(discount * (take(log_weight, chosen) - log_mean_weight))
        else:
            resampled = _CONTINUOUS[resampling](h, weight, offset)

        output = Filtered(
            log_densities=jnp.where(largest <= IMPOSSIBLE, -jnp.inf, log_mean_weight),
            effective_particles=total**2 / jnp.sum(weight**2),
            predicted=_summarise(model.reported(today, h), quantiles),
            filtered=_summarise(model.reported(today, resampled), quantiles),
        )
        normal, uniform = variates(seed)
        return draw(move(today, resampled, uniform), normal, inherited), output

    dates = model.dates, jax.tree.map(lambda leaf: leaf[1:], seeds), offsets
    law = jax.vmap(lambda: (model.initial_mean, model.initial_scale), axis_size=count, out_axes=-1)()
    first = draw(law, start, jnp.zeros(count, start.dtype) if resampling == "systematic" else None)
    # With the checkpoint, a gradient keeps only each date's particles, and recomputes the rest.
    return meshes.scan(jax.checkpoint(step, prevent_cse=False), first, dates)[1]


@meshes.on_any_mesh
def sir(
    key: Array,
    params: Params | StateSpace,
    y: ArrayLike | Data,
    particles: int,
    quantiles: ArrayLike | None = None,
    *,
    discount: ArrayLike = 1.0,
    gradient: str = "moves",
) -> Filtered:
    """Run the bootstrap filter, with systematic resampling on every date. The state may be a vector.

    Its likelihood is unbiased, and jumps as the parameters move. Even so, `jax.grad` of the log-likelihood gives a
    consistent estimate of the score, because each particle inherits the derivatives of its ancestor's weight (Scibior
    and Wood 2021). That isn't so of the summaries' derivatives.

    Args:
        key: A JAX random key.
        params: One value of the parameters, or a `StateSpace`.
        y: The residuals [T], or a `StateSpace`'s series, NaN where missing. The result has their dtype.
        particles: The number of particles, which is static under `jit`.
        quantiles: Probabilities [Q] at which to report the law of each h[t]. By default it isn't reported.
        discount: The share of those derivatives that passes from each date to the next (Tan, Hooker and Ionides 2024).
            Below 1 the score is less noisy, but biased unless the filter forgets within 1 / (1 - discount) dates.
            It changes no value.
        gradient: With "moves", the particles move with the parameters. With "density" they stand still, and the
            derivatives come from the transition's density. That is far steadier if the density of y is very steep in
            h somewhere, and noisier if the transition's scale is small. Both are consistent, and give the same value.

    Returns:
        A `Filtered`, with the estimated log-likelihood by date, the effective number of particles, and any summaries
        of h.
    """
    require_count("particles", particles)
    require_choice("gradient", gradient, ("moves", "density"))
    if isinstance(discount, Real) and not 0 <= discount <= 1:
        raise InputError(f"discount must be between 0 and 1, not {discount!r}.")
    model = filter_model(params, y)
    length, dtype = model.observed.size, model.initial_mean.dtype

    def variates(key: Array) -> tuple[Array, Array]:
        noise = Noise(key, dtype)
        return noise.normal(*model.initial_mean.shape, particles), noise.uniform(particles)

    seeds = jax.random.split(key, length + 1)
    offsets = Noise(key, dtype).uniform(length)
    return _run(model, variates, seeds, offsets, "systematic", quantiles, jnp.asarray(discount, dtype), gradient)


@meshes.on_any_mesh
def csir(
    key: Array,
    params: Params | StateSpace,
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
        params: One value of the parameters, or a `StateSpace` whose state is a number.
        y: The residuals [T], or a `StateSpace`'s series, NaN where missing. The result has their dtype.
        particles: The number of particles, which is static under `jit`.
        quantiles: Probabilities [Q] at which to report the law of each h[t]. By default it isn't reported.
        resampling: "sorted" joins the sorted particles, as Malik and Pitt do. "binned" spreads their weights over
            a grid, which needs no sort. By default it is "binned" from 400 particles on.

    Returns:
        A `Filtered`, with the estimated log-likelihood by date, the effective number of particles, and any summaries
        of h.
    """
    require_count("particles", particles)
    require_choice("resampling", resampling, (None, "sorted", "binned"))
    resampling = resampling or ("binned" if particles >= _FEWEST_TO_BIN else "sorted")
    model = filter_model(params, y, "particle.csir")
    dtype = model.initial_mean.dtype
    lattice = (np.outer(_STRIDES, np.arange(particles)) % 1 * _CELLS).astype(np.int32)

    def variates(shift: Array) -> tuple[Array, Array]:
        points = (((shift[:, None] + lattice) & (_CELLS - 1)).astype(np.float32) + 0.5) / _CELLS
        return normal_quantile(points[0]).astype(dtype), points[1]

    uniforms = Noise(key, dtype).uniform(model.observed.size + 1, 3)
    shifts = (uniforms[:, :2] * _CELLS).astype(np.int32)
    offsets = uniforms[1:, 2]
    return _run(model, variates, shifts, offsets, resampling, quantiles)
