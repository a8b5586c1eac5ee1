"""The verb `load`."""

from dataclasses import fields
from typing import Any

from svjax.api.families import family_named
from svjax.core.storage import labels, netcdf
from svjax.core.storage.records import read_record
from svjax.core.storage.results import read_result
from svjax.core.storage.specs import restore_model_of
from svjax.runtime.progress import waiting
from svjax.runtime.writing import FilePath
from svjax.volatility.observation import Observation


def load(path: FilePath, *, observation: Observation | None = None) -> Any:
    """Return the result that `save` wrote to a file. Nothing in the file is executed.

    Args:
        path: The file.
        observation: Your own density, if the model has one. Without it the result has its tables and plots.
    """
    with waiting("Loading"), netcdf.opened(path) as file:
        record = read_record(file)
        family = family_named(record.get("family"))
        fitted_type = {own.kind: own for own in family.result_types}[record["kind"]]
        model = restore_model_of(record, family.model_type, observation)
        fitted = read_result(file, record, model, family.dataset_type, family.run.priors_type, fitted_type)
        result_type = family.result_types[fitted_type]
        names = [field.name for field in fields(result_type) if field.name != "internals"]
        return result_type(fitted, **{name: labels.restore_label(record[name]) for name in names})
