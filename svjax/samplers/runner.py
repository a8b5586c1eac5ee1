"""Run several chains of any sampler in short compiled chunks.

Chunks give progress, Ctrl-C and bounded memory. Counts, seeds and the priors' values are run-time
data, so one compiled program serves them all. Each sweep's key depends on the seed, the chain and
the sweep's number alone.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.compilation import jit, precision, seed_words
from svjax.kernels._noise import threefry

_CHUNK_VALUES, _CHUNK_SWEEPS = 2**19, 512
_PATH_VALUES, _MOST_PATHS, _FEWEST_PATHS = 5 * 10**7, 1000, 50


@dataclass(frozen=True)
class Plan:
    """How much to sample. `length` is the series' length before padding."""

    draws: int
    warmup: int
    chains: int
    thin: int
    seed: int
    keep_paths: bool
    length: int

    @property
    def path_stride(self) -> int:
        """Every so many draws keep their whole path."""
        if self.keep_paths:
            return 1
        paths = min(max(_PATH_VALUES // self.length, _FEWEST_PATHS), _MOST_PATHS)
        return -(-self.draws // max(1, paths // self.chains))


class Block(NamedTuple):
    """Consecutive draws of one chain."""

    params: Any
    info: Any
    last_h: np.ndarray


class Run(NamedTuple):
    """The draws. Leaves have shape [chains, draws], and `paths` [chains, kept, T]."""

    params: Any
    info: Any
    last_h: np.ndarray
    paths: np.ndarray
    path_stride: int
    mean_volatility: np.ndarray
    interrupted: bool


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _sweep_key(words: Array, number: Array, purpose: int) -> Array:
    pair = threefry(words, np.uint32(purpose), number.astype(np.uint32))
    return jax.random.wrap_key_data(jnp.stack(pair), impl="threefry2x32")


@jit
def _start(sampler: Any, words: Array) -> Any:
    return sampler.init(key=_sweep_key(words, jnp.zeros((), np.uint32), purpose=1))


def _capacity(length: int) -> int:
    return min(max(_CHUNK_VALUES // length, 1), _CHUNK_SWEEPS)


@jit
def _advance(sampler: Any, state: Any, words: Array, first: Array, sweeps: Array, thin: Array) -> Any:
    """Run some sweeps. Row r of the output has the last state of group r, and its summed info."""
    step = jax.jit(type(sampler).step)  # Traces the step once for both uses below.
    info = jax.eval_shape(step, sampler, _sweep_key(words, first, purpose=0), state)[1]
    rows = _capacity(state.h.size)

    def record(state: Any) -> Any:
        return state.params, state.h.astype(np.float32)

    def sweep(number: Array, carry: Any) -> Any:
        state, records, totals = carry
        state, info = step(sampler, _sweep_key(words, first + number, purpose=0), state)
        row = lax.div(number, thin)
        write = partial(lax.dynamic_update_index_in_dim, index=row, axis=0, allow_negative_indices=False)
        records = jax.tree.map(write, records, record(state))
        return state, records, jax.tree.map(lambda total, new: write(total, total[row] + new), totals, info)

    records = jax.tree.map(lambda leaf: jnp.zeros((rows, *leaf.shape), leaf.dtype), record(state))
    totals = jax.tree.map(lambda leaf: jnp.zeros(rows, state.h.dtype), info)
    return lax.fori_loop(0, sweeps, sweep, (state, records, totals))


class Chains:
    """Chains in progress. `advance` either completes a chunk of every chain or changes nothing."""

    def __init__(self, sampler: Any, plan: Plan) -> None:
        self.sampler, self.plan = jax.device_put(sampler), plan
        self.words = [seed_words(plan.seed, chain) for chain in range(plan.chains)]
        states = [_start(self.sampler, words) for words in self.words]
        self.paths = np.empty((plan.chains, -(-plan.draws // plan.path_stride), plan.length), np.float32)
        self.progress = Progress(0, states, (), np.zeros(plan.length))
        self._chunk(0, 0, 1)  # Compiles here, once, where Ctrl-C can reach it.

    @property
    def total(self) -> int:
        return self.plan.warmup + self.plan.draws * self.plan.thin

    @property
    def drawn(self) -> int:
        return max(0, self.progress.sweeps - self.plan.warmup) // self.plan.thin

    def _chunk(self, chain: int, sweeps: int, thin: int) -> Any:
        counts = (np.int32(count) for count in (self.progress.sweeps, sweeps, thin))
        with precision():
            output = _advance(self.sampler, self.progress.states[chain], self.words[chain], *counts)
            return jax.block_until_ready(output)

    def _collect(self, output: Any, chain: int, rows: int) -> tuple[Block, np.ndarray]:
        plan = self.plan
        (params, h), info = jax.tree.map(lambda leaf: np.asarray(leaf)[:rows], output[1:])
        h = h[:, : plan.length]
        kept = h[-self.drawn % plan.path_stride :: plan.path_stride]
        first = -(-self.drawn // plan.path_stride)
        self.paths[chain, first : first + len(kept)] = kept
        block = Block(params, jax.tree.map(lambda total: total / plan.thin, info), h[:, -1])
        # Copies let go of the chunk's buffers.
        return jax.tree.map(np.array, block), np.exp(np.multiply(h, 0.5, dtype=float)).sum(axis=0)

    def advance(self, pool: ThreadPoolExecutor) -> int:
        """Run one chunk of every chain, and return its number of sweeps."""
        plan, old = self.plan, self.progress
        capacity = _capacity(old.states[0].h.size)
        if old.sweeps < plan.warmup:
            rows, thin, sweeps = 0, 1, min(capacity, plan.warmup - old.sweeps)
        else:
            rows, thin = min(max(1, capacity // plan.thin), plan.draws - self.drawn), plan.thin
            sweeps = rows * thin

        def work(chain: int) -> tuple[Any, Block, np.ndarray]:
            output = self._chunk(chain, sweeps, thin)
            return output[0], *self._collect(output, chain, rows)

        states, blocks, sums = zip(*pool.map(work, range(plan.chains)), strict=True)
        block = jax.tree.map(lambda *leaves: np.stack(leaves), *blocks)
        self.progress = Progress(old.sweeps + sweeps, list(states), (*old.blocks, block), old.volatility + sum(sums))
        return sweeps

    def result(self) -> Run:
        """The draws so far."""
        plan, progress = self.plan, self.progress
        joined = jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=1), *progress.blocks)
        paths = self.paths[:, : -(-self.drawn // plan.path_stride)]
        mean_volatility = progress.volatility / (self.drawn * plan.chains)
        return Run(
            joined.params, joined.info, joined.last_h, paths, plan.path_stride, mean_volatility, self.drawn < plan.draws
        )


class Progress(NamedTuple):
    """All that changes as chains run, but for the kept paths."""

    sweeps: int
    states: list[Any]
    blocks: tuple[Block, ...]
    volatility: np.ndarray


def run_chains(sampler: Any, plan: Plan, report: Callable[[int], Any]) -> Run:
    """Run the chains on all cores. Ctrl-C returns the draws so far, if there are any."""
    chains = Chains(sampler, plan)
    with ThreadPoolExecutor(min(plan.chains, available_cores())) as pool:
        try:
            while chains.progress.sweeps < chains.total:
                report(chains.advance(pool))
        except KeyboardInterrupt:
            if not chains.drawn:
                raise
    return chains.result()
