"""What the models of several series have in common."""

from abc import ABC, abstractmethod


class JointModel(ABC):
    """A model of several series together. Each is a frozen dataclass of plain values."""

    @abstractmethod
    def describe(self) -> str:
        """The model in a few words."""
