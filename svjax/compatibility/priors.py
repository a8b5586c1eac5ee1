"""A stand-in for pickled `Priors`, whose one slot has had two names."""

from typing import Any

from svjax.volatility import Priors


class OldPriors:
    """Receives a pickle's state under either name of the slot, and then turns itself into `Priors`."""

    __slots__ = ("internals",)

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        (self.internals,) = state[1].values()
        self.__class__ = Priors  # type: ignore[assignment]
