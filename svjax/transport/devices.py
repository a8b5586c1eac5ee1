"""What a sampler's `init` and `step` need in order to give the same results on a GPU, and on a mesh of devices."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax

from svjax.runtime import meshes

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")


def on_any_device(method: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """Make a sampler's method work inside `shard_map` and under explicit mesh axes, with full matrix products.

    By default a GPU multiplies matrices of float32 with only ten bits of each number, which an accept step would feel.
    """

    @wraps(method)
    def precise(*arguments: Arguments.args, **options: Arguments.kwargs) -> Output:
        with jax.default_matmul_precision("highest"):
            return method(*arguments, **options)

    return meshes.on_any_mesh(meshes.varying_throughout(precise))
