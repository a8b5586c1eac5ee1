"""Helpers that let pure functions run on a user's mesh of devices. Without a mesh, nothing here changes a program.

Inside `jax.shard_map`, an array's type says whether it varies between devices, and a loop's carry must keep its type. A
carry that starts as a constant would change its type. So the loops here are those of `jax.lax`, with the start cast to
fit.

Under explicit mesh axes, JAX refuses a gather or a scatter unless it is told the result's sharding. `on_any_mesh`
leaves those choices to the compiler.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import PartitionSpec, auto_axes, explicit_axes, get_abstract_mesh, use_abstract_mesh

Arguments = ParamSpec("Arguments")
Carry = TypeVar("Carry")
Output = TypeVar("Output")

# The explicit axes that `on_any_mesh` has left to the compiler, on this thread.
_lifted_axes = jax.make_user_context(())
# The axes along which `varying_throughout` has made every loop vary, on this thread.
_settled_axes = jax.make_user_context(frozenset())


def _varying_axes(tree: Any) -> frozenset[str]:
    """Return the mesh axes along which any array of a pytree varies. Its leaves may be mere shapes."""
    types = (leaf if isinstance(leaf, jax.ShapeDtypeStruct) else jax.typeof(leaf) for leaf in jax.tree.leaves(tree))
    return frozenset().union(*(kind.manual_axis_type.varying for kind in types if kind.manual_axis_type))


def varies(tree: Any) -> bool:
    """Say whether any array of a pytree counts as varying between the devices of a `shard_map`."""
    return bool(_varying_axes(tree))


def _cast(tree: Carry, axes: frozenset[str]) -> Carry:
    """Return a pytree whose arrays all count as varying along these mesh axes."""

    def cast(leaf: Any) -> Any:
        lacking = axes - _varying_axes(leaf)
        return lax.pcast(leaf, tuple(sorted(lacking)), to="varying") if lacking else leaf

    return jax.tree.map(cast, tree) if axes else tree


def _axes_of(compute: Callable[[], Any]) -> frozenset[str]:
    """Return the mesh axes along which a computation's result varies. Outside `shard_map` it isn't traced at all."""
    if _settled_axes.value:
        return _settled_axes.value
    return _varying_axes(jax.eval_shape(compute)) if get_abstract_mesh().manual_axes else frozenset()


def vary_with(tree: Carry, like: Any) -> Carry:
    """Return the pytree as arrays that vary over every mesh axis over which any leaf of `like` does."""
    return _cast(tree, _varying_axes(like))


def scan(step: Callable[[Carry, Any], tuple[Carry, Any]], start: Carry, rows: Any, **options: Any) -> tuple[Carry, Any]:
    """Run `lax.scan`, also inside `shard_map`."""

    def one_step() -> Any:
        row = jax.tree.map(lambda column: lax.full_like(column, 0, shape=column.shape[1:]), rows)
        return start, rows, step(start, row)[0]

    axes = _axes_of(one_step)

    def cast_step(carry: Carry, row: Any) -> tuple[Carry, Any]:
        carry, output = step(carry, row)
        return _cast(carry, axes), output

    return lax.scan(cast_step if axes else step, _cast(start, axes), rows, **options)


def while_loop(goes_on: Callable[[Carry], Any], step: Callable[[Carry], Carry], start: Carry) -> Carry:
    """Run `lax.while_loop`, also inside `shard_map`."""
    axes = _axes_of(lambda: (start, goes_on(start), step(start)))
    return lax.while_loop(goes_on, lambda carry: _cast(step(carry), axes), _cast(start, axes))


def fori_loop(first: Any, end: Any, step: Callable[[Any, Carry], Carry], start: Carry) -> Carry:
    """Run `lax.fori_loop`, also inside `shard_map`."""
    axes = _axes_of(lambda: (first, end, start, step(jnp.asarray(first), start)))
    return lax.fori_loop(first, end, lambda count, carry: _cast(step(count, carry), axes), _cast(start, axes))


def cond(holds: Any, if_true: Callable[..., Output], if_false: Callable[..., Output], *operands: Any) -> Output:
    """Run `lax.cond`, also inside `shard_map`."""
    if _settled_axes.value and varies(holds):
        # A later `vmap` of such a branch would make its constants vary, which JAX then refuses. A loop leaves them be.
        start = holds, if_false(*operands)
        return while_loop(lambda carry: carry[0], lambda _: (False, if_true(*operands)), start)[1]
    axes = _axes_of(lambda: (holds, if_true(*operands), if_false(*operands)))
    return lax.cond(
        holds, lambda *given: _cast(if_true(*given), axes), lambda *given: _cast(if_false(*given), axes), *operands
    )


def _of_arrays(function: Callable[..., Output], *given: Any) -> tuple[dict[int, Array], Callable[[Any], Output]]:
    """Return the JAX arrays among a call's arguments and options, and the call as a function of those alone."""
    leaves, structure = jax.tree.flatten(given)

    def call(arrays: dict[int, Array]) -> Output:
        arguments, options = jax.tree.unflatten(structure, [arrays.get(*numbered) for numbered in enumerate(leaves)])
        return function(*arguments, **options)

    return {place: leaf for place, leaf in enumerate(leaves) if isinstance(leaf, Array)}, call


def _onto_mesh(array: Array) -> Array:
    """Return an array as one of the present mesh. JAX can't give a sharded gradient to one that has no mesh."""
    return array * 1 if jnp.issubdtype(array.dtype, jnp.floating) and jax.typeof(array).sharding.mesh.empty else array


def call_users(function: Callable[..., Output], *arguments: Any) -> Output:
    """Call a user's function on the mesh as the user set it, where any arrays that it closes over belong."""
    if not _lifted_axes.value:
        return function(*arguments)
    axes = _lifted_axes.value
    arrays, call = _of_arrays(function, arguments, {})
    with _lifted_axes(()):
        return explicit_axes(call, axes=axes, in_sharding=PartitionSpec())(arrays)


def on_any_mesh(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """Make a function of one series work under explicit mesh axes. A `vmap` around it keeps its batch's sharding."""

    @wraps(function)
    def wrapped(*arguments: Arguments.args, **options: Arguments.kwargs) -> Output:
        arrays, call = _of_arrays(function, arguments, options)
        meshes = [get_abstract_mesh(), *(jax.typeof(array).sharding.mesh for array in arrays.values())]
        mesh = next((mesh for mesh in meshes if not mesh.empty), meshes[0])
        if not mesh.explicit_axes:
            return function(*arguments, **options)
        with use_abstract_mesh(mesh), _lifted_axes(mesh.explicit_axes):
            placed = jax.tree.map(_onto_mesh, arrays)
            return auto_axes(call, axes=mesh.explicit_axes, out_sharding=PartitionSpec())(placed)

    return wrapped


def varying_throughout(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """Inside `shard_map`, make a function's loops and results all vary as its arguments do, or else along every axis.

    Its loops then need no trial trace, however deeply they nest. A first state also fits a user's loop over sweeps
    whose keys differ between the devices.
    """

    @wraps(function)
    def wrapped(*arguments: Arguments.args, **options: Arguments.kwargs) -> Output:
        if not (manual := get_abstract_mesh().manual_axes):
            return function(*arguments, **options)
        arrays, call = _of_arrays(function, arguments, options)
        axes = _varying_axes(arrays) or frozenset(manual)
        with _settled_axes(axes):
            return _cast(call(_cast(arrays, axes)), axes)

    return wrapped
