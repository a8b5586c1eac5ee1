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

from svjax.kernels._recurrence import unrolled
from svjax.model.space import STATIC
from svjax.runtime.backend import precision
from svjax.runtime.programs import program
from svjax.runtime.seeds import as_key

_CHUNK_VALUES, _CHUNK_SWEEPS = 2**19, 512
# Each chunk maps its working memory afresh, so a long series still gets several sweeps a chunk.
_LONG_CHUNK_VALUES, _LONG_CHUNK_SWEEPS = 2**23, 32


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """Parameters and info as one row of numbers a draw, which compiles faster than a buffer for each."""

    numbers: Any
    structure: Any = field(metadata=STATIC)
    shapes: tuple[tuple[int, ...], ...] = field(metadata=STATIC)

    def first(self, count: int) -> tuple[Any, Any]:
        """The parameters and the info of so many rows, as NumPy."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        parts = zip(np.split(np.asarray(self.numbers)[:count], ends[:-1], axis=1), self.shapes, strict=True)
        return jax.tree.unflatten(self.structure, [part.reshape(count, *shape) for part, shape in parts])


class Chunk(NamedTuple):
    """The last state, and for each group of `thin` sweeps its last draw and its summed info."""

    state: Any
    h: Array
    rows: Rows


class Task(NamedTuple):
    """The arguments of `_sweeps`, and what to do with its chunk."""

    arguments: tuple[Any, ...]
    collect: Callable[[Chunk], Any]


def capacity(length: int) -> int:
    """The most rows in a chunk."""
    return max(min(_CHUNK_VALUES // length, _CHUNK_SWEEPS), min(_LONG_CHUNK_VALUES // length, _LONG_CHUNK_SWEEPS), 1)


def _sweep_key(words: Array, number: Any) -> Array:
    # Threefry is a block cipher: keys that differ in any way give independent streams.
    return as_key(words + np.array([0, 1], np.uint32) * jnp.uint32(number))


@program(effort="quick")
def _start(sampler: Any, words: Array) -> Any:
    return sampler.init(key=_sweep_key(~words, 0))


def first_state(sampler: Any, words: np.ndarray) -> Any:
    """A chain's start. A sampler whose first step finds its own start saves compiling `init`."""
    if hasattr(sampler, "_unplaced"):
        return sampler._unplaced(np.random.default_rng(words))
    return _start(sampler, words)


def _sweeps(sampler: Any, state: Any, words: Array, first: Array, sweeps: Array, thin: Array) -> Chunk:
    step = jax.jit(type(sampler).step)  # Traces the step once for both uses below.
    info = jax.eval_shape(step, sampler, _sweep_key(words, first), state)[1]
    leaves, structure = jax.tree.flatten((state.params, info))
    width, rows, dtype = sum(leaf.size for leaf in leaves), capacity(state.h.size), state.h.dtype
    summed = np.arange(width) >= sum(leaf.size for leaf in jax.tree.leaves(state.params))

    def sweep(number: Array, carry: Any) -> Any:
        state, last, numbers, paths = carry
        state, info = step(sampler, _sweep_key(words, first + number), state)
        new = jnp.concatenate([jnp.ravel(leaf).astype(dtype) for leaf in jax.tree.leaves((state.params, info))])
        new += jnp.where(summed & (lax.rem(number, thin) > 0), last, 0)
        write = partial(lax.dynamic_update_index_in_dim, index=lax.div(number, thin), axis=0)
        return state, new, write(numbers, new), write(paths, state.h.astype(np.float32))

    numbers, paths = jnp.zeros((rows, width), dtype), jnp.zeros((rows, state.h.size), np.float32)
    state, _, numbers, paths = lax.fori_loop(0, sweeps, sweep, (state, numbers[0], numbers, paths))
    return Chunk(state, paths, Rows(numbers, structure, tuple(leaf.shape for leaf in leaves)))


@program()
def _advance(*arguments: Any) -> Chunk:
    with unrolled():
        return _sweeps(*arguments)


@program()
def _advance_batch(*arguments: Any) -> Chunk:
    return jax.vmap(_sweeps)(*arguments)


def _run(task: Task) -> Any:
    with precision():
        return task.collect(jax.block_until_ready(_advance(*task.arguments)))


def run_in_turn(tasks: list[Task]) -> list[Any]:
    """Run the tasks on this thread."""
    return list(map(_run, tasks))


def run_on_threads(pool: Executor, tasks: list[Task]) -> list[Any]:
    """Run the tasks side by side."""
    sampler, state, words, first, _, thin = tasks[0].arguments
    if first == 0:
        _advance(sampler, state, words, first, first, thin)  # Compiles here, once, where Ctrl-C can reach it.
    return list(pool.map(_run, tasks))


def run_vectorised(tasks: list[Task]) -> list[Any]:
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
