"""Write and read the result of any fit. docs/files.md describes the format."""

import json
from collections.abc import Mapping
from typing import Any

from svjax.core.fitted import Fitted
from svjax.core.storage import labels, netcdf
from svjax.core.storage.datasets import data_groups, record_dataset, restore_dataset
from svjax.core.storage.netcdf import File
from svjax.core.storage.records import Record, record_caveats, record_group, restore_caveats
from svjax.core.storage.specs import model_entries, restore_spec
from svjax.data.dataset import Dataset
from svjax.errors import note
from svjax.runtime.writing import FilePath


def write_result(fitted: Fitted, facts: Mapping[str, Any], path: FilePath) -> None:
    """Save a fit atomically. `facts` are the result's plain fields, such as its method and seed."""
    dataset, stored = fitted.dataset, fitted.stored(facts)
    about_data, index = record_dataset(dataset)
    record = {"kind": fitted.kind} | model_entries(dataset.model)
    record |= stored.record | about_data | record_caveats(fitted.caveats)
    record |= {name: labels.record_label(value) for name, value in facts.items()}
    if '"unsaved":' in json.dumps(record.get("priors")):
        note("A prior isn't built from NumPyro's own classes, so the file has only its description.")
    groups = stored.groups | data_groups(dataset)
    groups["svjax"] = groups.get("svjax", {}) | record_group(record) | index
    netcdf.write(groups, path, stored.format)


def read_result(
    file: File, record: Record, model: object, dataset_type: type[Dataset], priors_type: type, fitted_type: type[Fitted]
) -> Fitted:
    """Return the fit in an opened file, in the classes of its family."""
    dataset = restore_dataset(dataset_type, model, record, file)
    priors = restore_spec(priors_type, record["priors"]) if "priors" in record else None
    return fitted_type.restored(dataset, restore_caveats(record), priors, record, file)
