"""The Gibbs sampler as an init/step pair."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from svjax.errors import InputError, require_choice, require_count, require_offset
from svjax.kernels._arrays import as_float
from svjax.kernels._noise import Noise
from svjax.kernels.mixture import KSC, OMORI, Mixture
from svjax.models.univariate.sampler.gibbs import (
    collapsed,
    interweaving,
    regression,
    student,
    textbook,
    volatility_regression,
)
from svjax.models.univariate.sampler.inputs import bind, with_series
from svjax.runtime.programs import STATIC
from svjax.volatility import Model, Params, Priors
from svjax.volatility.data import Data
from svjax.volatility.log_squares import log_squares
from svjax.volatility.measurement import Measurements, measure, standardise
from svjax.volatility.space import ParameterSpace, cast
from svjax.volatility.spec import beyond_the_mixture
from svjax.volatility.start import rough_start

_LONGEST_WHOLE_PATH = 4096
# Random-walk moves per collapsed step. Interweaving does the work of most of them.
_MOVES_ALONE, _MOVES_INTERWOVEN = 4, 1
# Typical step lengths in unconstrained coordinates, times the square root of the series' length.
_STEP_LENGTHS = {"phi": 12.0, "sigma": 8.0, "rho": 12.0, "nu": 25.0}
_PHI_SIGMA_CORRELATION = -0.6


class Tuning(NamedTuple):
    """What the warm-up sweeps learn: each random walk's steps, and a fit to the posterior."""

    steps: Array
    nu_steps: Array
    fit: interweaving.Fit | None
    done: Array


class GibbsState(NamedTuple):
    """Where the chain is.

    Attributes:
        params: The parameters.
        h: The log variances [T].
        root: With t errors, 1 / sqrt(tau) [T], which makes the errors normal. Else None.
        tuning: Internal.
    """

    params: Params
    h: Array
    root: Array | None
    tuning: Tuning


class GibbsInfo(NamedTuple):
    """Acceptance rates of one sweep: the parameters' proposals, their exactness correction, the path."""

    proposal_acceptance: Array
    correction_acceptance: Array
    path_acceptance: Array


def _initial_steps(names: tuple[str, ...], count: Array) -> Array:
    shape = np.eye(len(names))
    if names[:2] == ("phi", "sigma"):
        shape[0, :2] = math.sqrt(1 - _PHI_SIGMA_CORRELATION**2), _PHI_SIGMA_CORRELATION
    # h0 is seen through the first few dates only, so a longer series doesn't pin it down.
    lengths = [1.0 if name == "h0" else jnp.minimum(_STEP_LENGTHS[name] / jnp.sqrt(count), 2) for name in names]
    return jnp.array(lengths, count.dtype)[:, None] * shape.astype(count.dtype)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gibbs:
    """A Gibbs sampler, made by `gibbs`. It is a pytree, so it can be passed to jitted functions."""

    _space: ParameterSpace
    _data: Data
    _offset: float | None
    _warmup: int | None
    _sweep: str = field(metadata=STATIC)
    _mixture: Mixture = field(metadata=STATIC)
    _blockwise: bool | None = field(metadata=STATIC)

    def _inputs(self, y: ArrayLike | None) -> tuple[ParameterSpace, Data]:
        y = with_series(self._space, self._data, y).y
        if y is None:
            raise InputError("This sampler holds no data. Pass the series as y, here or to gibbs().")
        y = as_float(y)
        space, x, w = jax.tree.map(jnp.asarray, cast((self._space, self._data.x, self._data.w), y.dtype))
        return space, Data(y, x, w)

    def init(self, y: ArrayLike | None = None, *, key: Array | None = None) -> GibbsState:
        """A starting state for the series y, or for the sampler's own. A key scatters it."""
        space, data = self._inputs(y)
        dtype = data.y.dtype
        values, level = rough_start(space, data)
        if key is not None and (names := space.free_among("phi", "sigma", "nu", "rho")):
            scatter = 2 * Noise(key, dtype).uniform(len(names)) - 1
            values |= space.constrain(names, space.unconstrain(names, values) + scatter)[0]
        count = jnp.sum(~jnp.isnan(data.y), dtype=dtype)
        h, steps = jnp.full_like(data.y, level), _initial_steps(collapsed.walkers(space), count)
        params = space.params(values)
        interweaves = self._warmup is not None and self._sweep == "collapsed" and len(steps) > 0
        fit = interweaving.first_fit(space, params, h, count) if interweaves else None
        tuning = Tuning(steps, _initial_steps(("nu",), count), fit, jnp.zeros((), jnp.int32))
        return GibbsState(params, h, jnp.ones_like(h) if "nu" in space.names else None, tuning)

    def step(self, key: Array, state: GibbsState, y: ArrayLike | None = None) -> tuple[GibbsState, GibbsInfo]:
        """One sweep, given fresh residuals y [T] or else the sampler's own series."""
        space, data = self._inputs(y)
        params, h, root, tuning = state
        if data.y.shape != h.shape:
            raise InputError(f"y has {data.y.size} values, but the state was made for {h.size}.")
        noise = Noise(key, h.dtype)
        steps, nu_steps, fit, done = tuning
        adapting = done < (0 if self._warmup is None else self._warmup)
        learning_rate = jnp.where(adapting, lax.rsqrt(4 + done.astype(h.dtype)), 0)

        params = regression.update(noise, space, params, h, root, data)
        params, h = volatility_regression.update(noise, space, params, h, root, data)
        residual, observed, offset = measure(params, data)
        residual = residual if offset is None else standardise(residual, offset)
        if root is not None:
            params, root, nu_steps = student.update(
                noise, space, params, h, root, residual, observed, nu_steps, learning_rate
            )
            residual *= root
        if self._sweep == "textbook":
            log_square = log_squares(residual, observed, cast(self._offset, h.dtype))
            params, h, chance = textbook.update(key, space, params, h, log_square, self._mixture)
            info = GibbsInfo(chance, jnp.ones_like(chance), jnp.ones_like(chance))
        else:
            hard = h.size > _LONGEST_WHOLE_PATH or params.rho is not None or self._mixture != OMORI
            blockwise = hard if self._blockwise is None else self._blockwise
            options = self._mixture, blockwise, _MOVES_ALONE if fit is None else _MOVES_INTERWOVEN
            params, h, steps, *chances = collapsed.update(
                noise, space, params, h, residual, observed, steps, learning_rate, *options
            )
            info = GibbsInfo(*chances)
        if fit is not None:
            params, h = interweaving.update(noise, space, params, h, residual, observed, fit)
            learning = fit, space, params, h, observed, 3 * learning_rate**2
            fit = lax.cond(adapting, interweaving.learn, lambda fit, *_: fit, *learning)
        return GibbsState(params, h, root, Tuning(steps, nu_steps, fit, done + adapting)), info

    def residual_moments(self, state: GibbsState) -> tuple[Array, Array]:
        """The mean and variance [T] of each residual given the state, for drawing your own coefficients.

        The residuals are then independent and normal. Their mean is zero unless there is leverage.
        """
        params, w = state.params, self._data.w
        offset = None if w is None else w.astype(state.h.dtype) @ params.volatility_coefficients
        seen = Measurements(jnp.zeros_like(state.h), jnp.ones(state.h.shape, bool), offset)
        return regression.residual_moments(params, state.h, state.root, seen)


