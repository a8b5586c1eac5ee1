"""Chains of any sampler, advanced in short compiled chunks.

Chunks give progress, Ctrl-C, checkpoints and bounded memory. Counts, seeds and the priors' values are run-time
data, so one compiled program serves them all. Each sweep's key depends on the seed, the chain and the sweep's
number alone.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from svjax.runtime.seeds import seed_words
from svjax.samplers._chunks import Chunk, Task, capacity, first_state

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
    doublings: int = 0

    @property
    def total_draws(self) -> int:
        return self.draws << self.doublings

    @property
    def sweeps(self) -> int:
        return self.warmup + self.total_draws * self.thin

    def memory(self, parameters: int) -> float:
        """Roughly the peak in bytes: the kept paths, the draws with their diagnostics, and each chain's work."""
        draws = self.total_draws
        return self.chains * (
            4 * self.length * draws / self.path_stride + 50 * draws * (parameters + 4) + 500 * self.length + 1e6
        )

    @property
    def path_stride(self) -> int:
        """Every so many draws keep their whole path."""
        if self.keep_paths:
            return 1
        paths = min(max(_PATH_VALUES // self.length, _FEWEST_PATHS), _MOST_PATHS)
        return -(-self.draws // max(1, paths // self.chains)) << self.doublings


class Block(NamedTuple):
    """Consecutive draws. Leaves have shape [draws] for one chain, and [chains, draws] for all."""

    params: Any
    info: Any
    last_h: np.ndarray


class Progress(NamedTuple):
    """All that changes as chains run, but for the kept paths. `late_info` sums over the later warm-up sweeps."""

    sweeps: int
    states: list[Any]
    blocks: tuple[Block, ...]
    volatility: np.ndarray
    late_info: Any = None
    late_sweeps: int = 0


class Chains:
    """Chains in progress. Each round is `absorb(execute(tasks()))`, which changes nothing if it is interrupted."""

    def __init__(self, sampler: Any, plan: Plan) -> None:
        self.sampler, self.plan = jax.device_put(sampler), plan
        self._words = [seed_words(plan.seed, chain) for chain in range(plan.chains)]
        self.progress = Progress(0, [first_state(sampler, words) for words in self._words], (), np.zeros(plan.length))
        self._paths = self._room_for_paths()

    def _room_for_paths(self) -> np.ndarray:
        plan = self.plan
        return np.empty((plan.chains, -(-plan.total_draws // plan.path_stride), plan.length), np.float32)

    @property
    def drawn(self) -> int:
        return max(0, self.progress.sweeps - self.plan.warmup) // self.plan.thin

    @property
    def paths(self) -> np.ndarray:
        """The kept paths so far [chains, kept, T]."""
        return self._paths[:, : -(-self.drawn // self.plan.path_stride)]

    def double(self) -> None:
        """Plan twice the draws."""
        kept, self.plan = self.paths, replace(self.plan, doublings=self.plan.doublings + 1)
        self._paths = self._room_for_paths()
        self.paths[:] = kept if self.plan.keep_paths else kept[:, ::2]

    def _next_chunk(self) -> tuple[int, int]:
        """Its number of rows, and of sweeps in each. A warm-up chunk is one row."""
        plan, room = self.plan, capacity(self.progress.states[0].h.size)
        if (left := plan.warmup - self.progress.sweeps) > 0:
            return 1, min(room, left if left <= plan.warmup // 2 else left - plan.warmup // 2)
        return min(max(1, room // plan.thin), plan.total_draws - self.drawn), plan.thin

    def tasks(self) -> list[Task]:
        """The next chunk of each chain."""
        (rows, thin), (first, states, *_) = self._next_chunk(), self.progress
        counts = [np.int32(count) for count in (first, rows * thin, thin)]
        return [
            Task((self.sampler, states[chain], words, *counts), partial(self._collect, chain))
            for chain, words in enumerate(self._words)
        ]

    def _collect(self, chain: int, chunk: Chunk) -> tuple[Any, Block, np.ndarray | None]:
        plan, (rows, thin) = self.plan, self._next_chunk()
        (params, info), h = chunk.rows.first(rows), np.asarray(chunk.h)[:rows, : plan.length]
        # Copies let go of the chunk's buffers.
        block = jax.tree.map(partial(np.array, dtype=float), Block(params, info, h[:, -1]))
        if self.progress.sweeps < plan.warmup:
            return chunk.state, block, None
        kept = h[-self.drawn % plan.path_stride :: plan.path_stride]
        first = -(-self.drawn // plan.path_stride)
        self._paths[chain, first : first + len(kept)] = kept
        # Relative to the first path, the volatilities are within single precision's range.
        relative = 0.5 * (h - h[0])
        volatility = np.exp(h[0].astype(float) / 2) * np.exp(relative, out=relative).sum(axis=0)
        return chunk.state, block._replace(info=jax.tree.map(lambda total: total / thin, block.info)), volatility

    def absorb(self, collected: list[Any]) -> None:
        """Take in what the tasks returned."""
        old, (rows, thin), (states, blocks, sums) = self.progress, self._next_chunk(), zip(*collected, strict=True)
        new = old._replace(sweeps=old.sweeps + rows * thin, states=list(states))
        block = jax.tree.map(lambda *leaves: np.stack(leaves), *blocks)
        if old.sweeps >= self.plan.warmup:
            new = new._replace(blocks=(*old.blocks, block), volatility=old.volatility + sum(sums))
        elif 2 * old.sweeps >= self.plan.warmup:
            total = block.info if old.late_info is None else jax.tree.map(np.add, old.late_info, block.info)
            new = new._replace(late_info=total, late_sweeps=old.late_sweeps + thin)
        self.progress = new

    def draws(self) -> Block:
        """The draws so far."""
        return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=1), *self.progress.blocks)

    def mean_volatility(self) -> np.ndarray:
        """The mean of exp(h / 2) over all draws so far."""
        return self.progress.volatility / (self.drawn * self.plan.chains)
