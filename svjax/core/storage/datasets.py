"""Convert a fit's data to entries of a JSON record and groups of arrays, and back again."""

from typing import Any

import numpy as np
import pandas as pd

from svjax.core.storage import labels
from svjax.core.storage.inference_data import Group, coordinate, time_coordinate
from svjax.core.storage.netcdf import File
from svjax.core.storage.records import Record
from svjax.data.dataset import Dataset
from svjax.data.zeros import ZeroRule
from svjax.io.returns import Reading


def data_groups(dataset: Dataset) -> dict[str, Group]:
    """Return y as the group observed_data, and any regressors as constant_data. A category is saved as its number."""
    y, x, w = dataset.y, dataset.x, dataset.w
    observed: Group = {"y": (("time", "series")[: y.ndim], y.to_numpy())}
    if dataset.several_series:
        observed |= coordinate("series", y.columns)
    regressors: Group = {}
    if x is not None:
        regressors["x"] = ("time", "regressor"), x.to_numpy()
    if w is not None:
        codes = [column.cat.codes if column.dtype == "category" else column for _, column in w.items()]
        regressors["volatility_x"] = ("time", "volatility_regressor"), np.column_stack(codes).astype(float)
    groups = {"observed_data": observed | time_coordinate(dataset.time)}
    return (groups | {"constant_data": regressors}) if regressors else groups


def record_dataset(dataset: Dataset) -> tuple[Record, Group]:
    """Return the JSON entries that describe the data, and a group with the numbers of their index if it has any."""
    index, numbers = labels.record_index(dataset.y.index)
    w_columns = () if dataset.w is None else dataset.w.items()
    record: Record = {
        "index": index,
        "regressors": dataset.regressor_names[0],
        "volatility_regressors": {
            name: list(column.cat.categories) if column.dtype == "category" else None for name, column in w_columns
        },
        "added": dataset.added,
    }
    zeros = [rule._asdict() for rule in dataset.zero_rules]
    readings = [reading._asdict() for reading in dataset.readings]
    if dataset.several_series:
        names = dataset.y.columns
        record["series"] = [labels.record_label(name) for name in names]
        record["series_axis"] = [labels.record_label(name) for name in names.names]
        record |= {"zeros": zeros, "readings": readings}
    else:
        record["name"] = labels.record_label(dataset.y.name)
        record |= {"zeros": zeros[0], "reading": readings[0] if readings else None}
    return record, {} if numbers is None else {"index": (("time",), numbers)}


def _restore_volatility_regressors(record: Record, file: File, index: pd.Index) -> pd.DataFrame | None:
    categories = record.get("volatility_regressors")
    if not categories:
        return None
    columns = dict(zip(categories, file["constant_data/volatility_x"][:].T, strict=True))
    for name, own in categories.items():
        if own:
            columns[name] = pd.Categorical.from_codes(columns[name].astype(int), own)
    return pd.DataFrame(columns, index)


def restore_dataset(kind: type[Dataset], model: object, record: Record, file: File) -> Dataset:
    """Return the data in an opened file, as an instance of the family's class."""
    index = labels.restore_index(record["index"], file["svjax/index"][:] if "svjax/index" in file else None)
    values = file["observed_data/y"][:]
    zeros: Any
    if kind.several_series:
        names = labels.restore_names(record["series"], record["series_axis"])
        y = pd.DataFrame(values, index, names)
        zeros = tuple(ZeroRule(**rule) for rule in record["zeros"])
        readings = record["readings"]
    else:
        y = pd.Series(values, index, name=labels.restore_label(record["name"]))
        zeros = ZeroRule(**record["zeros"])
        readings = [record["reading"]] if record.get("reading") else []
    return kind(
        model,
        y,
        pd.DataFrame(file["constant_data/x"][:], index, record["regressors"]) if record["regressors"] else None,
        zeros,
        w=_restore_volatility_regressors(record, file, index),
        added=record["added"],
        readings=tuple(Reading(**reading) for reading in readings),
    )
