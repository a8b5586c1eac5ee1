"""Chains of any sampler, advanced in short compiled chunks.

Chunks give progress, Ctrl-C, checkpoints and bounded memory. Counts, seeds and the priors' values are run-time
data, so one compiled program serves them all. Each sweep's key depends on the seed, the chain and the sweep's
number alone.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from svjax.runtime.chunks import Chunk, Task, capacity
from svjax.runtime.protocol import Arrays, Sampler, State
from svjax.runtime.seeds import seed_words

_PATH_VALUES, _MOST_PATHS, _FEWEST_PATHS = 5 * 10**7, 1000, 50


@dataclass(frozen=True)
class Plan:
    """How much to sample. `length` is the number of dates before padding, and `width` that of paths in a draw."""

    draws: int
    warmup: int
    chains: int
    thin: int
    seed: int
    keep_paths: bool
    length: int
    width: int = 1
    doublings: int = 0
    fewest_paths: int = _FEWEST_PATHS

    @property
    def total_draws(self) -> int:
        return self.draws << self.doublings

    @property
    def sweeps(self) -> int:
        return self.warmup + self.total_draws * self.thin

    def memory(self, parameters: int, number_bytes: int = 50, work_bytes: int = 500) -> float:
        """Roughly the peak in bytes: the kept paths, the draws with their diagnostics, and each chain's work."""
        draws, size = self.total_draws, self.length * self.width
        paths, numbers = 4 * size * draws / self.path_stride, number_bytes * draws * (parameters + 4)
        return self.chains * (paths + numbers + work_bytes * size + 1e6)

    def kept_paths(self, draws: int) -> int:
        """How many of a chain's first draws keep their paths."""
        return -(-draws // self.path_stride)

    @property
    def path_stride(self) -> int:
        """Every so many draws keep their whole path."""
        if self.keep_paths:
            return 1
        paths = min(max(_PATH_VALUES // (self.length * self.width), self.fewest_paths), _MOST_PATHS)
        return -(-self.draws // max(1, paths // self.chains)) << self.doublings


class Block(NamedTuple):
    """Consecutive draws, their statistics and the figures of their paths: [draws, ...] or [chains, draws, ...]."""

    draws: Arrays
    stats: Arrays
    figures: Arrays


def _join(blocks: Iterable[Block], join: Callable[[list[np.ndarray]], np.ndarray]) -> Block:
    fields = zip(*blocks, strict=True)
    return Block(*({name: join([part[name] for part in parts]) for name in parts[0]} for parts in fields))


def _add(total: Arrays, *terms: Arrays) -> Arrays:
    return {name: total.get(name, 0) + np.sum([term[name] for term in terms], axis=0) for name in terms[0]}


class Progress(NamedTuple):
    """All that changes as chains run, but for the kept paths. `late_stats` sums over the later warm-up sweeps."""

    sweeps: int
    states: list[Any]
    blocks: tuple[Block, ...]
    sums: Arrays
    late_stats: Arrays
    late_sweeps: int


class Chains:
    """Chains in progress. Each round is `absorb(execute(tasks()))`, which changes nothing if it is interrupted.

    Args:
        start: Makes a chain's first state from its two random words.
    """

    def __init__(self, sampler: Sampler[State], start: Callable[[np.ndarray], State], plan: Plan) -> None:
        self.sampler: Sampler[Any] = jax.device_put(sampler)
        self.plan, self._words = plan, [seed_words(plan.seed, chain) for chain in range(plan.chains)]
        states = [start(words) for words in self._words]
        #: A record and a summary of one draw, for their names and shapes.
        self.record = sampler.record(states[0])
        self.summary = sampler.summarise({name: room[0] for name, room in self._room_for_paths(1).items()})
        self.progress = Progress(0, states, (), {name: 0 * sums for name, sums in self.summary.sums.items()}, {}, 0)
        self._paths = self._room_for_paths(plan.kept_paths(plan.total_draws))

    def _room_for_paths(self, count: int) -> Arrays:
        shapes = {name: (*path.shape[:-1], self.plan.length) for name, path in self.record.paths.items()}
        return {name: np.zeros((self.plan.chains, count, *shape), np.float32) for name, shape in shapes.items()}

    @property
    def drawn(self) -> int:
        return max(0, self.progress.sweeps - self.plan.warmup) // self.plan.thin

    @property
    def paths(self) -> Arrays:
        """The kept paths so far [chains, kept, ..., T]."""
        return {name: paths[:, : self.plan.kept_paths(self.drawn)] for name, paths in self._paths.items()}

    def double(self) -> None:
        """Plan twice the draws."""
        kept, self.plan = self.paths, replace(self.plan, doublings=self.plan.doublings + 1)
        self._paths = self._room_for_paths(self.plan.kept_paths(self.plan.total_draws))
        for name, paths in self.paths.items():
            paths[:] = kept[name] if self.plan.keep_paths else kept[name][:, ::2]

    def _next_chunk(self) -> tuple[int, int]:
        """Its number of rows, and of sweeps in each. A warm-up chunk is one row."""
        plan, room = self.plan, capacity(self.record)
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

    def _collect(self, chain: int, chunk: Chunk) -> tuple[object, Block, Arrays]:
        plan, (rows, thin) = self.plan, self._next_chunk()
        draws, stats = chunk.rows.first(rows)
        if self.progress.sweeps < plan.warmup:
            return chunk.state, Block(draws, stats, {}), {}
        paths = {name: np.asarray(path)[:rows, ..., : plan.length] for name, path in chunk.paths.items()}
        first = plan.kept_paths(self.drawn)
        for name, path in paths.items():
            kept = path[-self.drawn % plan.path_stride :: plan.path_stride]
            self._paths[name][chain, first : first + len(kept)] = kept
        figures, sums = self.sampler.summarise(paths)
        return chunk.state, Block(draws, {name: total / thin for name, total in stats.items()}, figures), sums

    def absorb(self, collected: list[Any]) -> None:
        """Take in what the tasks returned."""
        old, (rows, thin), (states, blocks, sums) = self.progress, self._next_chunk(), zip(*collected, strict=True)
        new, block = old._replace(sweeps=old.sweeps + rows * thin, states=list(states)), _join(blocks, np.stack)
        if old.sweeps >= self.plan.warmup:
            new = new._replace(blocks=(*old.blocks, block), sums=_add(old.sums, *sums))
        elif 2 * old.sweeps >= self.plan.warmup:
            new = new._replace(late_stats=_add(old.late_stats, block.stats), late_sweeps=old.late_sweeps + thin)
        self.progress = new

    def draws(self) -> Block:
        """The draws so far."""
        if len(self.progress.blocks) > 1:  # Joined once and for all, they aren't held twice.
            joined = _join(self.progress.blocks, partial(np.concatenate, axis=1))
            self.progress = self.progress._replace(blocks=(joined,))
        return self.progress.blocks[0]

    def means(self) -> Arrays:
        """The summary's sums, over the number of draws so far."""
        return {name: total / (self.drawn * self.plan.chains) for name, total in self.progress.sums.items()}
