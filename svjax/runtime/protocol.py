"""What the runtime needs from a sampler, whatever its model."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar, runtime_checkable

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


class PathSummary(NamedTuple):
    """The summary of all paths, made before most of them are dropped.

    Attributes:
        figures: A few numbers [draws, ...] from each draw's paths, by name.
        sums: Sums over the draws, by name.
    """

    figures: Arrays
    sums: Arrays


class Sampler(Protocol[State]):
    """A pytree with a step. Its leaves are run-time data, so new values of them compile nothing."""

    def step(self, key: Array, state: State) -> tuple[State, NamedTuple]:
        """Make one sweep, and return the next state with the sweep's statistics, such as acceptance rates."""

    def record(self, state: State) -> Record:
        """Return what to keep of a state."""

    def summarise(self, paths: Arrays) -> PathSummary:
        """Summarise consecutive paths [draws, ..., T], in NumPy."""


@runtime_checkable
class Migrating(Protocol[State]):
    """A sampler whose state has other leaves in an older format of the checkpoint."""

    def read_older_state(self, version: int, template: State, read: Callable[[Any], Any]) -> State:
        """Return one chain's state from a checkpoint of that format.

        Args:
            template: A state in the current format, which gives the shapes.
            read: Takes a pytree of the saved state's shapes, and returns it with the saved leaves.
        """
