"""Named groups of arrays in ArviZ's layout."""

import sys
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd

from svjax.data.time_index import TimeIndex
from svjax.version import __version__

#: Each array's dimensions and values, by name. An array that is named after its dimension is a coordinate.
Group = dict[str, tuple[tuple[str, ...], np.ndarray]]


def coordinate(axis: str, labels: pd.Index) -> Group:
    """Return labels as the coordinate of an axis. Any that aren't whole numbers become text."""
    values = labels.to_numpy() if labels.dtype.kind in "iu" else np.array(list(map(str, labels)))
    return {axis: ((axis,), values)}


def time_coordinate(time: TimeIndex) -> Group:
    """Return the dates as the coordinate "time", in a form that netCDF can hold."""
    dates = time.dates
    if dates is not None and not dates.hasnans:
        return {"time": (("time",), (dates if dates.tz is None else dates.tz_convert(None)).to_numpy())}
    if time.labels.dtype.kind == "f":
        return {"time": (("time",), time.labels.to_numpy())}
    return coordinate("time", time.labels)


def numbered(shape: tuple[int, ...], step: int) -> Group:
    """Return the coordinates of every `step`-th of the draws [chains, draws]."""
    return {"chain": (("chain",), np.arange(shape[0])), "draw": (("draw",), np.arange(0, shape[1], step))}


def sample_stats(stats: dict[str, np.ndarray], shape: tuple[int, ...], step: int) -> Group:
    """Return the sampler's figures of every `step`-th draw. ArviZ expects "diverging" to be true or false."""
    group: Group = {
        name: (("chain", "draw"), values[:, ::step] > 0 if name == "diverging" else values[:, ::step])
        for name, values in stats.items()
    }
    return group | numbered(shape, step)


def attributes(group: str) -> dict[str, str]:
    """Return the attributes that ArviZ expects the group with this name to have."""
    return {"inference_library": "svjax", "inference_library_version": __version__} if group == "posterior" else {}


def _arviz_version() -> str | None:
    """Return the version of the installed ArviZ, without importing it."""
    if module := sys.modules.get("arviz"):
        return module.__version__
    try:
        return version("arviz")
    except PackageNotFoundError:
        return None


def as_arviz_needs(group: Group) -> tuple[Group, list[str]]:
    """Return a group that the installed ArviZ can summarise, and the names of its coordinates that are not axes.

    ArviZ 1 reserves the name "variable", so there that axis is renamed "series". `sel` still takes either name.
    """
    if "variable" not in group or group["variable"][0] != ("variable",) or (_arviz_version() or "0.").startswith("0."):
        return group, []
    renamed: Group = {
        name: (tuple("series" if axis == "variable" else axis for axis in axes), values)
        for name, (axes, values) in group.items()
    }
    return renamed | {"series": renamed["variable"]}, ["variable"]


def for_arviz(groups: dict[str, Group]) -> Any:
    """Return the groups as a DataTree, or as an InferenceData where the installed ArviZ is older than 1.0."""
    import xarray

    datasets = {}
    for name, group in groups.items():
        arrays, coordinates = as_arviz_needs(group)
        datasets[name] = xarray.Dataset(arrays, attrs=attributes(name)).set_coords(coordinates)
    if (_arviz_version() or "").startswith("0."):
        import arviz

        return arviz.InferenceData(**datasets)
    # A tree would read a slash in a regressor's name as a path.
    renamed = {name: data.rename({key: str(key).replace("/", "_") for key in data}) for name, data in datasets.items()}
    return xarray.DataTree.from_dict(renamed)
