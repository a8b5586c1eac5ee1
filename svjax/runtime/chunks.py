"""One compiled chunk of sweeps, and two ways to run many chunks: on threads, or as a vmapped batch."""

import math
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.runtime.backend import precision, scan_unroll
from svjax.runtime.programs import STATIC, program
from svjax.runtime.protocol import Arrays, Record, Sampler, State
from svjax.runtime.seeds import sweep_key

_CHUNK_VALUES, _CHUNK_SWEEPS = 2**19, 512
# Each chunk maps its working memory afresh, so a long series still gets several sweeps a chunk.
_LONG_CHUNK_VALUES, _LONG_CHUNK_SWEEPS = 2**23, 32

Shapes = tuple[tuple[str, tuple[int, ...]], ...]  # Each array's name and shape.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """Draws and statistics as one row of numbers a draw, which compiles faster than a buffer for each."""

    numbers: Array
    draws: Shapes = field(metadata=STATIC)
    stats: Shapes = field(metadata=STATIC)

    def first(self, count: int) -> tuple[Arrays, Arrays]:
        """The draws and the statistics of so many rows, as copies in double precision."""
        ends = np.cumsum([math.prod(shape) for _, shape in self.draws + self.stats])
        columns = iter(np.split(np.asarray(self.numbers)[:count].astype(float), ends[:-1], axis=1))
        draws = {name: next(columns).reshape(count, *shape) for name, shape in self.draws}
        return draws, {name: next(columns).reshape(count, *shape) for name, shape in self.stats}


class Chunk(NamedTuple):
    """The last state, and for each group of `thin` sweeps its last record and its summed statistics."""

    state: object
    paths: dict[str, Array]
    rows: Rows


class Task(NamedTuple):
    """The arguments of `_sweeps`, and what to do with its chunk."""

    arguments: tuple[object, ...]
    collect: Callable[[Chunk], object]


def capacity(record: Record) -> int:
    """The most rows in a chunk."""
    size = max(1, sum(path.size for path in record.paths.values()))
    return max(min(_CHUNK_VALUES // size, _CHUNK_SWEEPS), min(_LONG_CHUNK_VALUES // size, _LONG_CHUNK_SWEEPS), 1)


def _sweeps(sampler: Sampler[State], state: State, words: Array, first: Array, sweeps: Array, thin: Array) -> Chunk:
    step = jax.jit(type(sampler).step)  # Traces the step once for both uses below.
    record, stats = sampler.record(state), jax.eval_shape(step, sampler, sweep_key(words, first), state)[1]._asdict()
    layouts = [tuple((name, array.shape) for name, array in part.items()) for part in (record.draws, stats)]
    drawn, counted = (sum(math.prod(shape) for _, shape in layout) for layout in layouts)
    rows, dtype = capacity(record), jnp.result_type(*record.draws.values())

    def sweep(number: Array, carry: tuple[State, Array, Array, dict[str, Array]]) -> tuple[object, ...]:
        state, last, numbers, paths = carry
        state, stats = step(sampler, sweep_key(words, first + number), state)
        record = sampler.record(state)
        new = jnp.concatenate([jnp.ravel(array).astype(dtype) for array in (*record.draws.values(), *stats)])
        new += jnp.where((np.arange(new.size) >= drawn) & (lax.rem(number, thin) > 0), last, 0)
        write = partial(lax.dynamic_update_index_in_dim, index=lax.div(number, thin), axis=0)
        paths = {name: write(paths[name], path.astype(np.float32)) for name, path in record.paths.items()}
        return state, new, write(numbers, new), paths

    numbers = jnp.zeros((rows, drawn + counted), dtype)
    paths = {name: jnp.zeros((rows, *path.shape), np.float32) for name, path in record.paths.items()}
    state, _, numbers, paths = lax.fori_loop(0, sweeps, sweep, (state, numbers[0], numbers, paths))
    return Chunk(state, paths, Rows(numbers, *layouts))


@program()
def _advance(*arguments: Any) -> Chunk:
    with scan_unroll(4):
        return _sweeps(*arguments)


@program()
def _advance_batch(*arguments: Any) -> Chunk:
    return jax.vmap(_sweeps)(*arguments)


def _run(task: Task) -> object:
    with precision():
        return task.collect(jax.block_until_ready(_advance(*task.arguments)))


def run_in_turn(tasks: list[Task]) -> list[object]:
    """Run the tasks on this thread."""
    return list(map(_run, tasks))


def run_on_threads(pool: Executor, tasks: list[Task]) -> list[object]:
    """Run the tasks side by side."""
    sampler, state, words, first, _, thin = tasks[0].arguments
    if first == 0:
        _advance(sampler, state, words, first, first, thin)  # Compiles here, once, where Ctrl-C can reach it.
    return list(pool.map(_run, tasks))


def run_vectorised(tasks: list[Task]) -> list[object]:
    """Run the tasks of each shape as one batch, which suits a GPU."""
    groups, collected = defaultdict(list), {}
    for number, task in enumerate(tasks):
        leaves, structure = jax.tree.flatten(task.arguments)
        groups[structure, tuple(map(np.shape, leaves))].append(number)
    for members in groups.values():
        # Repeating a task up to a power of two keeps the number of compiled sizes small.
        filled = members + members[-1:] * ((1 << (len(members) - 1).bit_length()) - len(members))
        batch = jax.tree.map(lambda *leaves: np.stack(leaves), *(tasks[number].arguments for number in filled))
        chunks = jax.device_get(_advance_batch(*batch))
        for lane, number in enumerate(members):
            collected[number] = tasks[number].collect(jax.tree.map(lambda leaf, lane=lane: leaf[lane], chunks))
    return [collected[number] for number in range(len(tasks))]


def wants_batches(vectorised: bool | None) -> bool:
    """Whether to run chains as a vmapped batch. By default that is so on any device but a CPU."""
    return jax.default_backend() != "cpu" if vectorised is None else bool(vectorised)
