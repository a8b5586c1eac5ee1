"""The transport moves as one block of a user's own Gibbs sampler."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from svjax.errors import InputError, require_count
from svjax.kernels._arrays import as_float
from svjax.kernels._noise import Noise
from svjax.runtime import meshes
from svjax.transport import residuals as plain
from svjax.transport.devices import on_any_device
from svjax.transport.fresh import LogVariance
from svjax.transport.level import move_level
from svjax.transport.moves import TransportInfo
from svjax.transport.residuals import SpacePrior
from svjax.transport.roots import draw_roots
from svjax.transport.schedule import Schedule
from svjax.transport.tuning import TransportTuning
from svjax.volatility import Model, Params, Priors
from svjax.volatility.data import Data
from svjax.volatility.densities import levered, shocks, z_law
from svjax.volatility.layout import Layout
from svjax.volatility.measurement import Measurements, is_symmetric, measure, standardise
from svjax.volatility.space import ParameterSpace, build_space, cast
from svjax.volatility.spec import as_model
from svjax.volatility.tails import scale_law

# The recurrences stay plain, so that under `vmap` no series can pass a NaN on to the next.
SCHEDULE = Schedule(target_acceptance=0.85, short_share=0.05, prior_sweeps=30, gain=5.0, rounds=2, refits_sites=True)
# A sweep of the warm-up makes this many updates. With one, 200 sweeps learn too little about five parameters.
_WARMUP_UPDATES = 2


class VolatilityState(NamedTuple):
    """The state of a `VolatilityBlock`.

    Attributes:
        params: The current parameters, as a `Params`.
        h: The residuals' log variances [T].
        root: The multipliers [T] that turn symmetric Student-t errors into normal ones, and 1 where a residual is
            missing. It is None for other errors.
        tuning: The tuning of the moves. It is internal.
        done: The number of warm-up sweeps so far. It is internal.
    """

    params: Params
    h: Array
    root: Array | None
    tuning: TransportTuning
    done: Array


def _as_series(residuals: ArrayLike) -> Array:
    series = as_float(residuals)
    if series.ndim != 1 or series.size == 0:
        raise InputError(f"residuals must be one series, not of shape {series.shape}. Use jax.vmap for several.")
    return series


def _count_updates(params: Params, seen: Measurements, is_warming_up: Array) -> Array:
    """Return how many updates a sweep makes.

    It makes none if every residual is zero, because the log variance would then fall without limit.
    """
    count = jnp.where(is_warming_up, jnp.int32(_WARMUP_UPDATES), 1)
    if params.observation is not None:
        return count
    return jnp.where(jnp.any(seen.observed) & jnp.all(seen.residual == 0), 0, count)


def _draw_roots(key: Array, params: Params, h: Array, seen: Measurements) -> Array:
    """Draw the Student-t roots [T] given the parameters, the path and the residuals."""
    rho = None if params.rho is None else jnp.where(levered(seen.observed), params.rho, 0)
    law = scale_law(params.nu, rho, standardise(seen.residual, h), shocks(params, h))
    return jnp.where(seen.observed, draw_roots(key, law), 1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VolatilityBlock:
    """A block for your own Gibbs sampler, which draws the log variances of residuals and their parameters.

    Make it with `svjax.samplers.volatility`. It is a pytree, so it can be passed to jitted functions.
    """

    _space: ParameterSpace
    _warmup: Any

    def _prior(self, dtype: DTypeLike) -> SpacePrior:
        return SpacePrior(jax.tree.map(jnp.asarray, cast(self._space, dtype)), centres_start=True)

    @on_any_device
    def init(self, residuals: ArrayLike, *, key: Array | None = None) -> VolatilityState:
        """Return a starting state, with typical parameters and a flat path.

        Args:
            residuals: Any first guess of the residuals [T], NaN where missing. The state has their length and dtype.
            key: A JAX random key that scatters the parameters, so that several chains start apart.

        Returns:
            A `VolatilityState`.
        """
        series = _as_series(residuals)
        params, h, tuning = plain.start(key, self._prior(series.dtype), series)
        root = jnp.ones_like(h) if params.nu is not None and is_symmetric(params) else None
        return VolatilityState(params, h, root, tuning, jnp.zeros((), jnp.int32))

    @on_any_device
    def step(self, key: Array, state: VolatilityState, residuals: ArrayLike) -> tuple[VolatilityState, TransportInfo]:
        """Make one sweep, which after the warm-up leaves the posterior given these residuals unchanged.

        Args:
            key: A JAX random key, which must be new for each sweep.
            state: The state from `init` or from the last sweep.
            residuals: This sweep's residuals [T], NaN where missing. Some may be zero. If all are, h stays where it is.

        Returns:
            The next `VolatilityState`, and a `TransportInfo` with the sweep's acceptance rates and leapfrog steps.
        """
        dtype = state.h.dtype
        series = _as_series(residuals).astype(dtype)
        if series.shape != state.h.shape:
            raise InputError(f"residuals has {series.size} values, but the state was made for {state.h.size}.")
        prior = self._prior(dtype)
        state = state._replace(params=prior.space.with_fixed(state.params))
        seen = measure(state.params, Data(series))
        is_warming_up = state.done < self._warmup

        def update(number: Array, carry: tuple[LogVariance, TransportInfo]) -> tuple[LogVariance, TransportInfo]:
            noise = Noise(jax.random.fold_in(moves_key, number), dtype)
            params, h, tuning = carry[0]
            if params.observation is None:  # Under a user's density, the residuals' size needn't say where h lies.
                params, h = move_level(noise.uniform(3), prior.space, seen, params, h)
            current = LogVariance(params, h, tuning)
            done = _WARMUP_UPDATES * state.done + number
            return plain.update(
                noise, SCHEDULE, prior, seen, current, done, _WARMUP_UPDATES * self._warmup, rescues=True
            )

        moves_key, roots_key = jax.random.split(key)
        zero = jnp.zeros((), dtype)
        start = LogVariance(state.params, state.h, state.tuning), TransportInfo(zero, zero, zero)
        updates = _count_updates(state.params, seen, is_warming_up)
        (params, h, tuning), info = meshes.fori_loop(jnp.int32(0), updates, update, start)
        root = None if state.root is None else _draw_roots(roots_key, params, h, seen)
        return VolatilityState(params, h, root, tuning, state.done + is_warming_up), info

    def residual_moments(self, state: VolatilityState) -> tuple[Array, Array]:
        """Return the law of the residuals given the state, for drawing your own regression coefficients.

        Given the state, the residuals are independent and normal.

        Args:
            state: The block's state.

        Returns:
            The residuals' means [T] and variances [T], in the residuals' units and their square. The means are zero
            unless the model has leverage.

        Raises:
            InputError: If the errors are skewed or follow your own `Observation`, because they are then not normal.
        """
        if not is_symmetric(state.params):
            raise InputError(
                "Under skew or an observation of your own, the residuals aren't normal given the state. Move your "
                "coefficients by Metropolis-Hastings, or give the regressors to samplers.transport()."
            )
        mean, sd = z_law(state.params, state.h, jnp.ones(state.h.shape, bool))
        scale = jnp.exp(state.h / 2) / (1 if state.root is None else state.root)
        return scale * mean, (scale * sd) ** 2


def volatility(model: Model | None = None, priors: Priors | None = None, *, warmup: int = 200) -> VolatilityBlock:
    """Make a block for your own Gibbs loop, which draws the log variances of residuals and their parameters.

    The block makes the transport sampler's moves, on residuals that may be new in every sweep. It is exact after its
    warm-up, and uses no mixture and no offset. It holds no data and searches for no mode, so it can be made, started
    and stepped inside `jit` and `vmap`. It computes in the dtype of the residuals that `init` was given.

    Args:
        model: The residuals' `Model`, by default `Model()`. It can't have a mean, because your loop draws that.
        priors: The `Priors`, by default `Priors()`. Their numbers may be traced, so a hierarchical model may step one
            state with a new block in every sweep.
        warmup: The number of initial sweeps in which the block tunes itself. Discard their draws, and make it long
            enough for your other blocks to settle in its first half. Without a warm-up the block is exact, but mixes
            poorly. Afterwards the block still follows the residuals' scale, but a wholly different series needs a new
            `init`.

    Returns:
        A `VolatilityBlock`, with `init(residuals)`, `step(key, state, residuals)` and `residual_moments(state)`.

    Examples:
        This loop draws the mean of a series, under a flat prior, in turn with its volatility:

        >>> y = 3 + jax.random.normal(jax.random.key(0), (200,))
        >>> block = volatility(warmup=100)
        >>> def sweep(state, keys):
        ...     shift, variance = block.residual_moments(state)
        ...     precision = jnp.sum(1 / variance)
        ...     mean = jnp.sum((y - shift) / variance) / precision + jax.random.normal(keys[0]) / jnp.sqrt(precision)
        ...     state, info = block.step(keys[1], state, y - mean)
        ...     return state, mean
        >>> keys = jax.random.split(jax.random.key(1), (300, 2))
        >>> state, means = jax.jit(lambda keys: jax.lax.scan(sweep, block.init(y), keys))(keys)
        >>> round(float(means[100:].mean())), state.h.shape
        (3, (200,))
    """
    model = as_model(model)
    if model.mean_terms or model.in_mean:
        raise InputError(
            "This block takes residuals, so its model can't have a mean. Draw the mean in your own loop, or use "
            "samplers.transport(model, y=y), which has a constant, lags, regressors and the volatility in the mean."
        )
    space = build_space(Layout(model), Priors() if priors is None else priors, None)
    return VolatilityBlock(space, require_count("warmup", warmup, least=0))
