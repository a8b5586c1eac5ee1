"""Run many calls as one `vmap`, side by side or one after another. Each call in such a batch is a "lane"."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap

from svjax.runtime.programs import program

Output = TypeVar("Output")


class Call(NamedTuple):
    """A call `function(*static, *shared, *arrays)` that can run alone on the host, or traced as a lane of a batch.

    The lanes of a batch differ only in their `arrays`. The `static` arguments are compiled in, and the `shared` ones,
    which are single numbers, are not.
    """

    function: Callable[..., Any]
    static: tuple[Any, ...]
    arrays: tuple[Any, ...]
    shared: tuple[Any, ...] = ()

    def alone(self) -> Any:
        """Make the call on the host."""
        return self.function(*self.static, *self.shared, *self.arrays)


class Pending(NamedTuple):
    """Work that starts with a call. `finish` completes it from the call's batched result, or alone if given None."""

    call: Call
    finish: Callable[[Any], Any]


@program(static=2)
def _side_by_side(function: Callable[..., Any], static: tuple[Any, ...], shared: tuple[Any, ...], arrays: Any) -> Any:
    """Make a batch of calls, whose arrays each have a leading axis."""
    return jax.vmap(partial(function, *static, *shared))(*arrays)


def call_together(calls: Sequence[Call]) -> list[Any]:
    """Make the calls of each kind and shape as one vmapped program, and return each call's result as NumPy."""
    groups = defaultdict(list)
    for number, call in enumerate(calls):
        leaves, structure = jax.tree.flatten(call.arrays)
        groups[call.function, call.static, call.shared, structure, tuple(map(np.shape, leaves))].append(number)
    results = {}
    for (function, static, shared, *_), members in groups.items():
        # Repeating a call up to a power of two keeps the number of compiled sizes small.
        size = 1 << (len(members) - 1).bit_length()
        filled = members + [members[-1]] * (size - len(members))
        arrays = jax.tree.map(lambda *leaves: np.stack(leaves), *(calls[number].arrays for number in filled))
        leaves, structure = jax.tree.flatten(jax.device_get(_side_by_side(function, static, shared, arrays)))
        for lane, number in enumerate(members):
            results[number] = jax.tree.unflatten(structure, [leaf[lane] for leaf in leaves])
    return [results[number] for number in range(len(calls))]


def _is_split(leaf: Any) -> bool:
    """Say whether an array may be split over several devices. Inside `shard_map`, each device has its own part."""
    mesh = jax.typeof(leaf).sharding.mesh
    return any(size > 1 for name, size in mesh.shape.items() if name not in mesh.manual_axes)


def lane_by_lane(function: Callable[..., Output]) -> Callable[..., Output]:
    """Return a function of arrays that `vmap` runs on one lane after another, inside the program.

    Side by side, every lane would take as many turns of each loop as the slowest does, which a CPU can't make up for.
    Lanes that lie on several devices stay side by side. The function may close over values that `vmap` maps too.
    """

    def in_turn(*arguments: Any) -> Output:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        count = len(traced.consts)

        def flat(leaves: list[Any]) -> list[Any]:
            return jax.core.eval_jaxpr(traced.jaxpr, leaves[:count], *leaves[count:])

        one = custom_vmap(flat)

        @one.def_vmap
        def _(size: int, mapped: list[list[bool]], leaves: list[Any]) -> tuple[list[Any], list[bool]]:
            lanes = {place: leaf for place, leaf in enumerate(leaves) if mapped[0][place]}

            def filled(lane: dict[int, Any]) -> list[Any]:
                return [lane.get(place, leaf) for place, leaf in enumerate(leaves)]

            if any(map(_is_split, lanes.values())):
                found = jax.vmap(lambda lane: flat(filled(lane)))(lanes)
            else:
                found = lax.map(lambda lane: one(filled(lane)), lanes)
            return found, [True] * len(found)

        return jax.tree.unflatten(jax.tree.structure(shapes), one([*traced.consts, *jax.tree.leaves(arguments)]))

    return in_turn
