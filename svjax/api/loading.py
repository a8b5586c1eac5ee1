"""The verb `load`."""

from dataclasses import fields
from typing import Any

from svjax.api.families import family_named
from svjax.core.fit import Fit
from svjax.core.storage import labels, netcdf
from svjax.core.storage.records import read_record
from svjax.core.storage.results import KIND, read_joint
from svjax.errors import InputError
from svjax.models.univariate.estimate import Estimate
from svjax.models.univariate.posterior import Posterior
from svjax.models.univariate.storage import read_result
from svjax.runtime.progress import waiting
from svjax.runtime.writing import FilePath
from svjax.volatility.observation import Observation


def load(path: FilePath, *, observation: Observation | None = None) -> Any:
    """Read the result that `save` wrote. Nothing in the file is executed.

    Args:
        observation: The user's own density, if the model has one. Without it the result has its tables and plots.
    """
    with waiting("Loading"), netcdf.opened(path) as file:
        record = read_record(file)
        kind: type[Fit]
        if record["kind"] == KIND:
            if observation is not None:
                raise InputError("This result is of several series, so it takes no observation.")
            family = family_named(record["family"])
            kind, run = family.run.result_type, family.run
            internals: Any = read_joint(file, record, family.model, run.priors_type, run.draws_type)
        else:
            kind, internals = (
                Posterior if record["kind"] == "Posterior" else Estimate,
                read_result(file, record, observation),
            )
        return kind(internals, **{field.name: labels.restore_label(record[field.name]) for field in fields(kind)[1:]})
