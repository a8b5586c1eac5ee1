"""The factor model's sampler.

Each of the m + r log variances moves in turn, with its parameters, given the others and with the factors integrated
out. Then come the factors, the loadings given the factors, and the moves that interweave the two.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.errors import InputError, require_count
from svjax.kernels._noise import Noise
from svjax.models.factor.model import FactorModel
from svjax.models.factor.priors import FactorPriors
from svjax.models.factor.sampler import sweep
from svjax.models.factor.sampler.paths import SCHEDULE
from svjax.models.factor.sampler.problem import Problem, build_problem
from svjax.models.factor.sampler.start import Centre, rough_fit
from svjax.models.factor.sampler.state import FactorState, scattered
from svjax.models.factor.sampler.twins import Twins, find_twins, move_twins
from svjax.runtime import meshes
from svjax.transport.devices import on_any_device
from svjax.transport.tuning import adaptation_weight

WARMUP = 500
# The loadings stay fixed for this many sweeps. Until the log variances have risen on the turbulent dates, those dates
# alone would decide the loadings.
_SETTLING_SWEEPS = 20


class FactorInfo(NamedTuple):
    """The statistics of one sweep, each a scalar that is averaged over the m + r terms.

    Attributes:
        proposal_acceptance: The acceptance rate of the moves of the parameters.
        path_acceptance: The acceptance rate of the Hamiltonian move of a log variance path.
        leaps: The number of leapfrog steps in that move.
    """

    proposal_acceptance: Array
    path_acceptance: Array
    leaps: Array


def require_doubles() -> None:
    """Refuse to work in single precision."""
    if not jax.config.values["jax_enable_x64"]:
        raise InputError(
            "The factor sampler needs double precision: a series that is nearly a factor outweighs the others by more "
            "than float32 can hold. Make and run it inside `with jax.enable_x64(True):`."
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Factor:
    """A sampler of the factor model with `init` and `step`.

    Make it with `svjax.samplers.factor`. It is a pytree, so it can be passed to jitted functions.
    """

    _problem: Problem
    _centre: Centre
    _twins: Twins | None
    _warmup: Any

    @on_any_device
    def init(self, *, key: Array | None = None) -> FactorState:
        """Return a starting state near a rough fit of the table, spread more widely than the posterior.

        Args:
            key: The JAX random key that scatters the start. The default is `jax.random.key(0)`.

        Returns:
            A `FactorState`. Its factors `f` are zero until a sweep first draws them.
        """
        require_doubles()
        return scattered(jax.random.key(0) if key is None else key, self._problem, self._centre)

    @on_any_device
    def step(self, key: Array, state: FactorState) -> tuple[FactorState, FactorInfo]:
        """Make one sweep, which updates every log variance, the parameters, the factors and the loadings.

        Args:
            key: A JAX random key, which must be new for each sweep.
            state: The chain's state, from `init` or the previous `step`.

        Returns:
            The next `FactorState`, and a `FactorInfo` with the sweep's acceptance rates.
        """
        require_doubles()
        terms_key, loadings_key = jax.random.split(key)
        weight = adaptation_weight(SCHEDULE, state.done, self._warmup, float)
        is_twin = None if self._twins is None else self._twins.is_twin
        if self._twins is not None:
            state = move_twins(Noise(key, float), self._problem, self._twins, state, self._warmup)
        terms, tuning, weighed, rates = sweep.update_terms(terms_key, self._problem, state, weight, is_twin)
        state = state._replace(terms=terms, tuning=tuning, done=state.done + (state.done < self._warmup))
        waits = state.done < jnp.minimum(_SETTLING_SWEEPS, self._warmup // 2)
        state = meshes.cond(
            waits, lambda: state, lambda: sweep.update_loadings(loadings_key, self._problem, state, *weighed)
        )
        return state, FactorInfo(*map(jnp.mean, rates))


def problem_of(sampler: Factor) -> Problem:
    """Return the sampler's data and priors. This is a function because any method of `Factor` would be public."""
    return sampler._problem  # noqa: SLF001


def _in_either_order(make: Callable[..., Factor]) -> Callable[..., Factor]:
    """Let a factory that takes (y, model, priors) also be called like the other samplers, as (model, priors, y=)."""

    @wraps(make)
    def either(*given: Any, **named: Any) -> Factor:
        if "y" in named:
            return make(named.pop("y"), *given, **named)
        if given and isinstance(given[0], FactorModel):
            raise InputError("The factor sampler needs its table. Call factor(model, priors, y=table).")
        return make(*given, **named)

    return either


@_in_either_order
def factor(y: Any, model: FactorModel, priors: FactorPriors | None = None, *, warmup: int = WARMUP) -> Factor:
    """Make a sampler of the factor model with `init` and `step`, in double precision.

    Call it like the other samplers, as `factor(model, priors, y=table)`, or with the table first.

    Args:
        y: The table [T, m], NaN where missing. It can't be traced, because the start is fitted to it.
        model: The `FactorModel`.
        priors: The `FactorPriors`, by default `FactorPriors()`. The numbers in its two `Priors` may be traced.
        warmup: The number of initial sweeps in which the sampler tunes itself. Discard their draws.

    Returns:
        A `Factor`, with `init(key=None)` and `step(key, state)`.

    Examples:
        >>> y = np.random.default_rng(0).normal(size=(100, 4))
        >>> with jax.enable_x64(True):
        ...     sampler = factor(FactorModel(1), y=y)
        ...     state, info = jax.eval_shape(sampler.step, jax.random.key(1), jax.eval_shape(sampler.init))
        >>> state.f.shape
        (1, 100)
    """
    require_doubles()
    problem = build_problem(y, model, priors, None)
    warmup = require_count("warmup", warmup, least=0)
    return jax.device_put(Factor(problem, rough_fit(problem), find_twins(problem), np.int32(warmup)))
