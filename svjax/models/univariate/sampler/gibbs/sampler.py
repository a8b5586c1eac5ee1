"""The Gibbs sampler as an init/step pair.

A sweep updates the mean's coefficients, the log variance's coefficients, the Student-t scales, and then the path with
its parameters. After a warm-up, the collapsed sweep ends with a second, interwoven move of those parameters.
"""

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
from svjax.messages import Option, Wording
from svjax.models.univariate.sampler.gibbs import (
    collapsed,
    interweaving,
    regression,
    student,
    textbook,
    volatility_regression,
)
from svjax.models.univariate.sampler.inputs import bind, with_series
from svjax.runtime import meshes
from svjax.runtime.programs import STATIC
from svjax.transport.devices import on_any_device
from svjax.volatility import Model, Params, Priors
from svjax.volatility.data import Data
from svjax.volatility.log_squares import log_squares
from svjax.volatility.measurement import Measurements, measure, standardise
from svjax.volatility.space import ParameterSpace, cast
from svjax.volatility.spec import beyond_the_mixture
from svjax.volatility.start import rough_start

# Beyond this many dates a whole new path is rarely accepted.
_LONGEST_WHOLE_PATH = 4096
# Random-walk moves per collapsed step. Interweaving does the work of most of them.
_MOVES_ALONE = 4
_MOVES_INTERWOVEN = 1
# Typical step lengths in unconstrained coordinates, times the square root of the series' length.
_STEP_LENGTHS = {"phi": 12.0, "sigma": 8.0, "rho": 12.0, "nu": 25.0}
_LONGEST_STEP = 2
_PHI_SIGMA_CORRELATION = -0.6


class GibbsTuning(NamedTuple):
    """What the warm-up sweeps adapt.

    Attributes:
        steps: The steps [D, D] of the random walk of the state equation's parameters.
        nu_steps: The step [1, 1] of the random walk of nu.
        fit: The approximation to the posterior that interweaving uses, or None if the sampler doesn't interweave.
        done: The number of warm-up sweeps so far.
    """

    steps: Array
    nu_steps: Array
    fit: interweaving.RunningMoments | None
    done: Array


class GibbsState(NamedTuple):
    """The state of a chain of the Gibbs sampler.

    Attributes:
        params: The current parameters, as a `Params`.
        h: The log variances [T].
        root: The multipliers [T] that turn Student-t errors into normal ones, or None for normal errors. They are 1 /
            sqrt(tau), where tau is an error's latent variance.
        tuning: The tuning of the moves. It is internal.
    """

    params: Params
    h: Array
    root: Array | None
    tuning: GibbsTuning


class GibbsInfo(NamedTuple):
    """The acceptance rates of one sweep of the Gibbs sampler, each a scalar between 0 and 1.

    Attributes:
        proposal_acceptance: The acceptance rate of the parameters' proposals under the normal mixture.
        correction_acceptance: The probability of accepting the step that corrects the mixture's error. The textbook
            sweep has no such step, and reports 1.
        path_acceptance: The share of dates whose block of the new path was accepted. Without blocks it equals
            `correction_acceptance`.
    """

    proposal_acceptance: Array
    correction_acceptance: Array
    path_acceptance: Array


