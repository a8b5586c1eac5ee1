"""A posterior in ArviZ's layout."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from svjax import __version__

if TYPE_CHECKING:
    from svjax.results.posterior import Posterior


def time_coordinate(index: pd.Index) -> np.ndarray:
    """The index in a form that netCDF can hold."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return (index if index.tz is None else index.tz_convert(None)).to_numpy()
    return index.to_numpy() if index.to_numpy().dtype.kind in "iuf" else np.array([str(label) for label in index])


def observed(y: pd.Series) -> xr.Dataset:
    """The group of the data."""
    return xr.Dataset({"y": ("time", y.to_numpy())}, {"time": time_coordinate(y.index)})


def groups(posterior: "Posterior", paths: bool, replicated: np.ndarray | None) -> dict[str, xr.Dataset]:
    """The groups by name. With `paths`, only the draws that kept their path, and h among them."""
    chains, count = posterior.draws["sigma"].shape
    every, time = {"chain": np.arange(chains), "draw": np.arange(count)}, time_coordinate(posterior.y.index)
    kept = {**every, "draw": every["draw"][:: posterior.path_stride], "time": time}

    def per_draw(arrays: dict[str, np.ndarray]) -> xr.Dataset:
        found = xr.Dataset({name: (tuple(every), values) for name, values in arrays.items()}, every)
        return found.sel(draw=kept["draw"]) if paths else found

    stats = {name: values > 0 if name == "diverging" else values for name, values in posterior.stats.items()}
    found = {"posterior": per_draw(posterior.draws), "sample_stats": per_draw(stats)}
    found["posterior"].attrs = {"inference_library": "svjax", "inference_library_version": __version__}
    latent = xr.Dataset({"h": (tuple(kept), posterior.paths)}, kept)
    found |= {"posterior": found["posterior"].assign(latent)} if paths else {"latent": latent}
    if replicated is not None:
        found["posterior_predictive"] = xr.Dataset({"y": (tuple(kept), replicated)}, kept)
    return found | {"observed_data": observed(posterior.y)}


def for_arviz(found: dict[str, xr.Dataset]) -> Any:
    """A DataTree, or an InferenceData where the installed ArviZ is older than 1.0 and needs one."""
    if find_spec("arviz") is not None:
        import arviz

        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**found)
    return xr.DataTree.from_dict(found)
