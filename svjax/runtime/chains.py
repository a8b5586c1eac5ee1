"""Chains of any sampler, advanced in short compiled chunks.

Chunks give progress, Ctrl-C, checkpoints and bounded memory. Counts, seeds and the priors' values are run-time
data, so one compiled program serves them all. Each sweep's key depends on the seed, the chain and the sweep's
number alone.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from svjax.runtime.chunks import Chunk, Task, capacity
from svjax.runtime.protocol import Arrays, Sampler, State
from svjax.runtime.seeds import seed_words

# Unless all paths are wanted, the chains together keep this many numbers of them, within two bounds on their count.
_PATH_VALUES = 5 * 10**7
_MOST_PATHS = 1000
_FEWEST_PATHS = 50
# From one pause to the next, the draws grow by this factor.
_GROWTH = 1.2


@dataclass(frozen=True)
class Plan:
    """How much to sample.

    Attributes:
        draws: The draws of each chain, before any doubling.
        warmup: The sweeps of each chain before its first draw.
        thin: The sweeps from one draw to the next.
        keep_paths: Whether every draw keeps its paths. Otherwise a bounded number do.
        length: The number of dates, before padding.
        width: The number of paths in one draw.
        doublings: How many times the draws have been doubled.
        fewest_paths: The fewest draws of all chains that keep their paths, however large those are.
        pause: The draws after which convergence is next checked, if that is to happen before `total_draws`.
    """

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
    pause: int | None = None

    @property
    def total_draws(self) -> int:
        """The draws of each chain, after the doublings so far."""
        return self.draws << self.doublings

    @property
    def wanted_draws(self) -> int:
        """The draws of each chain at the next check of convergence."""
        return self.pause or self.total_draws

    @property
    def sweeps(self) -> int:
        """The sweeps of each chain up to the next check of convergence, including the warm-up."""
        return self.warmup + self.wanted_draws * self.thin

    def memory(self, parameters: int, number_bytes: int = 50, work_bytes: int = 500) -> float:
        """Estimate the peak memory in bytes: the kept paths, the draws with their diagnostics, and each chain's work.

        Args:
            parameters: How many numbers a draw has beside its paths.
            number_bytes: The bytes that each such number takes, with its diagnostics.
            work_bytes: The bytes that a sweep needs for each date of each path.
        """
        draws = self.total_draws
        size = self.length * self.width
        paths = 4 * size * draws / self.path_stride
        numbers = number_bytes * draws * (parameters + 4)
        return self.chains * (paths + numbers + work_bytes * size + 1e6)

    def kept_paths(self, draws: int) -> int:
        """Return how many of a chain's first `draws` draws keep their paths."""
        return -(-draws // self.path_stride)

    @property
    def path_stride(self) -> int:
        """The number of draws from one that keeps its paths to the next."""
        if self.keep_paths:
            return 1
        paths = min(max(_PATH_VALUES // (self.length * self.width), self.fewest_paths), _MOST_PATHS)
        return -(-self.draws // max(1, paths // self.chains)) << self.doublings


class Block(NamedTuple):
    """Consecutive draws with their statistics and their paths' summaries, each [draws, ...] or [chains, draws, ...]."""

    draws: Arrays
    stats: Arrays
    figures: Arrays


def _join(blocks: Iterable[Block], join: Callable[[list[np.ndarray]], np.ndarray]) -> Block:
    """Make one block of several, by applying `join` to the arrays of each name."""
    fields = zip(*blocks, strict=True)
    return Block(*({name: join([part[name] for part in parts]) for name in parts[0]} for parts in fields))


def _add(total: Arrays, *terms: Arrays) -> Arrays:
    """Add the terms to a running total, name by name. The total may still be empty."""
    return {name: total.get(name, 0) + np.sum([term[name] for term in terms], axis=0) for name in terms[0]}


class Progress(NamedTuple):
    """Everything that changes as the chains run, except the kept paths.

    Attributes:
        sweeps: The sweeps that each chain has made.
        states: The current state of each chain.
        blocks: The draws so far [chains, draws, ...], in order.
        sums: The sums of the sampler's summary over all draws.
        late_stats: The sums of the statistics over the second half of the warm-up.
        late_sweeps: The number of sweeps in those sums.
    """

    sweeps: int
    states: list[Any]
    blocks: tuple[Block, ...]
    sums: Arrays
    late_stats: Arrays
    late_sweeps: int


class Chains:
    """Chains in progress. Each round is `absorb(execute(tasks()))`, which changes nothing if it is interrupted.

    Args:
        start: A function that makes a chain's first state from the two 32-bit words of its seed.
    """

    def __init__(self, sampler: Sampler[State], start: Callable[[np.ndarray], State], plan: Plan) -> None:
        self.sampler: Sampler[Any] = jax.device_put(sampler)
        self.plan = plan
        self._words = [seed_words(plan.seed, chain) for chain in range(plan.chains)]
        states = [start(words) for words in self._words]
        #: A record and a summary of one draw, for their names and shapes.
        self.record = sampler.record(states[0])
        self.summary = sampler.summarise({name: paths[0] for name, paths in self._blank_paths(1).items()})
        zero_sums = {name: 0 * sums for name, sums in self.summary.sums.items()}
        self.progress = Progress(sweeps=0, states=states, blocks=(), sums=zero_sums, late_stats={}, late_sweeps=0)
        self._paths = self._blank_paths(plan.kept_paths(plan.total_draws))

    def _blank_paths(self, count: int) -> Arrays:
        """Allocate zeros for `count` kept paths of each chain [chains, count, ..., T]."""
        shapes = {name: (*path.shape[:-1], self.plan.length) for name, path in self.record.paths.items()}
        return {name: np.zeros((self.plan.chains, count, *shape), np.float32) for name, shape in shapes.items()}

    @property
    def drawn(self) -> int:
        """The number of draws that each chain has made."""
        return max(0, self.progress.sweeps - self.plan.warmup) // self.plan.thin

    @property
    def paths(self) -> Arrays:
        """The kept paths so far [chains, kept, ..., T]."""
        return {name: paths[:, : self.plan.kept_paths(self.drawn)] for name, paths in self._paths.items()}

    def double(self) -> None:
        """Plan twice the draws. Unless all paths are kept, every other kept path is dropped."""
        kept = self.paths
        self.plan = replace(self.plan, doublings=self.plan.doublings + 1)
        self._paths = self._blank_paths(self.plan.kept_paths(self.plan.total_draws))
        for name, paths in self.paths.items():
            paths[:] = kept[name] if self.plan.keep_paths else kept[name][:, ::2]

    def lengthen(self) -> None:
        """Plan more draws: a fifth more if the plan has pauses, and else twice as many."""
        pause = self.plan.pause
        if self.plan.wanted_draws == self.plan.total_draws:
            self.double()
        if pause is not None:
            self.plan = replace(self.plan, pause=min(math.ceil(_GROWTH * pause), self.plan.total_draws))

    def _next_chunk(self) -> tuple[int, int]:
        """Return the next chunk's number of rows, and the number of sweeps in each. A warm-up chunk is one row."""
        plan = self.plan
        most_rows = capacity(self.record)
        warmup_left = plan.warmup - self.progress.sweeps
        if warmup_left > 0:
            # A chunk ends at the middle of the warm-up, so that the second half has statistics of its own.
            second_half = plan.warmup // 2
            sweeps = warmup_left if warmup_left <= second_half else warmup_left - second_half
            return 1, min(most_rows, sweeps)
        return min(max(1, most_rows // plan.thin), plan.wanted_draws - self.drawn), plan.thin

    def tasks(self) -> list[Task]:
        """Return a task for the next chunk of each chain."""
        rows, thin = self._next_chunk()
        counts = [np.int32(count) for count in (self.progress.sweeps, rows * thin, thin)]
        return [
            Task((self.sampler, self.progress.states[chain], words, *counts), partial(self._collect, chain))
            for chain, words in enumerate(self._words)
        ]

    def _collect(self, chain: int, chunk: Chunk) -> tuple[object, Block, Arrays]:
        """Store the paths to keep from one chain's chunk, and return its last state, its draws and its sums."""
        plan = self.plan
        rows, thin = self._next_chunk()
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
        """Add the results of one round of `tasks` to the chains' progress."""
        rows, thin = self._next_chunk()
        states, blocks, sums = zip(*collected, strict=True)
        block = _join(blocks, np.stack)
        old = self.progress
        new = old._replace(sweeps=old.sweeps + rows * thin, states=list(states))
        if old.sweeps >= self.plan.warmup:
            new = new._replace(blocks=(*old.blocks, block), sums=_add(old.sums, *sums))
        elif 2 * old.sweeps >= self.plan.warmup:
            new = new._replace(late_stats=_add(old.late_stats, block.stats), late_sweeps=old.late_sweeps + thin)
        self.progress = new

    def draws(self) -> Block:
        """Return the draws so far [chains, draws, ...], with their statistics and figures."""
        if len(self.progress.blocks) > 1:  # Joining the blocks once and for all avoids holding the draws twice.
            joined = _join(self.progress.blocks, partial(np.concatenate, axis=1))
            self.progress = self.progress._replace(blocks=(joined,))
        return self.progress.blocks[0]

    def means(self) -> Arrays:
        """Return the sums of the sampler's summary, divided by the number of draws of all chains so far."""
        return {name: total / (self.drawn * self.plan.chains) for name, total in self.progress.sums.items()}
