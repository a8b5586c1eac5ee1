"""Compiled programs that are kept on disk between processes.

svjax's own code is found in the cache by its name and its arguments' shapes, which skips tracing. A program that may
hold a user's code, such as a prior or an optimiser, is traced in every process and found by its whole lowered text.
"""

import copyreg
import gc
import pickle
import secrets
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial, update_wrapper
from typing import Any, Generic, NamedTuple, TypeVar
from weakref import WeakSet

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.layout import Layout
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from svjax.runtime import cache, mappings
from svjax.runtime.backend import Effort, chosen_device, compiler_options, trace_settings
from svjax.runtime.forks import require_unforked
from svjax.runtime.program_keys import ForeignCodeError, describe, key_of, source_is_known
from svjax.runtime.progress import waiting

Output = TypeVar("Output")

# JAX compares this marker by identity. With a copy of it, a loaded program's outputs would match no other array's type.
copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))

_this_thread = threading.local()
_programs: WeakSet["Program[Any]"] = WeakSet()
# Up to this many loaded programs can't exhaust the memory mappings, and counting those would slow every start.
_FEW_LOADED = 10


def stop_when(event: threading.Event) -> None:
    """Once the event is set, make this thread's next call of a program raise. That ends any long work soon."""
    _this_thread.stop = event


class _Signature(NamedTuple):
    """Everything that distinguishes one compilation of a function from another."""

    static: tuple[object, ...]
    structure: PyTreeDef
    leaves: tuple[object, ...]
    settings: tuple[object, ...]


def _leaf_type(leaf: Any) -> object:
    """Return what a compilation knows of an argument: an array's shape and dtype, or a Python number's type."""
    if not hasattr(leaf, "dtype"):
        return type(leaf)
    return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)


def _load(key: str, traced_outputs: PyTreeDef | None = None) -> Compiled | None:
    """Load a program from the cache, or return None. `traced_outputs` gives a structure that wasn't stored."""
    if (content := cache.read(key)) is None:
        return None
    with suppress(Exception):  # Whatever is wrong with an entry, compiling again mends it.
        calls_lapack, (serialized, in_tree, out_tree) = pickle.loads(content)
        if calls_lapack:
            # JAX links LAPACK only when it lowers a call to it. Without that, the loaded program would crash.
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        return serialize_executable.deserialize_and_load(
            serialized, in_tree, traced_outputs or out_tree, execution_devices=[chosen_device()]
        )
    return None


def _store(key: str, compiled: Compiled, text: str, is_own: bool) -> None:
    """Put a program in the cache, if it can be serialised. `text` is its lowered text."""
    if source_is_known():
        with suppress(Exception):  # Some back ends and some outputs can't be serialised.
            serialized, in_tree, out_tree = serialize_executable.serialize(compiled)
            # The outputs' structure may hold a user's objects, and is then taken from each process's own trace.
            stored_outputs = out_tree if is_own else None
            calls_lapack = "@lapack_" in text
            cache.write(key, pickle.dumps((calls_lapack, (serialized, in_tree, stored_outputs))))


def _contents(lowered: Lowered, text: str) -> str | None:
    """Return the whole of a lowered program as text, or None if that can't be had, as when it calls into Python."""
    # Newer versions of JAX leave large constants out of the text, and only a private member has them.
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", None)
    if "callback" in text or constants is None:
        return None
    return repr([text, lowered.out_tree, [np.asarray(constant).tobytes() for constant in constants]])


def _make_room() -> None:
    """Unload every program if the process is short of memory mappings. Each is loaded again when it is next called."""
    programs = list(_programs)
    if sum(len(each.loaded) for each in programs) > _FEW_LOADED and mappings.are_crowded():
        for each in programs:
            each.loaded.clear()
        gc.collect()


class Program(Generic[Output]):
    """A function that is compiled as by `jax.jit` and cached on disk. JAX's back end starts only at its first call.

    Args:
        static: How many of the first arguments are compiled in. All arguments are passed by position.
        effort: How hard the compiler optimises.
    """

    def __init__(self, function: Callable[..., Output], *, static: int = 0, effort: Effort = "full") -> None:
        update_wrapper(self, function)
        self._function = function
        self._static = static
        self._effort = effort
        self._lock = threading.Lock()
        self.loaded: dict[_Signature, Compiled] = {}
        _programs.add(self)

    def __call__(self, *arguments: object) -> Output:
        require_unforked()
        if hasattr(_this_thread, "stop") and _this_thread.stop.is_set():
            raise CancelledError
        leaves, structure = jax.tree.flatten(arguments[self._static :])
        settings = trace_settings()
        if dict(settings)["jax_disable_jit"] or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._function(*arguments)
        signature = _Signature(arguments[: self._static], structure, tuple(map(_leaf_type, leaves)), settings)
        if (compiled := self.loaded.get(signature)) is None:
            with waiting("Compiling"), self._lock:
                if (compiled := self.loaded.get(signature)) is None:  # Another thread may have been first.
                    _make_room()
                    compiled = self.loaded[signature] = self._load_or_compile(signature, leaves)
        return compiled(*leaves)

    def _lower(self, signature: _Signature, leaves: list[Any], name: str) -> Lowered:
        """Trace and lower the function under this name, with the leaves as its only arguments."""

        def flat(*leaves: Any) -> Output:
            return self._function(*signature.static, *jax.tree.unflatten(signature.structure, leaves))

        flat.__name__ = name
        return jax.jit(flat).lower(*leaves)

    def _compile(self, lowered: Lowered) -> Compiled:
        return lowered.compile(compiler_options(self._effort) or None)

    def _own_key(self, signature: _Signature) -> str | None:
        """Return the key that needs no tracing, or None if a user's code may be involved."""
        function = self._function
        module = function.__module__
        if not module.startswith("svjax.") or "<" in function.__qualname__:
            return None
        try:
            arguments = describe(signature[:3])
        except ForeignCodeError:
            return None
        return key_of(module, function.__qualname__, arguments, repr((signature.settings, self._effort)))

    def _load_or_compile(self, signature: _Signature, leaves: list[Any]) -> Compiled:
        """Find the program in the cache, by its name or else by its lowered text, or compile and store it."""
        name = self._function.__name__
        key = self._own_key(signature) if cache.is_on() else None
        if key and (compiled := _load(key)):
            return compiled
        if not (cache.is_on() and cache.can_write()):
            return self._compile(self._lower(signature, leaves, name))
        # A program from JAX's own cache can't be serialised again. With a new name it never comes from there.
        salt = secrets.token_hex(8)
        lowered = self._lower(signature, leaves, f"{name}_{salt}")
        text = lowered.as_text().replace(salt, "")
        is_own = key is not None
        if key is None and (contents := _contents(lowered, text)):
            key = key_of(contents, repr((signature.leaves, signature.settings, self._effort)))
            if compiled := _load(key, lowered.out_tree):
                return compiled
        compiled = self._compile(lowered)
        if key:
            _store(key, compiled, text, is_own)
        return compiled


def program(*, static: int = 0, effort: Effort = "full") -> Callable[[Callable[..., Output]], Program[Output]]:
    """Return a decorator that makes a function a `Program` with these arguments."""
    return partial(Program, static=static, effort=effort)


#: Marks a dataclass field as part of a pytree's structure, so that changing it recompiles.
STATIC = {"static": True}
