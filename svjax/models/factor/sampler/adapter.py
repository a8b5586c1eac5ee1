"""The adapter between the factor model's samplers and the chain runner in `svjax.runtime`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.kernels._noise import Noise
from svjax.models.factor.model import FactorModel, FactorParams
from svjax.models.factor.priors import FactorPriors
from svjax.models.factor.sampler.continuation import at_draw, with_recalled_tuning
from svjax.models.factor.sampler.mass import log_mass
from svjax.models.factor.sampler.problem import Problem, build_problem
from svjax.models.factor.sampler.sampler import Factor, problem_of
from svjax.models.factor.sampler.start import rough_fit
from svjax.models.factor.sampler.twins import find_twins
from svjax.runtime.programs import program
from svjax.runtime.protocol import Arrays, PathSummary, Record
from svjax.runtime.seeds import sweep_key

_LENGTH_STEP = 64


class LastDate(NamedTuple):
    """The last date before any padding: its position, its row of the table [m], and the variances' floors [m]."""

    position: Any
    y: Any
    floor: Any

    @classmethod
    def of(cls, problem: Problem) -> "LastDate":
        """Return the last date of a table that is not yet padded."""
        return cls(np.int32(problem.y.shape[1] - 1), problem.y[:, -1].copy(), problem.floor)


class Position(NamedTuple):
    """The state of one chain, as the chain runner holds it.

    Attributes:
        chain: The state of the wrapped sampler.
        spare: Under leverage, standard normal variates [m] that complete the last date's z, which `chain` doesn't fully
            determine.
        restarts: How often the chain has begun its warm-up again.
    """

    chain: Any
    spare: Any
    restarts: Any


def _last_variates(last: LastDate, state: Position) -> dict[str, Array]:
    """Return the last date's normal variates z, which under leverage tilt the next log variances."""
    chain = state.chain
    params = chain.params
    f = chain.f[:, last.position]
    sd = jnp.exp(0.5 * jnp.append(chain.h[:, last.position], chain.g[:, last.position]))
    own, common = jnp.split(sd if chain.root is None else sd / chain.root[:, last.position], [len(last.y)])
    residual = last.y - params.loadings @ f - (0 if params.constant is None else params.constant)
    total = own**2 + last.floor
    z = own * residual / total + jnp.sqrt(last.floor / total) * state.spare
    return {"last_z": jnp.where(jnp.isnan(last.y), state.spare, z), "last_factor_z": f / common}


def _log_mean_exp(paths: np.ndarray) -> np.ndarray:
    top = paths.max(axis=-1)
    return top.astype(float) + np.log(np.exp(paths - top[..., None]).mean(axis=-1))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FactorSampler:
    """A `runtime.protocol.Sampler` that wraps `pair`, a factor sampler with `init` and `step`."""

    pair: Any
    last: LastDate

    def step(self, key: Array, state: Position) -> tuple[Position, NamedTuple]:
        key, spare_key = jax.random.split(jax.random.fold_in(key, state.restarts))  # Sweeps count from 0 again.
        chain, info = self.pair.step(key, state.chain)
        spare = None if state.spare is None else Noise(spare_key, float).normal(state.spare.size)
        return Position(chain, spare, state.restarts), info

    def record(self, state: Position) -> Record:
        paths = {"h": state.chain.h, "g": state.chain.g, "f": state.chain.f}
        draws = {name: values for name, values in state.chain.params._asdict().items() if values is not None}
        draws |= {f"last_{name}": path[:, self.last.position] for name, path in paths.items()}
        return Record(draws if state.spare is None else draws | _last_variates(self.last, state), paths)

    def summarise(self, paths: Arrays) -> PathSummary:
        """Return the log of each term's average variance. These give the average covariance, which is identified."""
        return PathSummary({f"mean_{name}": _log_mean_exp(paths[name]) for name in "hg"}, {})


def factor_sampler(
    y: np.ndarray,
    model: FactorModel,
    priors: FactorPriors | None,
    warmup: int,
    names: Sequence[str] | None = None,
    capacity: int = 0,
) -> FactorSampler:
    """Make the default sampler of a table [T, m]. Padding to at least `capacity` dates lets lengths share programs."""
    problem = build_problem(y, model, priors, names)
    length = max(len(y), capacity)
    padded = np.pad(problem.y, ((0, 0), (0, length + -length % _LENGTH_STEP - len(y))), constant_values=np.nan)
    pair = Factor(replace(problem, y=padded), rough_fit(problem), find_twins(problem), np.int32(warmup))
    return FactorSampler(pair, LastDate.of(problem))


def padded_length(sampler: FactorSampler) -> int:
    """Return the number of dates in the paths of the default sampler."""
    return problem_of(sampler.pair).y.shape[1]


def _first_position(chain: Any) -> Position:
    return Position(chain, None if chain.params.rho is None else jnp.zeros_like(chain.params.rho), jnp.int32(0))


@program(effort="quick")
def dispersed_state(sampler: FactorSampler, words: Array) -> Position:
    """Return a chain's overdispersed starting state, given the two 32-bit words of its seed."""
    return _first_position(sampler.pair.init(key=sweep_key(~words, 0)))


@program(effort="quick")
def continued_state(sampler: FactorSampler, params: FactorParams, h: Array, g: Array) -> Position:
    """Return a start of the default sampler at an earlier draw, whose paths have the `padded_length`."""
    return _first_position(at_draw(problem_of(sampler.pair), params, h, g))


@program(effort="quick")
def recalling(sampler: FactorSampler, state: Position, draws: FactorParams) -> Position:
    """Return a chain of the default sampler with proposals that are fitted to its earlier draws [N, ...]."""
    return state._replace(chain=with_recalled_tuning(problem_of(sampler.pair), state.chain, draws))


@program(effort="quick")
def mode_mass(sampler: FactorSampler, state: Position) -> Array:
    """Return a noisy estimate of the log posterior mass of the mode that a chain of the default sampler is in."""
    return log_mass(problem_of(sampler.pair), state.chain)


def restarted(state: Position) -> Position:
    """Return the state with its sweep count reset, so that the chain warms up again from where it is."""
    return Position(state.chain._replace(done=np.int32(0)), state.spare, np.int32(state.restarts) + np.int32(1))
