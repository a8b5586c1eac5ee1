"""Save chains in progress, and resume them. docs/files.md describes the format."""

import json
import time
import zipfile
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from svjax.errors import InputError, message_of, note
from svjax.messages import Message, Wording
from svjax.runtime.chains import Block, Chains, Progress
from svjax.runtime.protocol import Migrating
from svjax.runtime.resuming import differences
from svjax.runtime.writing import FilePath, replacing, require_writable

#: Format 2 changed the tuning in the state of a VAR.
FORMAT = 2
_SECONDS_BETWEEN_SAVES = 30.0
_REMEDY = Message("Remove it", Wording("", ", as --overwrite does"), ", or choose another path.")

Tree = TypeVar("Tree")


def _path_key(number: int) -> str:
    return f"paths_{number}" if number else "paths"


class Saved:
    """An open checkpoint: its JSON `record`, and its arrays, which are read in the order in which they were written."""

    def __init__(self, file: Mapping[str, np.ndarray]) -> None:
        self.record = json.loads(file["record"].tobytes())
        self._file = file
        self._read = Counter[str]()

    def _next(self, prefix: str) -> np.ndarray:
        self._read[prefix] += 1
        return self._file[f"{prefix}_{self._read[prefix] - 1}"]

    def like(self, template: Tree, prefix: str = "coordinate") -> Tree:
        """Read the next arrays, as a pytree with the template's shapes."""
        found = jax.tree.map(lambda _: self._next(prefix), template)
        if jax.tree.map(np.shape, found) != jax.tree.map(np.shape, template):
            raise ValueError("other shapes")
        return found

    def _states(self, chains: Chains) -> list[object]:
        """Read each chain's state, and convert it to the current format."""
        version = self.record["svjax_checkpoint"]
        read = partial(self.like, prefix="leaf")
        if version < FORMAT and isinstance(chains.sampler, Migrating):
            return [chains.sampler.read_older_state(version, state, read) for state in chains.progress.states]
        return read(chains.progress.states)

    def restore(self, chains: Chains) -> None:
        """Restore the saved states, draws and paths into new chains."""
        record = self.record
        for _ in range(record["doublings"]):
            chains.double()
        states = self._states(chains)
        stats = jax.eval_shape(chains.sampler.step, jax.random.key(0), states[0])[1]._fields
        blocks: tuple[Block, ...] = ()
        if record["drawn"]:
            names = chains.record.draws, stats, chains.summary.figures
            blocks = (Block(*({name: self._next("leaf") for name in part} for part in names)),)
        late_stats = {name: self._next("leaf") for name in stats} if record["late_sweeps"] else {}
        sums = {name: self._file[name] for name in chains.progress.sums}
        chains.progress = Progress(record["sweeps"], states, blocks, sums, late_stats, record["late_sweeps"])
        for number, paths in enumerate(chains.paths.values()):
            paths[:] = self._file[_path_key(number)]


class Checkpoint:
    """The checkpoint file of one sampling run.

    Args:
        identity: Digests, by name, of what a resumed run must share with this one.
        named: The settings as text, so that a refusal can say which one differs.
    """

    def __init__(self, path: FilePath, identity: dict[str, str], named: dict[str, str] | None = None) -> None:
        require_writable(path)
        self._path = Path(path).expanduser()
        self._identity = identity
        self._named = named or {}
        self._last_saved = time.monotonic()

    def _require_same_run(self, record: Mapping[str, Any]) -> None:
        """Refuse the file if it comes from a later release, or from a run with other data or settings."""
        if record["svjax_checkpoint"] > FORMAT:
            raise InputError(f"{self._path} has the newer format {record['svjax_checkpoint']}. Upgrade svjax.")
        for part, digest in self._identity.items():
            if record.get(part, digest) != digest:  # An older file lacks the newer parts.
                cause = differences(record.get("named"), self._named)
                raise InputError(f"{self._path} is the checkpoint of a run with other {part}.", cause, " ", _REMEDY)

    def resume(self, restore: Callable[[Saved], None]) -> None:
        """Open any existing checkpoint, check that it belongs to this run, and pass it to `restore`."""
        if not self._path.exists():
            return
        try:
            with self._path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
                saved = Saved(file)
                self._require_same_run(saved.record)
                restore(saved)
        except InputError:
            raise
        except (OSError, EOFError, ValueError, TypeError, LookupError, zipfile.BadZipFile):
            raise InputError(
                f"{self._path} is damaged, or no checkpoint of svjax. Remove it or choose another path."
            ) from None
        note(f"Resuming from {self._path} after {saved.record['sweeps']:,} sweeps.")

    def save(self, chains: Chains, facts: dict[str, object], coordinates: object, if_due: bool) -> None:
        """Write the file atomically.

        Args:
            facts: Further entries for the JSON record.
            coordinates: A pytree of what the sampler has fitted to the data.
            if_due: Whether to do nothing if the last save was recent.
        """
        if if_due and time.monotonic() - self._last_saved < _SECONDS_BETWEEN_SAVES:
            return
        progress = chains.progress
        record = {
            "svjax_checkpoint": FORMAT,
            **self._identity,
            **facts,
            "doublings": chains.plan.doublings,
            "named": self._named,
            "drawn": bool(chains.drawn),
            "sweeps": progress.sweeps,
            "late_sweeps": progress.late_sweeps,
        }
        draws = chains.draws() if chains.drawn else ()
        parts = [list(part.values()) for part in (*draws, progress.late_stats)]
        arrays = progress.sums | {_path_key(number): paths for number, paths in enumerate(chains.paths.values())}
        for prefix, tree in {"leaf": (progress.states, parts), "coordinate": coordinates}.items():
            arrays |= {f"{prefix}_{number}": leaf for number, leaf in enumerate(jax.tree.leaves(tree))}
        try:
            # A routine save is soon followed by another, and their drafts would pile up.
            with replacing(self._path, keep_draft=not if_due) as draft, draft.open("wb") as file:
                np.savez(file, record=np.frombuffer(json.dumps(record).encode(), np.uint8), **arrays)  # type: ignore[arg-type]
        except InputError as error:  # The draws in memory are worth more than the file.
            note(message_of(error), " The run goes on without this checkpoint.")
        self._last_saved = time.monotonic()
