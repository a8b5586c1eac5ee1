"""A fit of several series as a JSON record and groups of arrays, and back. It works from names alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from svjax.core.joint.draws import JointDraws
from svjax.core.storage import labels, netcdf
from svjax.core.storage.inference_data import Group, numbered, sample_stats, time_coordinate
from svjax.core.storage.netcdf import File
from svjax.core.storage.records import Record, note_unsaved, restore_caveats, restore_dates, svjax_group
from svjax.data.panel import Panel
from svjax.data.time_index import TimeIndex
from svjax.data.zeros import ZeroRule
from svjax.io.returns import Reading
from svjax.runtime.writing import FilePath
from svjax.volatility import Priors
from svjax.volatility.layout import column_names
from svjax.volatility.prior_laws import Law
from svjax.volatility.priors import Unsaved
from svjax.volatility.records import record_prior, record_priors, restore_prior, restore_priors

KIND = "JointPosterior"
_FORMAT = 2  # A release that knows only one series then asks for an upgrade, and doesn't call the file damaged.
_GROUPS = {"draws": "posterior", "figures": "figures", "means": "means", "paths": "latent", "stats": "sample_stats"}


def _coordinate(axis: str, names: pd.Index) -> Group:
    return {axis: ((axis,), names.to_numpy() if names.dtype.kind in "iu" else np.array(list(map(str, names))))}


def joint_groups(fitted: JointDraws, paths: bool = False) -> dict[str, Group]:
    """The groups in ArviZ's layout. With `paths`, only the draws that kept their paths, and the paths among them."""
    panel, coordinates, step = fitted.panel, fitted.coordinates(), fitted.path_stride if paths else 1

    def with_axes(arrays: Mapping[str, np.ndarray], *last: str) -> Group:
        group: Group = {name: (("chain", "draw", *fitted.axes(name), *last), part) for name, part in arrays.items()}
        for axis in dict.fromkeys(axis for name in arrays for axis in fitted.axes(name)):
            group |= _coordinate(axis, coordinates[axis])
        return group

    posterior = with_axes({name: draws[:, ::step] for name, draws in fitted.draws.items()})
    dates = fitted.dates[: next(iter(fitted.paths.values())).shape[-1]]
    latent = with_axes(fitted.paths, "time") | numbered(fitted.shape, fitted.path_stride)
    latent |= time_coordinate(TimeIndex(dates))
    observed: Group = {"y": (("time", "series"), panel.y.to_numpy())} | _coordinate("series", panel.names)
    groups = {"posterior": posterior | latent} if paths else {"posterior": posterior | numbered(fitted.shape, 1)}
    groups |= {"sample_stats": sample_stats(fitted.stats, fitted.shape, step)} | ({} if paths else {"latent": latent})
    groups["observed_data"] = observed | time_coordinate(panel.time)
    if panel.x is not None:
        groups["constant_data"] = {"x": (("time", "regressor"), panel.x.to_numpy())}
    return groups


def _record_fields(spec: object) -> Record:
    """A model or its priors: a dataclass of plain values, of single priors and of `Priors`."""

    def record(name: str, value: object) -> object:
        if isinstance(value, Priors):
            return {"Priors": record_priors(value)}
        return (
            {"Prior": record_prior(name, value)}
            if isinstance(value, Law | Unsaved) or hasattr(value, "log_prob")
            else value
        )

    return {name: record(name, value) for name, value in vars(spec).items()}


def _restore_fields(kind: type, record: Record) -> Any:
    def restore(value: Any) -> Any:
        if isinstance(value, dict) and list(value) == ["Prior"]:
            return restore_prior(value["Prior"])
        is_priors = isinstance(value, dict) and list(value) == ["Priors"]
        return restore_priors(value["Priors"]) if is_priors else labels.restore_label(value)

    return kind(**{name: restore(value) for name, value in record.items()})


def write_joint(fitted: JointDraws, facts: Mapping[str, object], path: FilePath) -> None:
    """Write the file atomically. `facts` are the result's own plain fields."""
    panel, groups = fitted.panel, joint_groups(fitted)
    for part in ("figures", "means"):
        arrays = getattr(fitted, part).items()
        groups[part] = {name: (tuple(f"{name}_{j}" for j in range(array.ndim)), array) for name, array in arrays}
    record = {
        "kind": KIND,
        "family": type(panel.model).__name__,
        "model": _record_fields(panel.model),
        "priors": _record_fields(fitted.priors),
        "arrays": {part: list(getattr(fitted, part)) for part in _GROUPS},
        "path_stride": fitted.path_stride,
        "series": [labels.record_label(name) for name in panel.names],
        "series_axis": [labels.record_label(name) for name in panel.names.names],
        "regressors": column_names(panel.x),
        "zeros": [rule._asdict() for rule in panel.zeros],
        "added": panel.added,
        "readings": [reading._asdict() for reading in panel.readings],
    }
    note_unsaved(record["priors"])
    netcdf.write(groups | {"svjax": svjax_group(record, facts, panel.y.index, fitted.caveats)}, path, _FORMAT)


def read_joint(file: File, record: Record, model: type, priors: type, draws: type[JointDraws]) -> JointDraws:
    """The fit in an opened file, in the classes of the record's family."""
    index, names = restore_dates(record, file), pd.Index(list(map(labels.restore_label, record["series"])))
    panel = Panel(
        _restore_fields(model, record["model"]),
        pd.DataFrame(file["observed_data/y"][:], index, names.set_names(record["series_axis"])),
        pd.DataFrame(file["constant_data/x"][:], index, record["regressors"]) if record["regressors"] else None,
        tuple(ZeroRule(**rule) for rule in record["zeros"]),
        added=record["added"],
        readings=tuple(Reading(**reading) for reading in record["readings"]),
    )
    arrays = {
        part: {name: file[f"{group}/{name}"][...] for name in record["arrays"][part]} for part, group in _GROUPS.items()
    }
    arrays["stats"] = {name: values.astype(float) for name, values in arrays["stats"].items()}
    caveats, given = restore_caveats(record), _restore_fields(priors, record["priors"])
    return draws(panel, caveats, given, path_stride=record["path_stride"], **arrays)
