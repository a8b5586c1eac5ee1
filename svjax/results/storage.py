"""Results in netCDF files. docs/files.md describes the format."""

import json
import os
import platform
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from svjax import __version__, errors
from svjax.errors import InputError, note
from svjax.estimators.grid_filter import FilterState
from svjax.io.series import Reading
from svjax.io.writing import replacing
from svjax.model import Model
from svjax.model.records import record_priors, restore_priors
from svjax.results import inference_data, labels
from svjax.results.base import Result
from svjax.results.doubts import Doubt
from svjax.results.estimate import Estimate
from svjax.results.observations import Observations
from svjax.results.posterior import Posterior
from svjax.results.zeros import ZeroRule
from svjax.runtime.progress import waiting

FORMAT = 1
_HDF5 = b"\x89HDF\r\n\x1a\n"
_WARNINGS = {kind.__name__: kind for kind in errors.SvjaxWarning.__subclasses__()}
_PLAIN: dict[type, tuple[str, ...]] = {
    Posterior: ("method", "converged", "seed", "path_stride"),
    Estimate: (
        "method",
        "converged",
        "seed",
        "loglik",
        "status",
        "cov_type",
        "steps",
        "particles",
        "loglik_error",
        "offset",
    ),
}


def _variable_names(names: list[str]) -> dict[str, str]:
    """A name that netCDF allows for each parameter. Most keep their own."""
    legal = {
        name: name for name in names if name.isidentifier() and name.isascii() and name[0] != "_" and len(name) < 200
    }
    return {name: legal.get(name) or f"coefficient {place}" for place, name in enumerate(names)}


def _path_summaries(result: Posterior) -> dict[str, Any]:
    return {"last_h": (("chain", "draw"), result._last_h), "mean_volatility": ("time", result._mean_volatility)}


def _posterior_parts(result: Posterior) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    found, names = inference_data.groups(result, paths=False, replicated=None), _variable_names(list(result.draws))
    found["posterior"] = found["posterior"].rename(names)
    record = {"variables": names, "stats": list(result.stats), "priors": record_priors(result.priors)}
    if '"unsaved":' in json.dumps(record["priors"]):
        note("A prior isn't built from NumPyro's own classes, so the file has only its description.")
    if (sampled := result._sampled) is not None:
        # A later update starts again from these, so that repeated ones don't wear the draws out.
        record["sampled"] = {"converged": sampled.converged, "notes": sampled.notes, "warnings": len(sampled._doubts)}
        arrays = {
            "draws": (("parameter", "chain", "draw"), np.array([sampled.draws[name] for name in names])),
            "paths": (("chain", "kept", "time"), sampled.paths),
        }
        found["sampled"] = xr.Dataset(arrays | _path_summaries(sampled))
    return record, found | {"svjax": xr.Dataset(_path_summaries(result))}


