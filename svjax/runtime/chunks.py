"""One compiled chunk of sweeps, and two ways to run many chunks: on threads, or as a vmapped batch."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.runtime.backend import is_on_cpu, precision, scan_unroll, with_this_threads_choices
from svjax.runtime.lanes import Call, call_together
from svjax.runtime.programs import STATIC, program
from svjax.runtime.protocol import Arrays, Record, Sampler, State
from svjax.runtime.seeds import sweep_key

# A chunk ends once it holds this many numbers of paths, or this many sweeps.
_CHUNK_VALUES = 2**19
_CHUNK_SWEEPS = 512
# Each chunk maps its working memory afresh, so a long series still gets several sweeps a chunk, within these bounds.
_LONG_CHUNK_VALUES = 2**23
_LONG_CHUNK_SWEEPS = 32
_DATES_PER_ITERATION = 4  # The dates in each iteration of a recurrence's loop, in a chain that isn't vmapped.

Shapes = tuple[tuple[str, tuple[int, ...]], ...]  # Each array's name and shape.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """Draws and statistics as one row of numbers a draw, which compiles faster than a buffer for each."""

    numbers: Array
    draws: Shapes = field(metadata=STATIC)
    stats: Shapes = field(metadata=STATIC)

    def first(self, count: int) -> tuple[Arrays, Arrays]:
        """Return the draws and the statistics of the first `count` rows, as copies in double precision."""
        ends = np.cumsum([math.prod(shape) for _, shape in self.draws + self.stats])
        columns = iter(np.split(np.asarray(self.numbers)[:count].astype(float), ends[:-1], axis=1))
        draws = {name: next(columns).reshape(count, *shape) for name, shape in self.draws}
        stats = {name: next(columns).reshape(count, *shape) for name, shape in self.stats}
        return draws, stats


class Chunk(NamedTuple):
    """The last state, and for each group of `thin` sweeps its last record and its summed statistics."""

    state: object
    paths: dict[str, Array]
    rows: Rows


class Task(NamedTuple):
    """The arguments of `_sweeps` for one chain, and the function that collects the resulting chunk."""

    arguments: tuple[object, ...]
    collect: Callable[[Chunk], object]


def capacity(record: Record) -> int:
    """Return the most rows that a chunk of such records holds."""
    size = max(1, sum(path.size for path in record.paths.values()))
    usual = min(_CHUNK_VALUES // size, _CHUNK_SWEEPS)
    for_long_series = min(_LONG_CHUNK_VALUES // size, _LONG_CHUNK_SWEEPS)
    return max(usual, for_long_series, 1)


def _sweeps(sampler: Sampler[State], state: State, words: Array, first: Array, sweeps: Array, thin: Array) -> Chunk:
    """Make `sweeps` sweeps of the chain with these random words, from sweep number `first`, with `thin` to a row."""
    step = jax.jit(type(sampler).step)  # Traces the step once for both uses below.
    record = sampler.record(state)
    _, stats = jax.eval_shape(step, sampler, sweep_key(words, first), state)
    layouts = [tuple((name, array.shape) for name, array in part.items()) for part in (record.draws, stats._asdict())]
    draw_columns, stat_columns = (sum(math.prod(shape) for _, shape in layout) for layout in layouts)
    rows = capacity(record)
    dtype = jnp.result_type(*record.draws.values())

    def sweep(number: Array, carry: tuple[State, Array, Array, dict[str, Array]]) -> tuple[object, ...]:
        state, last, numbers, paths = carry
        state, stats = step(sampler, sweep_key(words, first + number), state)
        record = sampler.record(state)
        new = jnp.concatenate([jnp.ravel(array).astype(dtype) for array in (*record.draws.values(), *stats)])
        # Within a row the statistics add up, while each draw replaces the one before.
        new += jnp.where((np.arange(new.size) >= draw_columns) & (lax.rem(number, thin) > 0), last, 0)
        write = partial(lax.dynamic_update_index_in_dim, index=lax.div(number, thin), axis=0)
        paths = {name: write(paths[name], path.astype(np.float32)) for name, path in record.paths.items()}
        return state, new, write(numbers, new), paths

    numbers = jnp.zeros((rows, draw_columns + stat_columns), dtype)
    paths = {name: jnp.zeros((rows, *path.shape), np.float32) for name, path in record.paths.items()}
    state, _, numbers, paths = lax.fori_loop(0, sweeps, sweep, (state, numbers[0], numbers, paths))
    return Chunk(state, paths, Rows(numbers, *layouts))


@program()
def _advance(*arguments: Any) -> Chunk:
    """Run one chain's chunk. The arguments are those of `_sweeps`."""
    with scan_unroll(_DATES_PER_ITERATION):
        return _sweeps(*arguments)


def _lane(sweeps: Array, thin: Array, sampler: Any, state: Any, words: Array, first: Array) -> Chunk:
    """Run a chunk in a batch. If the lanes' counts could differ, every sweep would copy the whole chunk."""
    return _sweeps(sampler, state, words, first, sweeps, thin)


def _run(task: Task) -> object:
    """Run one task on this thread, and return what it collects."""
    with precision():
        return task.collect(jax.block_until_ready(_advance(*task.arguments)))


def run_in_turn(tasks: list[Task]) -> list[object]:
    """Run the tasks one after another on this thread, and return what each collects."""
    return list(map(_run, tasks))


def run_on_threads(pool: Executor, tasks: list[Task]) -> list[object]:
    """Run the tasks side by side on the pool's threads, and return what each collects."""
    sampler, state, words, first, _, thin = tasks[0].arguments
    if first == 0:
        _advance(sampler, state, words, first, first, thin)  # Compiles here, once, where Ctrl-C can reach it.
    return list(pool.map(with_this_threads_choices(_run), tasks))


def run_vectorised(tasks: list[Task]) -> list[object]:
    """Run the tasks of each shape as one batch, which suits a GPU, and return what each collects."""
    chunks = call_together([Call(_lane, (), task.arguments[:-2], task.arguments[-2:]) for task in tasks])
    return [task.collect(chunk) for task, chunk in zip(tasks, chunks, strict=True)]


def wants_batches(vectorised: bool | None) -> bool:
    """Say whether to run chains as a vmapped batch. By default that is so on any device but a CPU."""
    return not is_on_cpu() if vectorised is None else bool(vectorised)
