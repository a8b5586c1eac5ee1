"""Named groups of arrays in ArviZ's layout."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from svjax.data.observations import Observations
from svjax.data.time_index import TimeIndex
from svjax.models.univariate.draws import PosteriorDraws
from svjax.version import __version__

#: Each array's dimensions and values, by name. One that is named after its dimension is a coordinate.
Group = dict[str, tuple[tuple[str, ...], np.ndarray]]


def time_coordinate(time: TimeIndex) -> Group:
    """The index in a form that netCDF can hold."""
    if (dates := time.dates) is not None and not dates.hasnans:
        return {"time": (("time",), (dates if dates.tz is None else dates.tz_convert(None)).to_numpy())}
    labels = time.labels.to_numpy()
    return {"time": (("time",), labels if labels.dtype.kind in "iuf" else np.array(list(map(str, time.labels))))}


def observed_group(observations: Observations) -> Group:
    """The data."""
    return {"y": (("time",), observations.y.to_numpy())} | time_coordinate(observations.time)


def numbered(shape: tuple[int, ...], step: int) -> Group:
    """The coordinates of every `step`-th of the draws [chains, draws]."""
    return {"chain": (("chain",), np.arange(shape[0])), "draw": (("draw",), np.arange(0, shape[1], step))}


def _per_draw(arrays: dict[str, np.ndarray], shape: tuple[int, ...], step: int) -> Group:
    return {name: (("chain", "draw"), values[:, ::step]) for name, values in arrays.items()} | numbered(shape, step)


def sample_stats(stats: dict[str, np.ndarray], shape: tuple[int, ...], step: int) -> Group:
    """The sampler's figures of every `step`-th draw."""
    return _per_draw({name: own > 0 if name == "diverging" else own for name, own in stats.items()}, shape, step)


def posterior_groups(posterior: PosteriorDraws, paths: bool, replicated: np.ndarray | None) -> dict[str, Group]:
    """The groups by name. With `paths`, only the draws that kept their path, and h among them."""
    shape, stride, time = posterior.last_h.shape, posterior.path_stride, time_coordinate(posterior.observations.time)

    def per_path(name: str, values: np.ndarray) -> Group:
        return {name: (("chain", "draw", "time"), values)} | numbered(shape, stride) | time

    step, latent = stride if paths else 1, per_path("h", posterior.paths)
    found = {"posterior": _per_draw(posterior.draws, shape, step)}
    found["sample_stats"] = sample_stats(posterior.stats, shape, step)
    found |= {"posterior": found["posterior"] | latent} if paths else {"latent": latent}
    if replicated is not None:
        found["posterior_predictive"] = per_path("y", replicated)
    return found | {"observed_data": observed_group(posterior.observations)}


def attributes(group: str) -> dict[str, str]:
    """What ArviZ expects a group to say of itself."""
    return {"inference_library": "svjax", "inference_library_version": __version__} if group == "posterior" else {}


def for_arviz(groups: dict[str, Group]) -> Any:
    """A DataTree, or an InferenceData where the installed ArviZ is older than 1.0 and needs one."""
    import xarray

    datasets = {name: xarray.Dataset(group, attrs=attributes(name)) for name, group in groups.items()}
    if find_spec("arviz") is not None:
        import arviz

        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**datasets)
    # A tree would read a slash in a regressor's name as a path.
    renamed = {name: data.rename({key: str(key).replace("/", "_") for key in data}) for name, data in datasets.items()}
    return xarray.DataTree.from_dict(renamed)
