"""Save a run in progress, and resume it. docs/files.md describes the format."""

import json
import os
import time
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from svjax.api.fingerprints import fingerprint
from svjax.api.jobs import Job
from svjax.errors import InputError, note
from svjax.io.writing import replacing, require_writable
from svjax.samplers._runner import Block, Progress

FORMAT = 1
_SECONDS_BETWEEN_SAVES = 30.0


def _coordinates(sampler: Any) -> dict[str, Any]:
    """What a sampler in whitened coordinates has fitted to the series."""
    target = getattr(sampler, "_target", None)
    return {} if target is None else {name: getattr(target, name) for name in ("_guide", "_level", "_mode")}


def _named(tree: Any, prefix: str) -> dict[str, Any]:
    return {f"{prefix}_{j}": leaf for j, leaf in enumerate(jax.tree.leaves(tree))}


def _restore(template: Any, file: Any, prefix: str, same_shapes: bool = False) -> Any:
    """The inverse of `_named`."""
    wanted = _named(template, prefix)
    leaves = [file[name] for name in wanted]
    if same_shapes and [leaf.shape for leaf in leaves] != list(map(np.shape, wanted.values())):
        raise ValueError("other shapes")
    return jax.tree.unflatten(jax.tree.structure(template), leaves)


class Checkpoint:
    """The file of one job."""

    def __init__(self, path: str | os.PathLike[str], job: Job) -> None:
        require_writable(path)
        self._path, self._job, self._saved = Path(path).expanduser(), job, time.monotonic()
        observations = job.observations
        self._identity = {
            "data": fingerprint({"y": observations.y, "x": observations.x, "zeros": observations.zeros.kind}),
            "settings": fingerprint({"model": observations.model, "settings": job.settings}),
        }
        if self._path.exists():
            try:
                with self._path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
                    self._resume(json.loads(file["record"].tobytes()), file)
            except InputError:
                raise
            except (OSError, EOFError, ValueError, TypeError, LookupError, zipfile.BadZipFile):
                raise InputError(
                    f"{path} is damaged, or no checkpoint of svjax. Remove it or choose another path."
                ) from None

    def _resume(self, record: dict[str, Any], file: Any) -> None:
        job = self._job
        if record["svjax_checkpoint"] > FORMAT:
            raise InputError(f"{self._path} has the newer format {record['svjax_checkpoint']}. Upgrade svjax.")
        for part, digest in self._identity.items():
            if record[part] != digest:
                raise InputError(
                    f"{self._path} is the checkpoint of a run with other {part}. Remove it or choose another path."
                )
        if record["method"] != job.method:
            job.start(record["method"])
        chains, job.notes, job.finished = job.chains, tuple(record["notes"]), record["finished"]
        for _ in range(record["doublings"]):
            chains.double()
        # Found afresh, the coordinates could differ a little from those that the saved states are in.
        if fitted := _coordinates(chains.sampler):
            target = replace(chains.sampler._target, **_restore(fitted, file, "coordinate", same_shapes=True))
            chains.sampler = jax.device_put(replace(chains.sampler, _target=target))
        states = chains.progress.states
        info = jax.eval_shape(chains.sampler.step, jax.random.key(0), states[0])[1]
        blocks = (Block(states[0].params, info, np.zeros(0)),) * record["drawn"]
        template = states, blocks, info if record["late_sweeps"] else None
        _restore(states, file, "leaf", same_shapes=True)
        states, blocks, late_info = _restore(template, file, "leaf")
        chains.progress = Progress(
            record["sweeps"], states, blocks, file["volatility"], late_info, record["late_sweeps"]
        )
        chains.paths[:] = file["paths"]
        note(f"Resuming from {self._path} after {record['sweeps']:,} sweeps.")

    def save(self, if_due: bool = False) -> None:
        """Write the job's progress atomically."""
        if if_due and time.monotonic() - self._saved < _SECONDS_BETWEEN_SAVES:
            return
        job, chains, progress = self._job, self._job.chains, self._job.chains.progress
        record = {"svjax_checkpoint": FORMAT, **self._identity, "method": job.method, "notes": job.notes}
        record |= {"finished": job.finished, "doublings": chains.plan.doublings, "drawn": bool(chains.drawn)}
        record |= {"sweeps": progress.sweeps, "late_sweeps": progress.late_sweeps}
        arrays = _named((progress.states, (chains.draws(),) if chains.drawn else (), progress.late_info), "leaf")
        arrays |= _named(_coordinates(chains.sampler), "coordinate")
        arrays |= {"paths": chains.paths, "volatility": progress.volatility}
        with replacing(self._path) as draft, draft.open("wb") as file:
            np.savez(file, record=np.frombuffer(json.dumps(record).encode(), np.uint8), **arrays)
        self._saved = time.monotonic()