def build_gibbs(
    space: ParameterSpace,
    data: Data,
    warmup: int = 0,
    sweep: str = "collapsed",
    mixture: int = 10,
    offset: float | None = None,
    blockwise: bool | None = None,
) -> Gibbs:
    """Check the options and make the sampler."""
    require_choice("sweep", sweep, ("collapsed", "textbook"))
    require_choice("mixture", mixture, (7, 10))
    if feature := beyond_the_mixture(space.layout.model):
        raise InputError(f'Gibbs sampling has no {feature}. Use method="transport", the default, or "nuts".')
    if sweep == "textbook" and ("rho" in space.names or data.w is not None):
        feature = "leverage" if "rho" in space.names else "regressors in the log variance"
        raise InputError(f'The textbook sweep has no {feature}. Use sweep="collapsed", the default.')
    if offset is not None and sweep != "textbook":
        raise InputError('The collapsed sweep is exact and takes no offset. Use sweep="textbook" for one.')
    tuned = require_count("warmup", warmup, least=0) or None
    return Gibbs(space, data, require_offset(offset), tuned, sweep, KSC if mixture == 7 else OMORI, blockwise)


def gibbs(
    model: Model | None = None,
    priors: Priors | None = None,
    *,
    y: ArrayLike | None = None,
    x: Any = None,
    warmup: int = 0,
    sweep: str = "collapsed",
    mixture: int = 10,
    offset: float | None = None,
    blockwise: bool | None = None,
    volatility_x: Any = None,
) -> Gibbs:
    """Make a Gibbs sampler with `init` and `step`.

    Args:
        model: By default the basic model.
        priors: By default `Priors()`.
        y: The series. Without it, pass residuals to `init` and to every `step`.
        x: Regressors [T, K] of the mean.
        warmup: The number of first sweeps in which the sampler tunes itself; discard their draws.
            It is exact without any, and gives about a quarter as many effective draws a second.
        sweep: "collapsed" is exact and mixes well. "textbook" is the sweep of Kim, Shephard and
            Chib (1998), whose posterior has the mixture's error.
        mixture: The number of components: 10 (Omori et al. 2007) or 7 (Kim, Shephard and Chib).
        offset: For the textbook sweep, the c in log(y^2 + c).
        blockwise: Whether the collapsed sweep accepts the path block by block, which costs more
            and never stalls. By default it does for leverage, 7 components or over 4,096 dates.
        volatility_x: Regressors [T, J] of the log variance.

    >>> sampler = gibbs()
    >>> y = jax.random.normal(jax.random.key(0), (100,))
    >>> state, info = jax.jit(sampler.step)(jax.random.key(1), sampler.init(y), y)
    >>> state.h.shape
    (100,)
    """
    return build_gibbs(*bind(model, priors, y, x, volatility_x), warmup, sweep, mixture, offset, blockwise)
