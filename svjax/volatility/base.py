"""The base of every model that a user can choose."""

from abc import ABC, abstractmethod
from typing import Any

import jax


class ModelSpec(ABC):
    """The specification of a model, as a frozen dataclass of plain values.

    Every subclass, including a user's, is a pytree without leaves, so that it can be passed to jitted functions.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        jax.tree_util.register_static(cls)

    @abstractmethod
    def describe(self) -> str:
        """Describe the model in a few words.

        Returns:
            One line of text, as the head of a printed summary shows it.
        """


def own_class(value: object) -> type:
    """Return the svjax class that a model or its priors derive from, even if a user has subclassed it."""
    return next(kind for kind in type(value).__mro__ if kind.__module__.startswith("svjax."))
