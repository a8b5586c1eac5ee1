"""What the runtime needs from a sampler, whatever its model."""

from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from jax import Array

State = TypeVar("State")
Arrays = dict[str, np.ndarray]


class Record(NamedTuple):
    """What is kept of a state, by name.

    Attributes:
        draws: Small arrays of any shape, kept from every draw.
        paths: Large arrays whose last axis is time, kept in single precision from a bounded share of the draws.
    """

    draws: dict[str, Array]
    paths: dict[str, Array]


class Summary(NamedTuple):
    """What is made of all paths before most are dropped: figures of each draw [draws, ...], and sums over draws."""

    figures: Arrays
    sums: Arrays


class Sampler(Protocol[State]):
    """A pytree with a step. Its leaves are run-time data, so new values of them compile nothing."""

    def step(self, key: Array, state: State) -> tuple[State, NamedTuple]:
        """One sweep, with its statistics, such as acceptance rates."""

    def record(self, state: State) -> Record:
        """What to keep of a state."""

    def summarise(self, paths: Arrays) -> Summary:
        """Summarise consecutive paths [draws, ..., T], in NumPy."""
