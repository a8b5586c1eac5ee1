"""The base of every model that a user can choose."""

from abc import ABC, abstractmethod
from typing import Any

import jax


class ModelSpec(ABC):
    """A choice of model, as a frozen dataclass of plain values.

    Every subclass, a user's own included, is a pytree without leaves, so that it can be passed to jitted functions.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        jax.tree_util.register_static(cls)

    @abstractmethod
    def describe(self) -> str:
        """Return the model in a few words."""


def own_class(value: object) -> type:
    """Return the class of svjax that a model or its priors derive from, which a user may have subclassed."""
    return next(kind for kind in type(value).__mro__ if kind.__module__.startswith("svjax."))
