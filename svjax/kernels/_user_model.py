"""A user's `StateSpace` as the kernels call it: in one dtype, and with every shape checked while tracing."""

import inspect
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from svjax.errors import InputError
from svjax.runtime import meshes
from svjax.volatility.state_space import SIGNATURES, StateSpace


def _in_dtype(tree: Any, dtype: DTypeLike) -> Any:
    """Return a pytree with its floating-point leaves in this dtype. Whole numbers, which may be indices, stay whole."""

    def cast(leaf: Any) -> Any:
        if not isinstance(leaf, float | Array | np.ndarray | np.floating):
            return leaf
        return jnp.asarray(leaf, dtype if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else None)

    return jax.tree.map(cast, tree)


def _describe(shape: tuple[int, ...]) -> str:
    """Return a shape in the words of a message."""
    return f"an array of shape {shape}" if shape else "a single number"


class UserModel:
    """The functions of a `StateSpace` at its theta, each for one date and one value of the state.

    Attributes:
        x: The inputs, with a row for each date.
        initial_mean, initial_scale: The law of the first state.
    """

    def __init__(self, space: StateSpace, length: int, dtype: DTypeLike) -> None:
        self._space = space
        self._dtype = dtype
        self._theta = _in_dtype(space.theta, dtype)
        self.x = _in_dtype(jax.tree_util.tree_map_with_path(_rows_check(length), space.x), dtype)
        self.initial_mean, self.initial_scale = self._law("initial", self._theta)

    def _call(self, name: str, *arguments: Any) -> Any:
        """Call one of the user's functions. An error from inside it gets a note that names it."""
        function = getattr(self._space, name)
        try:
            return meshes.call_users(function, *arguments)
        except Exception as error:
            if isinstance(error, TypeError) and not _accepts(function, arguments):
                raise InputError(f"The StateSpace's {name} must take the arguments {SIGNATURES[name]}.") from error
            error.add_note(f"This arose in the StateSpace's {SIGNATURES[name]}, which is traced for a single date.")
            raise

    def _array(self, name: str, value: Any) -> Array:
        """Return what one of the user's functions gave as an array."""
        try:
            return jnp.asarray(value, self._dtype) if value is not None else jnp.asarray(value)
        except (TypeError, ValueError) as error:
            raise InputError(f"The StateSpace's {name} must return numbers, and not {type(value).__name__}.") from error

    def _law(self, name: str, *arguments: Any) -> tuple[Array, Array]:
        """Return the mean and the scale that `initial` or `transition` gives."""
        law = self._call(name, *arguments)
        if not isinstance(law, tuple | list) or len(law) != 2:
            raise InputError(f"The StateSpace's {name} must return a pair, (mean, scale).")
        mean, scale = (self._array(name, part) for part in law)
        if name == "transition" and mean.shape != self.initial_mean.shape:
            raise InputError(
                f"The mean from the StateSpace's transition is {_describe(mean.shape)}, "
                f"but the mean from its initial is {_describe(self.initial_mean.shape)}. They must agree."
            )
        if mean.ndim > 1:
            raise InputError(
                f"The mean from the StateSpace's {name} must be a number or a vector, not {_describe(mean.shape)}."
            )
        if scale.shape not in ((), mean.shape, mean.shape * 2):
            wanted = f"have the shape {mean.shape} or {mean.shape * 2}" if mean.ndim else "be a single number"
            raise InputError(
                f"The scale from the StateSpace's {name} is {_describe(scale.shape)}. "
                f"As the mean is {_describe(mean.shape)}, it must {wanted}."
            )
        return mean, scale

    def transition(self, y: Array, h: Array, x: Any) -> tuple[Array, Array]:
        """Return the mean and the scale of the next date's state."""
        return self._law("transition", y, h, self._theta, x)

    def log_density(self, y: Array, h: Array, x: Any) -> Array:
        """Return log p(y | h)."""
        found = self._array("log_density", self._call("log_density", y, h, self._theta, x))
        if found.ndim:
            raise InputError(
                f"The StateSpace's log_density must return a single number, not {_describe(found.shape)}. "
                f"It gets one date's y, here {_describe(y.shape)}, and one h, here {_describe(h.shape)}."
            )
        return found

    def draw(self, key: Array, h: Array, x: Any) -> Array:
        """Draw one date's y."""
        if self._space.draw is None:
            raise InputError(f"Simulation needs draws of y. Give the StateSpace a function {SIGNATURES['draw']}.")
        found = self._array("draw", self._call("draw", key, h, self._theta, x))
        if found.ndim > 1:
            raise InputError(f"The StateSpace's draw must return a number or a vector, not {_describe(found.shape)}.")
        return found


def _rows_check(length: int) -> Any:
    """Return a function of a leaf of x and its path, which refuses one that hasn't a row for each date."""

    def checked(path: Any, leaf: Any) -> Array:
        leaf = jnp.asarray(leaf)
        if leaf.shape[:1] != (length,):
            raise InputError(
                f"The StateSpace's x{jax.tree_util.keystr(path)} is {_describe(leaf.shape)}. "
                f"Each array in x needs a row for each of the {length} dates."
            )
        return leaf

    return checked


def _accepts(function: Any, arguments: tuple[Any, ...]) -> bool:
    """Say whether a function's signature takes these arguments, as far as it can be read."""
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError) as error:
        return isinstance(error, ValueError)
    return True


def shifted(mean: Array, scale: Array, normal: Array) -> Array:
    """Return the state that standard normal variates make under the law with this mean and scale."""
    return mean + (jnp.sum(scale * normal[None], axis=1) if scale.ndim == 2 else scale * normal)
