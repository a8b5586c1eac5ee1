"""Identify a user's function by its JAX trace, which also captures the values of the globals that it reads."""

import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal, jaxpr_as_fun

from svjax.errors import InputError
from svjax.runtime.backend import precision
from svjax.runtime.programs import STATIC

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def _is_key(value: Any) -> bool:
    return hasattr(value, "dtype") and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def _constants(part: Any) -> Iterator[Any]:
    """Yield every constant of a jaxpr and of those inside it. Its text leaves out the arrays."""
    if isinstance(part, Literal):
        yield part.val
    elif isinstance(part, tuple | list):
        for item in part:
            yield from _constants(item)
    elif hasattr(part, "eqns"):
        yield from getattr(part, "consts", ())
        jaxpr = getattr(part, "jaxpr", part)
        for equation in jaxpr.eqns:
            yield from _constants([*equation.invars, *equation.params.values()])
        yield from _constants(jaxpr.outvars)


def _digest(jaxpr: Any) -> str:
    """Return a digest of a jaxpr's operations and constants."""
    found = hashlib.sha256(_ADDRESS.sub("", str(jaxpr)).encode())
    for constant in _constants(jaxpr):
        found.update(np.asarray(jax.random.key_data(constant) if _is_key(constant) else constant).tobytes())
    return found.hexdigest()[:20]


class Trace:
    """What a function of single numbers computed at one moment. Equal traces may share compiled programs.

    Attributes:
        digest: A digest of the function's operations and constants, or None if JAX couldn't trace it.
        conditions: The library versions and the precision. Digests are comparable only if these agree.
    """

    def __init__(self, function: Callable[..., Any], *arguments: object) -> None:
        self._jaxpr: Any = None
        self.digest: str | None = None
        self.conditions = f"jax {jax.__version__} and numpyro {metadata.version('numpyro')}"
        try:
            with precision():
                # JAX remembers the trace of a function that it has met, so it is given a new one.
                jaxpr = jax.make_jaxpr(lambda *given: function(*given))(*jax.tree.map(_as_double, arguments))
                self.digest = _digest(jaxpr)
        except Exception:  # The checks of the function name its fault.
            return
        # While a jaxpr holds a NumPy array, JAX keeps to the precision in which it met that array. So it gets copies.
        self._jaxpr = jaxpr.replace(consts=[own if isinstance(own, Array) else np.array(own) for own in jaxpr.consts])
        if "f32[" in str(jaxpr):  # The user's own arrays follow JAX's default precision.
            self.conditions += " in single precision"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Trace({self.digest})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_jaxpr": None}  # A jaxpr can't be pickled.

    def as_it_was(self, function: Callable[..., Any], retrace: Callable[[], "Trace"], name: str) -> Callable[..., Any]:
        """Return the traced function if it is unchanged, and else one that computes what it did then.

        So a result keeps the code that it was fitted with, and no program mixes two versions.

        Args:
            retrace: Returns the function's present trace.
            name: How an error names the function.
        """
        # Verbs compute in double precision, which can't be entered from a user's own trace in single precision.
        if self.digest is None or not jax.config.values["jax_enable_x64"]:
            return function
        now = retrace()
        is_from_elsewhere = self._jaxpr is None and now.conditions != self.conditions
        if now == self or is_from_elsewhere:
            return function
        # An array inside a nested jaxpr has no copy, and may have been changed in place.
        if self._jaxpr is None or _digest(self._jaxpr) != self.digest:
            raise InputError(
                f"{name} has changed since this result or sampler was made: its code, or a value that it reads. "
                "Restore it, or start again with the new one."
            )
        return self._replay

    def _replay(self, *arguments: object) -> Array:
        leaves = [leaf if _is_key(leaf) else jnp.asarray(leaf, float) for leaf in jax.tree.leaves(arguments)]
        return jaxpr_as_fun(self._jaxpr)(*leaves)[0]


def _as_double(leaf: Any) -> Any:
    """Return a placeholder for an argument, so that a trace depends on neither its value nor its precision."""
    return leaf if _is_key(leaf) else np.zeros(np.shape(leaf))


def _log_prob(value: Array, distribution: Any) -> Array:
    return distribution.log_prob(value)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TracedPrior:
    """A user's own distribution, as a pytree whose structure changes when its density's code does.

    Attributes:
        shapes: The shape of each leaf when it was traced. A sampler may stack the leaves of several priors.
    """

    distribution: Any
    trace: Trace = field(metadata=STATIC)
    shapes: tuple[tuple[int, ...], ...] = field(metadata=STATIC)

    @classmethod
    def of(cls, distribution: Any) -> "TracedPrior":
        """Return the distribution with its present trace."""
        shapes = tuple(map(np.shape, jax.tree.leaves(distribution)))
        return cls(distribution, Trace(_log_prob, 0.0, distribution), shapes)

    def _retrace(self) -> Trace:
        stand_in = jax.tree.unflatten(jax.tree.structure(self.distribution), map(np.zeros, self.shapes))
        return Trace(_log_prob, 0.0, stand_in)

    def log_prob(self, value: Any) -> Array:
        """Return the log density at values of any shape."""
        name = f"The prior {type(self.distribution).__name__}"
        function = self.trace.as_it_was(_log_prob, self._retrace, name)
        if function is _log_prob:
            return _log_prob(value, self.distribution)
        return jnp.vectorize(lambda one: function(one, self.distribution))(value).astype(jnp.result_type(value))
