"""The verb `load`."""

from dataclasses import fields
from typing import Any

from svjax.model.observation import Observation
from svjax.results.estimate import Estimate
from svjax.results.posterior import Posterior
from svjax.runtime.progress import waiting
from svjax.runtime.writing import FilePath
from svjax.storage import labels, netcdf
from svjax.storage.results import read_result


def load(path: FilePath, *, observation: Observation | None = None) -> Any:
    """Read the Posterior or Estimate that `save` wrote. Nothing in the file is executed.

    Args:
        observation: The user's own density, if the model has one. Without it the result has its tables and plots.
    """
    with waiting("Loading"), netcdf.opened(path) as file:
        internals, record = read_result(file, observation)
        kind = Posterior if record["kind"] == "Posterior" else Estimate
        facts = {field.name: labels.restore_label(record[field.name]) for field in fields(kind)[1:]}
        return kind(internals, **facts)  # type: ignore[arg-type]