def _estimate_parts(result: Estimate) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    arrays = {
        "params": ("parameter", result.params.to_numpy()),
        "covariance": (("cov_type", "parameter", "parameter_2"), np.array(list(result._covariances.values()))),
    } | ({} if result._mc_error is None else {"mc_error": ("parameter", result._mc_error)})
    coordinates = {"parameter": list(result._values), "cov_type": list(result._covariances)}
    found = {"estimate": xr.Dataset(arrays, coordinates), "svjax": xr.Dataset()}
    if (state := result._stored_state) is not None:
        masses = {name: ("point", getattr(state, name)) for name in ("grid", "log_predicted", "filtered")}
        found["filter"] = xr.Dataset(masses)
    return {"fixed": result.fixed}, found | {"observed_data": inference_data.observed(result.y)}


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write the result atomically."""
    observations = result._observations
    record, groups = _posterior_parts(result) if isinstance(result, Posterior) else _estimate_parts(result)
    index, numbers = labels.record_index(observations.y.index)
    record |= {name: labels.record_label(getattr(result, name)) for name in _PLAIN[type(result)]} | {
        "kind": type(result).__name__,
        "model": asdict(result.model),
        "name": labels.record_label(observations.y.name),
        "index": index,
        "regressors": observations.regressors,
        "zeros": observations.zeros._asdict(),
        "added": observations.added,
        "reading": observations.reading and observations.reading._asdict(),
        "notes": result.notes,
        "warnings": [(kind.__name__, message) for kind, message in result._doubts],
        "versions": {"svjax": __version__, "python": platform.python_version()}
        | {name: version(name) for name in ("jax", "numpy", "numpyro", "pandas")},
    }
    groups["svjax"]["record"] = "byte", np.frombuffer(json.dumps(record).encode(), np.uint8)
    if numbers is not None:
        groups["svjax"]["index"] = "time", numbers
    if observations.x is not None:
        groups["constant_data"] = xr.Dataset({"x": (("time", "regressor"), observations.x.to_numpy())})
    tree = xr.DataTree.from_dict(
        groups | {"/": xr.Dataset(attrs={"svjax_format": FORMAT, "svjax_version": __version__})}
    )
    # Checksums make a damaged file fail to load.
    encoding = {f"/{name}": {variable: {"fletcher32": True} for variable in group} for name, group in groups.items()}
    with replacing(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf", encoding=encoding)


def _restore_sampled(updated: Posterior, record: dict[str, Any], group: Any) -> Posterior:
    """What the sampler returned, before any update."""
    return replace(
        updated,
        _observations=updated._observations.before_updates(),
        _doubts=updated._doubts[: record["warnings"]],
        converged=record["converged"],
        notes=tuple(record["notes"]),
        draws=dict(zip(updated.draws, group["draws"].to_numpy(), strict=True)),
        paths=group["paths"].to_numpy(),
        _last_h=group["last_h"].to_numpy(),
        _mean_volatility=group["mean_volatility"].to_numpy(),
    )


def _restore(tree: xr.DataTree) -> Result:
    def array(name: str) -> Any:
        return tree[name].to_numpy()

    record = json.loads(array("svjax/record").tobytes())
    index = labels.restore_index(record["index"], array("svjax/index") if "index" in tree["svjax"] else None)
    y = pd.Series(array("observed_data/y"), index, name=labels.restore_label(record["name"]))
    x = pd.DataFrame(array("constant_data/x"), index, record["regressors"]) if record["regressors"] else None
    reading = record.get("reading") and Reading(**record["reading"])
    kind = {"Posterior": Posterior, "Estimate": Estimate}[record["kind"]]
    found: dict[str, Any] = {name: record[name] for name in _PLAIN[kind]} | {
        "_observations": Observations(
            Model(**record["model"]), y, x, ZeroRule(**record["zeros"]), added=record["added"], reading=reading
        ),
        "_doubts": tuple(Doubt(_WARNINGS[name], message) for name, message in record["warnings"]),
        "notes": tuple(record["notes"]),
    }
    if kind is Posterior:
        posterior = Posterior(
            **found,
            priors=restore_priors(record["priors"]),
            draws={name: array(f"posterior/{variable}") for name, variable in record["variables"].items()},
            paths=array("latent/h"),
            stats={name: array(f"sample_stats/{name}").astype(float) for name in record["stats"]},
            _last_h=array("svjax/last_h"),
            _mean_volatility=array("svjax/mean_volatility"),
        )
        sampled = _restore_sampled(posterior, record["sampled"], tree["sampled"]) if "sampled" in record else None
        return replace(posterior, _sampled=sampled)
    if "filter" in tree:
        masses = {name: array(f"filter/{name}") for name in ("grid", "log_predicted", "filtered")}
        found["_stored_state"] = FilterState(**masses, loglik=record["loglik"])
    return Estimate(
        **found,
        fixed=tuple(record["fixed"]),
        _values=dict(zip(map(str, array("estimate/parameter")), array("estimate/params").tolist(), strict=True)),
        _covariances=dict(zip(map(str, array("estimate/cov_type")), array("estimate/covariance"), strict=True)),
        _mc_error=array("estimate/mc_error") if "mc_error" in tree["estimate"] else None,
    )


def load(path: str | os.PathLike[str]) -> Any:
    """Read the Posterior or Estimate that `save` wrote. Nothing in the file is executed."""
    file, foreign = Path(path).expanduser(), f"{path} is not a result that svjax saved."
    try:
        with file.open("rb") as stream:
            start = stream.read(len(_HDF5))
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}.") from None
    if not _HDF5.startswith(start):
        raise InputError(f"{foreign} Make one with save() or --out.")
    try:
        with (
            waiting("Loading"),
            xr.open_datatree(file, engine="h5netcdf", decode_times=False, phony_dims="sort") as tree,
        ):
            if "svjax_format" not in tree.attrs:
                raise InputError(foreign)
            if (number := int(tree.attrs["svjax_format"])) > FORMAT:
                raise InputError(
                    f"{path} has the newer format {number}, and this svjax reads up to {FORMAT}. Upgrade svjax."
                )
            return _restore(tree)
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is truncated or damaged, and can't be loaded ({error}).") from None
