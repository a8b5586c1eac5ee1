"""The search on a likelihood that jumps, but whose gradient estimates the score: stochastic approximation.

Every step has fresh random numbers, and the later iterates are averaged, as Polyak and Ruppert proposed. Short rounds
on a discounted score, which is less noisy, approach the peak. The result comes from a long round on the consistent one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from svjax.kernels import particle
from svjax.models.univariate.estimators import smle
from svjax.models.univariate.estimators.driver import MOST_FORWARD, Iterate, differentiate, next_step
from svjax.models.univariate.estimators.maximum import LONGEST_STEP, Maximum
from svjax.models.univariate.estimators.problem import MonteCarloError
from svjax.models.univariate.estimators.thetas import scale_for, units_at
from svjax.models.univariate.estimators.uncertainty import find_peak
from svjax.runtime.flow import flow_of

#: The limit on the steps, unless the user gives one.
MAX_STEPS = 600
_RATE = 0.5  # The share of Newton's step that the default optimiser takes where there is no noise.
_DISCOUNT = 0.95
_BOLDEST = (
    0.25  # The longest scale in the units of theta. Noise would carry a longer one far where the data say little.
)
_FALL = 5.0  # A fall in the log-likelihood of so many times its usual noise shows that a step was too long.
_SHORT_ROUND = 24
_LEAST_LONG_ROUND = 60
_WANTED_ERROR = 0.125  # The Monte Carlo error that a long round aims at, in standard errors.
_NEAR = 2.0  # A short round that moves the parameters less, in the root mean square along its scale, ends the approach.
# The runs of the filter behind a scale, and behind the standard errors. The latter are fewer for many parameters.
_FEW_RUNS = 12
_MANY_RUNS = 64
_MOST_DERIVATIVES = 500

#: Runs the filter with a key and a discount, at a position [D].
Run = Callable[[Array, Any, Array], particle.Filtered]


class _Loop(NamedTuple):
    """The state of a climb, with the sum of the `summed` iterates so far. Positions are offsets along the scale."""

    steps: Any
    current: Iterate
    step: Array
    optimizer_state: Any
    total: Iterate
    summed: Array


def _climb(optimizer: Any, slope: Callable[..., Any], zero: Array, steps: Array, averaged: Array, fall: Any) -> Iterate:
    """Take so many noisy steps from the offset `zero`, and return the average of the last iterates.

    The average of their gradients is near zero only if they have stopped drifting.

    Args:
        slope: Takes a step's number and an offset, and returns the log-likelihood and its gradient.
        fall: A step that lowers the log-likelihood by more than this is tried again at half its length.
    """
    flow = flow_of(zero)

    def iterate(loop: _Loop) -> _Loop:
        offset = loop.current.position + loop.step
        trial = Iterate(offset, *slope(loop.steps, offset))
        finite = jnp.isfinite(trial.loglik) & jnp.isfinite(trial.gradient).all()
        accepted = finite & (trial.loglik > loop.current.loglik - fall)
        taken = trial, *next_step(optimizer, loop.optimizer_state, partial(slope, loop.steps), trial)
        current, step, state = flow.where(accepted, taken, (loop.current, loop.step / 2, loop.optimizer_state))
        counts = accepted & (loop.steps >= steps - averaged)
        total = flow.where(counts, jax.tree.map(jnp.add, loop.total, trial), loop.total)
        return _Loop(loop.steps + 1, current, step, state, total, jnp.where(counts, loop.summed + 1, loop.summed))

    nowhere = Iterate(zero, zero[0] - jnp.inf, zero)
    first = _Loop(jnp.int32(0), nowhere, zero, optimizer.init(zero), Iterate(zero, zero[0], zero), zero[0])
    end = flow.while_loop(lambda loop: loop.steps < steps, iterate, first)
    mean = jax.tree.map(lambda total: total / end.summed, end.total)
    return flow.where(end.summed > 0, mean, end.current)


class _Replicates(NamedTuple):
    """What several runs of the filter show at one position. The matrices [D, D] are along the position's units.

    Attributes:
        loglik, loglik_error: The log of the mean likelihood, which is unbiased, and its Monte Carlo error.
        outer: The outer product of the dates' mean scores.
        information: That less what the scores' own errors add to it.
        noise: The covariance of one run's score.
        collapsed: On which dates [T] the last run collapsed.
    """

    loglik: Array
    loglik_error: Array
    outer: Array
    information: Array
    noise: Array
    collapsed: Array


def _replicate(
    run: Callable[[Array, Array], particle.Filtered], position: Array, count: Array, dates: int
) -> _Replicates:
    """Run the filter `count` times, by `run(number, position)`."""

    def add_run(state: tuple[Array, ...]) -> tuple[Array, ...]:
        number, logliks, total, by_date, whole, _ = state
        filtered, slopes = differentiate(partial(run, number), position, jnp.diag(units_at(position)), forward=True)
        scores, score = slopes.log_densities, slopes.log_densities.sum(axis=1)
        sums = total + scores, by_date + scores @ scores.T, whole + jnp.outer(score, score)
        return number + 1, logliks.at[number].set(filtered.loglik), *sums, smle.collapsed(filtered)

    size, dtype = len(position), position.dtype
    zeros = [jnp.zeros(shape, dtype) for shape in (_MANY_RUNS, (size, dates), (size, size), (size, size))]
    first = jnp.int32(0), *zeros, jnp.zeros(dates, bool)
    _, logliks, total, by_date, whole, collapsed = flow_of(position).while_loop(
        lambda state: state[0] < count, add_run, first
    )
    was_run, runs, score = jnp.arange(_MANY_RUNS) < count, count.astype(dtype), total.sum(axis=1)
    return _Replicates(
        loglik=jax.nn.logsumexp(logliks, where=was_run) - jnp.log(runs),
        loglik_error=jnp.std(logliks, where=was_run, ddof=1) / jnp.sqrt(runs),
        outer=total @ total.T / runs**2,
        information=(total @ total.T - by_date) / (runs * (runs - 1)),
        noise=(whole - jnp.outer(score, score) / runs) / (runs - 1),
        collapsed=collapsed,
    )


class _Round(NamedTuple):
    """The state between rounds: the last one's end, its number of `averaged` steps, and what kind it was."""

    maximum: Maximum
    error: MonteCarloError
    averaged: Array
    is_near: Any
    was_long: Any
    goes_on: Any


