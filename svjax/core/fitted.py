"""The arrays behind a result, whatever its model and its method."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from svjax.core.storage.inference_data import Group
from svjax.core.storage.netcdf import FORMAT, File
from svjax.core.storage.records import Record
from svjax.errors import Caveat


class Stored(NamedTuple):
    """The part of a saved file that depends on the kind of fit: JSON entries, groups of arrays, and their format."""

    record: Record
    groups: dict[str, Group]
    format: int = FORMAT


@dataclass(frozen=True, eq=False)
class Fitted(ABC):
    """A model fitted to a `Dataset`, with the warnings that the fit raised. A result holds one and presents it."""

    dataset: Any
    caveats: tuple[Caveat, ...]

    #: The name of this kind of fit in a saved file.
    kind: ClassVar[str]

    @abstractmethod
    def stored(self, facts: Mapping[str, Any]) -> Stored:
        """Return what to save beside the data, the model and the warnings. `facts` are the result's plain fields."""

    @classmethod
    @abstractmethod
    def restored(cls, dataset: Any, caveats: tuple[Caveat, ...], priors: Any, record: Record, file: File) -> Self:
        """Return the fit in an opened file. The data, the warnings and any priors have been read already."""