def _initial_steps(names: tuple[str, ...], count: Array) -> Array:
    """Return a random walk's first steps [D, D] for these parameters, given the `count` of observed dates."""
    shape = np.eye(len(names))
    if names[:2] == ("phi", "sigma"):
        shape[0, :2] = math.sqrt(1 - _PHI_SIGMA_CORRELATION**2), _PHI_SIGMA_CORRELATION
    # h0 is seen through the first few dates only, so a longer series doesn't pin it down.
    lengths = [
        1.0 if name == "h0" else jnp.minimum(_STEP_LENGTHS[name] / jnp.sqrt(count), _LONGEST_STEP) for name in names
    ]
    return jnp.array(lengths, count.dtype)[:, None] * shape.astype(count.dtype)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gibbs:
    """A Gibbs sampler of one series with `init` and `step`.

    Make it with `svjax.samplers.gibbs`. It is a pytree, so it can be passed to jitted functions.
    """

    _space: ParameterSpace
    _data: Data
    _offset: float | None
    _warmup: int | None
    _sweep: str = field(metadata=STATIC)
    _mixture: Mixture = field(metadata=STATIC)
    _blockwise: bool | None = field(metadata=STATIC)

    def _inputs(self, y: ArrayLike | None) -> tuple[ParameterSpace, Data]:
        """Return the priors and the data in the dtype of y, which is by default the sampler's own series."""
        y = with_series(self._space, self._data, y).y
        if y is None:
            raise InputError("This sampler holds no data. Pass the series as y, here or to gibbs().")
        y = as_float(y)
        space, x, w = jax.tree.map(jnp.asarray, cast((self._space, self._data.x, self._data.w), y.dtype))
        return space, Data(y, x, w)

    @on_any_device
    def init(self, y: ArrayLike | None = None, *, key: Array | None = None) -> GibbsState:
        """Return a starting state, with rough parameters and a flat log variance.

        Args:
            y: The series or residuals [T], NaN where missing. The default is the series that was given to `gibbs`.
            key: A JAX random key that scatters the parameters. Without it the start is always the same.

        Returns:
            A `GibbsState` in the dtype of y.
        """
        space, data = self._inputs(y)
        dtype = data.y.dtype
        values, level = rough_start(space, data)
        names = space.free_among("phi", "sigma", "nu", "rho")
        if key is not None and names:
            scatter = 2 * Noise(key, dtype).uniform(len(names)) - 1
            values |= space.constrain(names, space.unconstrain(names, values) + scatter)[0]
        count = jnp.sum(~jnp.isnan(data.y), dtype=dtype)
        h = jnp.full_like(data.y, level)
        steps = _initial_steps(collapsed.walkers(space), count)
        params = space.params(values)
        interweaves = self._warmup is not None and self._sweep == "collapsed" and len(steps) > 0
        fit = interweaving.first_fit(space, params, h, count) if interweaves else None
        tuning = GibbsTuning(steps, _initial_steps(("nu",), count), fit, jnp.zeros((), jnp.int32))
        root = jnp.ones_like(h) if "nu" in space.names else None
        return GibbsState(params, h, root, tuning)

    @on_any_device
    def step(self, key: Array, state: GibbsState, y: ArrayLike | None = None) -> tuple[GibbsState, GibbsInfo]:
        """Make one sweep, which updates the log variances and all the parameters.

        Args:
            key: A JAX random key, which must be new for each sweep.
            state: The chain's state, from `init` or the previous `step`.
            y: The residuals [T] to condition on, which may change from sweep to sweep. The default is the series that
                was given to `gibbs`.

        Returns:
            The next `GibbsState`, and a `GibbsInfo` with the sweep's acceptance rates.
        """
        space, data = self._inputs(y)
        params, h, root, tuning = state
        if data.y.shape != h.shape:
            raise InputError(f"y has {data.y.size} values, but the state was made for {h.size}.")
        params = space.with_fixed(params)
        noise = Noise(key, h.dtype)
        steps, nu_steps, fit, done = tuning
        adapting = done < (0 if self._warmup is None else self._warmup)
        learning_rate = jnp.where(adapting, lax.rsqrt(4 + done.astype(h.dtype)), 0)

        params = regression.update(noise, space, params, h, root, data)
        params, h = volatility_regression.update(noise, space, params, h, root, data)
        residual, observed, offset = measure(params, data)
        if offset is not None:
            residual = standardise(residual, offset)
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
            moves = _MOVES_ALONE if fit is None else _MOVES_INTERWOVEN
            blockwise = self._is_blockwise(params, h)
            params, h, steps, *chances = collapsed.update(
                noise, space, params, h, residual, observed, steps, learning_rate, self._mixture, blockwise, moves
            )
            info = GibbsInfo(*chances)
        if fit is not None:
            params, h = interweaving.update(noise, space, params, h, residual, observed, fit)
            weight = 3 * learning_rate**2  # It falls like 3 / sweep, so the early draws are soon forgotten.
            fit = meshes.cond(
                adapting, interweaving.adapt, lambda fit, *_: fit, fit, space, params, h, observed, weight
            )
        return GibbsState(params, h, root, GibbsTuning(steps, nu_steps, fit, done + adapting)), info

    def _is_blockwise(self, params: Params, h: Array) -> bool:
        """Return whether to accept the path in blocks, which by default it does where the mixture's error is large."""
        if self._blockwise is not None:
            return self._blockwise
        return h.size > _LONGEST_WHOLE_PATH or params.rho is not None or self._mixture != OMORI

    def residual_moments(self, state: GibbsState) -> tuple[Array, Array]:
        """Return the law of the residuals given the state, for drawing your own regression coefficients.

        Given the state, the residuals are independent and normal.

        Args:
            state: The chain's state.

        Returns:
            The residuals' means [T] and variances [T], in the units of y and y^2. The means are zero unless the model
            has leverage.
        """
        params = state.params
        w = self._data.w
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
    """Make the Gibbs sampler of these priors and data, after checking the options, which are those of `gibbs`."""
    require_choice("sweep", sweep, ("collapsed", "textbook"))
    require_choice("mixture", mixture, (7, 10))
    if feature := beyond_the_mixture(space.layout.model):
        remedy = Option("method", "transport"), ", the default, or ", Wording('"nuts"', "nuts")
        raise InputError(f"Gibbs sampling has no {feature}. Use ", *remedy, ".")
    if sweep == "textbook" and ("rho" in space.names or data.w is not None):
        feature = "leverage" if "rho" in space.names else "regressors in the log variance"
        raise InputError(f"The textbook sweep has no {feature}. Use ", Option("sweep", "collapsed"), ", the default.")
    if offset is not None and sweep != "textbook":
        raise InputError(
            "The collapsed sweep is exact and takes no offset. Use ", Option("sweep", "textbook"), " for one."
        )
    # None is part of the pytree's structure, so a sampler without a warm-up compiles no interweaving.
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
    """Make a Gibbs sampler of one series, which uses a normal mixture for log y^2.

    Args:
        model: The `Model`, by default `Model()`.
        priors: The `Priors`, by default `Priors()`.
        y: The series [T], NaN where missing. Without it, pass residuals to `init` and to every `step`.
        x: Any regressors [T, K] of the mean.
        warmup: The number of initial sweeps in which the sampler tunes itself. Discard their draws. Without a warm-up
            the sampler is still exact, but gives about a quarter as many effective draws a second.
        sweep: "collapsed" is exact and mixes well. "textbook" is the sweep of Kim, Shephard and Chib (1998), whose
            posterior has the mixture's error.
        mixture: The number of the mixture's components: 10 (Omori et al. 2007) or 7 (Kim, Shephard and Chib 1998).
        offset: For the textbook sweep, the c in log(y^2 + c).
        blockwise: Whether the collapsed sweep accepts the path block by block, which costs more and never stalls. By
            default it does so with leverage, with 7 components, or beyond 4,096 dates.
        volatility_x: Any regressors [T, J] of the log variance.

    Returns:
        A `Gibbs`, with `init(y=None, key=None)` and `step(key, state, y=None)`.

    Examples:
        >>> sampler = gibbs()
        >>> y = jax.random.normal(jax.random.key(0), (100,))
        >>> state, info = jax.jit(sampler.step)(jax.random.key(1), sampler.init(y), y)
        >>> state.h.shape
        (100,)
    """
    return build_gibbs(*bind(model, priors, y, x, volatility_x), warmup, sweep, mixture, offset, blockwise)