def maximise(
    run: Run, key: Array, start: Array, dates: int, max_steps: int, users_optimizer: Callable[..., Any] | None
) -> tuple[Maximum, MonteCarloError]:
    """Find the zero of the filter's expected score. The curvature is the outer product of the dates' scores.

    Args:
        users_optimizer: Takes a start and a scale, and returns an optimiser that makes one round of all the steps.
    """
    flow, size, dtype = flow_of(start), len(start), start.dtype
    many_runs = min(_MANY_RUNS, max(_FEW_RUNS, _MOST_DERIVATIVES // size))
    measuring_key, climbing_key = jax.random.split(key)

    def advance(last: _Round) -> _Round:
        position, used = last.maximum.position, last.maximum.steps
        left = max_steps - used
        discount = jnp.where(last.is_near | (left == 0), 1, _DISCOUNT).astype(dtype)
        count = jnp.where(last.was_long | (left == 0), many_runs, _FEW_RUNS)
        keys = jax.random.split(jax.random.fold_in(measuring_key, used), _MANY_RUNS)
        seen = _replicate(lambda number, at: run(keys[number], discount, at), position, count, dates)

        def along(scale: Array, matrix: Array) -> Array:
            axes = scale / units_at(position)[:, None]
            return axes.T @ matrix @ axes

        measured = last.maximum._replace(loglik=seen.loglik, curvature=along(last.maximum.scale, seen.information))
        noise = along(measured.scale, seen.noise) / last.averaged
        error = MonteCarloError(None, noise, seen.loglik_error, seen.collapsed)
        is_there = last.was_long & (find_peak(measured, jnp.ones(size, bool)).distance <= smle.TOLERANCES.slack)
        goes_on = ~is_there & (left > 0) & (jnp.isfinite(seen.loglik) | (used > 0))

        # Steps are shorter where the score is noisy, so that the iterates stay within a standard error or so.
        scale = scale_for(position, seen.outer + seen.noise + jnp.eye(size, dtype=dtype) / _BOLDEST**2)
        noisiness = jnp.trace(along(scale_for(position, seen.information), seen.noise)) / size
        long_round = _LEAST_LONG_ROUND + jnp.fmin(noisiness / _WANTED_ERROR**2, max_steps).astype(jnp.int32)
        steps = jnp.where(last.is_near, long_round, _SHORT_ROUND)
        # A round that would leave too few steps for another takes them all.
        steps = jnp.where((users_optimizer is not None) | (left - steps < steps // 2), left, steps)
        averaged = steps - steps // jnp.where(last.is_near & (users_optimizer is None), 5, 2)

        def slope(number: Array, offset: Array) -> tuple[Array, Array]:
            key = jax.random.fold_in(climbing_key, used + number)
            at = position + scale @ offset
            return differentiate(lambda at: run(key, discount, at).loglik, at, scale, size <= MOST_FORWARD)

        default = optax.chain(optax.sgd(_RATE), optax.clip_by_global_norm(LONGEST_STEP))
        optimizer = default if users_optimizer is None else users_optimizer(position, scale)
        spread = seen.loglik_error * jnp.sqrt(count.astype(dtype))
        fall = _FALL * (spread + size**0.5) if users_optimizer is None else jnp.inf
        end = _climb(optimizer, slope, jnp.zeros_like(position), jnp.where(goes_on, steps, 0), averaged, fall)
        maximum = Maximum(
            position + scale @ end.position, *end[1:], measured.curvature, scale, used + steps, steps == left
        )
        is_near = last.is_near | (jnp.mean(end.position**2) < _NEAR**2) | (2 * maximum.steps > max_steps)
        moved = _Round(maximum, error, averaged.astype(dtype), is_near, last.is_near, goes_on)
        return flow.where(goes_on, moved, last._replace(maximum=measured, error=error, goes_on=goes_on))

    unsearched = Maximum.unsearched(start, jnp.diag(units_at(start)))
    unknown = MonteCarloError(None, unsearched.curvature, start[0], jnp.zeros(dates, bool))
    first = _Round(unsearched, unknown, jnp.ones((), dtype), users_optimizer is not None, False, True)
    end = flow.while_loop(lambda last: last.goes_on, advance, first)
    return end.maximum, end.error
