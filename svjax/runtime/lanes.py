"""Work whose length depends on its data, in the lanes of a `vmap`."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
from jax import lax
from jax.custom_batching import custom_vmap

Output = TypeVar("Output")


class Call(NamedTuple):
    """A call `function(*static, *arrays)` that can run alone on the host, or traced as a lane of a batch."""

    function: Callable[..., Any]
    static: tuple[Any, ...]
    arrays: tuple[Any, ...]

    def alone(self) -> Any:
        """Make the call on the host."""
        return self.function(*self.static, *self.arrays)


def _is_split(leaf: Any) -> bool:
    """Say whether an array's type shows that its first axis lies on several devices."""
    return any(jax.typeof(leaf).sharding.spec[:1])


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
