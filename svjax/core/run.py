"""What the sampling of every model shares: its checkpoint, and the verdict on its draws."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Generic, TypeVar

from svjax.core.settings import Settings
from svjax.core.storage.fingerprints import code_fingerprint, fingerprint, itemised
from svjax.errors import INTERRUPTED, Caveat, ConvergenceWarning
from svjax.runtime.checkpoints import Checkpoint, Saved
from svjax.runtime.run import Run
from svjax.runtime.writing import FilePath

Outcome = TypeVar("Outcome", covariant=True)


class PosteriorRun(Run, Generic[Outcome]):
    """A run in progress. Make and advance it inside the precision context.

    Attributes:
        caveats: Those about the data.
        notes: What was decided along the way.
    """

    method: str

    def __init__(self, model: object, caveats: list[Caveat], settings: Settings) -> None:
        self._model, self.caveats, self.settings = model, caveats, settings
        self.notes: tuple[str, ...] = ()
        self._checkpoint: Checkpoint | None = None

    @abstractmethod
    def _start(self, method: str) -> None:
        """Begin afresh with this sampler."""

    @abstractmethod
    def _data(self) -> Mapping[str, object]:
        """The data that a resumed run must share with this one, with the treatment of "zeros" among them."""

    @abstractmethod
    def posterior(self) -> Outcome:
        """The result, from the draws so far."""

    def _coordinates(self) -> Mapping[str, object]:
        """What the sampler has fitted to the data and its states don't hold, in the order of the checkpoint."""
        return {}

    def _restore_coordinates(self, saved: Saved) -> None:
        """Take the saved `_coordinates`, if there are any."""

    def use_checkpoint(self, path: FilePath) -> None:
        """Save to this file from now on, and resume from it if it exists."""
        data, settings = self._data(), fingerprint({"model": self._model, "settings": self.settings})
        identity = {"data": fingerprint(data), "settings": settings, "priors": code_fingerprint(self.settings)}
        self._checkpoint = Checkpoint(path, identity, itemised(self._model, self.settings, {"zeros": data["zeros"]}))
        self._checkpoint.resume(self._restore)

    def _restore(self, saved: Saved) -> None:
        if saved.record["method"] != self.method:
            self._start(saved.record["method"])
        self.notes, self.finished = tuple(saved.record["notes"]), saved.record["finished"]
        self._restore_coordinates(saved)
        saved.restore(self.chains)

    def save(self, if_due: bool) -> None:
        if self._checkpoint is not None:
            facts = {"method": self.method, "notes": self.notes, "finished": self.finished}
            self._checkpoint.save(self.chains, facts, self._coordinates(), if_due)

    def _verdict(self, about_draws: list[Caveat]) -> tuple[tuple[Caveat, ...], bool]:
        """All the result's caveats, and whether it has converged."""
        caveats, chains = self.caveats + about_draws, self.chains
        if not self.finished:
            message = f"{INTERRUPTED} after {chains.drawn:,} of {chains.plan.total_draws:,} draws a chain."
            caveats.append(Caveat(ConvergenceWarning, message))
        return tuple(caveats), not any(caveat.kind is ConvergenceWarning for caveat in caveats)
