"""How the verbs compile and run their programs."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

from svjax.errors import require_count

# YNNPACK's reductions cost more to call than to run at these sizes, and wide vectors help the rest.
_CPU_OPTIONS = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_prefer_vector_width": 512}
# XLA's older emitter, where it still exists, compiles in half the time. Its code can be several times slower.
_QUICK_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


def precision() -> AbstractContextManager[Any]:
    """Double precision for the current thread. It must be entered outside any jitted function."""
    return jax.enable_x64(True)


@cache
def _compiler_options(quick: bool) -> dict[str, Any]:
    """Those of the options above that this XLA knows."""
    options = {} if jax.default_backend() != "cpu" else _CPU_OPTIONS | (_QUICK_OPTIONS if quick else {})
    while options:
        try:
            jax.jit(lambda: 0, compiler_options=options).lower().compile()
            break
        except jax.errors.JaxRuntimeError as error:
            known = {name: value for name, value in options.items() if name not in str(error)}
            options = known if known != options else {}
    return options


def jit(function: Callable[..., Any], *, quick: bool = False, **options: Any) -> Callable[..., Any]:
    """`jax.jit` for an outermost program. It looks at the back end on first call, not on import.

    Args:
        quick: Favour compilation over running, for a program that runs only briefly.
    """

    @cache
    def compiled() -> Callable[..., Any]:
        return jax.jit(function, compiler_options=_compiler_options(quick) or None, **options)

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return compiled()(*args, **kwargs)

    return call


def seed_words(seed: int, *stream: int) -> np.ndarray:
    """Two random words for a seed of any size. Each `stream` gets its own."""
    return np.random.SeedSequence(require_count("seed", seed, least=0), spawn_key=stream).generate_state(2)


def seed_key(seed: int, *stream: int) -> jax.Array:
    """The JAX key made of `seed_words`."""
    return jax.random.wrap_key_data(jax.device_put(seed_words(seed, *stream)), impl="threefry2x32")
