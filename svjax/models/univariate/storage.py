"""A fit as a JSON record and groups of arrays, and back. `facts` are a result's own plain fields."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from svjax.core.storage import labels, netcdf
from svjax.core.storage.inference_data import Group, observed_group, posterior_groups
from svjax.core.storage.netcdf import File
from svjax.core.storage.records import Record, note_unsaved, restore_caveats, restore_dates, svjax_group
from svjax.data.observations import Observations
from svjax.data.zeros import ZeroRule
from svjax.errors import Caveat, InputError
from svjax.io.returns import Reading
from svjax.models.univariate.draws import PosteriorDraws, Sampled
from svjax.models.univariate.estimators.grids import Laws
from svjax.models.univariate.fitted import FittedModel
from svjax.models.univariate.grid_filter import FilterState
from svjax.models.univariate.point_estimate import PointEstimate
from svjax.runtime.writing import FilePath
from svjax.volatility import Model
from svjax.volatility.observation import Observation
from svjax.volatility.observation_checks import check_functions, density_outputs
from svjax.volatility.records import record_model, record_priors, restore_model, restore_priors
from svjax.volatility.spec import beyond_the_mixture

Caveats = tuple[Caveat, ...]

_FILTER_ARRAYS = ("grid", "log_predicted", "filtered")


def _variable_names(names: list[str]) -> dict[str, str]:
    """A name that netCDF allows for each parameter. Most keep their own."""
    legal = {
        name: name for name in names if name.isidentifier() and name.isascii() and name[0] != "_" and len(name) < 200
    }
    return {name: legal.get(name) or f"coefficient {place}" for place, name in enumerate(names)}


def _path_summaries(fitted: PosteriorDraws) -> Group:
    return {"last_h": (("chain", "draw"), fitted.last_h), "mean_volatility": (("time",), fitted.mean_volatility)}


def _posterior_parts(fitted: PosteriorDraws) -> tuple[Record, dict[str, Group]]:
    groups, names = posterior_groups(fitted, paths=False, replicated=None), _variable_names(list(fitted.draws))
    groups["posterior"] = {names.get(name, name): array for name, array in groups["posterior"].items()}
    record: Record = {"kind": "Posterior", "variables": names, "stats": list(fitted.stats)}
    record |= {"path_stride": fitted.path_stride, "priors": record_priors(fitted.priors)}
    note_unsaved(record["priors"])
    if fitted.sampled is not None:
        first, converged, notes = fitted.sampled
        record["sampled"] = {"converged": converged, "notes": notes, "warnings": len(first.caveats)}
        groups["sampled"] = _path_summaries(first) | {
            "draws": (("parameter", "chain", "draw"), np.array([first.draws[name] for name in names])),
            "paths": (("chain", "kept", "time"), first.paths),
        }
    return record, groups | {"svjax": _path_summaries(fitted)}


def _estimate_parts(fitted: PointEstimate) -> tuple[Record, dict[str, Group]]:
    estimate: Group = {
        "parameter": (("parameter",), np.array(list(fitted.values))),
        "cov_type": (("cov_type",), np.array(list(fitted.covariances))),
        "params": (("parameter",), np.array(list(fitted.values.values()))),
        "covariance": (("cov_type", "parameter", "parameter_2"), np.array(list(fitted.covariances.values()))),
    }
    if fitted.mc_error is not None:
        estimate["mc_error"] = ("parameter",), fitted.mc_error
    groups = {"estimate": estimate, "svjax": {}, "observed_data": observed_group(fitted.observations)}
    if fitted.stored_state is not None:
        groups["filter"] = {name: (("point",), getattr(fitted.stored_state, name)) for name in _FILTER_ARRAYS}
    if fitted.observations.model.observation is not None:  # Without the density, the tables need these.
        groups["smoother"] = {name: (("time", "point"), part) for name, part in fitted.smoothed._asdict().items()}
    return {"kind": "Estimate", "offset": labels.record_label(fitted.offset)}, groups


_PARTS: dict[type, Callable[..., tuple[Record, dict[str, Group]]]] = {
    PosteriorDraws: _posterior_parts,
    PointEstimate: _estimate_parts,
}


def _categories(w: pd.DataFrame | None) -> dict[str, list[str] | None]:
    """Each regressor's categories, or None for one of numbers. The file has a category's number, or -1 if missing."""
    columns = () if w is None else w.items()
    return {name: list(column.cat.categories) if column.dtype == "category" else None for name, column in columns}


def _restore_volatility_regressors(record: Record, file: File, index: pd.Index) -> pd.DataFrame | None:
    if not (categories := record.get("volatility_regressors")):
        return None
    columns = dict(zip(categories, file["constant_data/volatility_x"][:].T, strict=True))
    columns |= {
        name: pd.Categorical.from_codes(columns[name].astype(int), own) for name, own in categories.items() if own
    }
    return pd.DataFrame(columns, index)


def _is_richer(observations: Observations, record: Record) -> bool:
    """Whether the fit has a feature that format 1 has no words for."""
    is_joint_prior = "joint_normal" in json.dumps(record.get("priors"))
    return bool(beyond_the_mixture(observations.model)) or observations.w is not None or is_joint_prior


def write_result(fitted: FittedModel, facts: Mapping[str, object], path: FilePath) -> None:
    """Write the file atomically."""
    (record, groups), observations = _PARTS[type(fitted)](fitted), fitted.observations
    record |= {
        "model": record_model(observations.model),
        "density": density_outputs(observations.model.observation),
        "name": labels.record_label(observations.y.name),
        "regressors": observations.layout.regressors,
        "volatility_regressors": _categories(observations.w),
        "zeros": observations.zeros._asdict(),
        "added": observations.added,
        "reading": observations.reading and observations.reading._asdict(),
    }
    groups["svjax"] |= svjax_group(record, facts, observations.y.index, fitted.caveats)
    if observations.x is not None:
        groups["constant_data"] = {"x": (("time", "regressor"), observations.x.to_numpy())}
    if observations.w is not None:
        codes = [column.cat.codes if column.dtype == "category" else column for _, column in observations.w.items()]
        values = np.column_stack(codes).astype(float)
        groups.setdefault("constant_data", {})["volatility_x"] = ("time", "volatility_regressor"), values
    netcdf.write(groups, path, 2 if _is_richer(observations, record) else 1)


def _restore_observations(record: Record, file: File, model: Model) -> Observations:
    index = restore_dates(record, file)
    y = pd.Series(file["observed_data/y"][:], index, name=labels.restore_label(record["name"]))
    x = pd.DataFrame(file["constant_data/x"][:], index, record["regressors"]) if record["regressors"] else None
    w, reading = (
        _restore_volatility_regressors(record, file, index),
        record.get("reading") and Reading(**record["reading"]),
    )
    return Observations(model, y, x, ZeroRule(**record["zeros"]), added=record["added"], reading=reading, w=w)


def _restore_posterior(record: Record, file: File, observations: Observations, caveats: Caveats) -> PosteriorDraws:
    draws = {name: file[f"posterior/{variable}"][:] for name, variable in record["variables"].items()}
    stats = {name: file[f"sample_stats/{name}"][:].astype(float) for name in record["stats"]}
    summaries = {name: file[f"svjax/{name}"][:] for name in ("last_h", "mean_volatility")}
    priors, paths = restore_priors(record["priors"]), file["latent/h"][:]
    fitted = PosteriorDraws(observations, caveats, priors, draws, paths, record["path_stride"], stats, **summaries)
    if (sampled := record.get("sampled")) is None:
        return fitted
    arrays = {name: file[f"sampled/{name}"][:] for name in ("paths", *summaries)}
    arrays["draws"] = dict(zip(draws, file["sampled/draws"][:], strict=True))
    first = replace(
        fitted, observations=observations.before_updates(), caveats=caveats[: sampled["warnings"]], **arrays
    )
    return replace(fitted, sampled=Sampled(first, sampled["converged"], tuple(sampled["notes"])))


def _restore_estimate(record: Record, file: File, observations: Observations, caveats: Caveats) -> PointEstimate:
    group, state = file["estimate"], None
    values = dict(zip(group["parameter"].asstr()[:], group["params"][:].tolist(), strict=True))
    covariances = dict(zip(group["cov_type"].asstr()[:], group["covariance"][:], strict=True))
    if "filter" in file:
        state = FilterState(**{name: file["filter"][name][:] for name in _FILTER_ARRAYS}, loglik=record["loglik"])
    laws = Laws(*(file["smoother"][name][:] for name in Laws._fields)) if "smoother" in file else None
    mc_error, quasi = group["mc_error"][:] if "mc_error" in group else None, record["method"] == "qmle"
    return PointEstimate(observations, caveats, values, covariances, mc_error, quasi, record["offset"], state, laws)


def read_result(file: File, record: Record, observation: Observation | None = None) -> FittedModel:
    """The fit in an opened file."""
    restore = {"Posterior": _restore_posterior, "Estimate": _restore_estimate}[record["kind"]]
    model = restore_model(record["model"], observation)
    if observation is not None and record["density"]:
        check_functions(model.observation)
        saved, given = np.array([record["density"], density_outputs(model.observation)], float)
        if not np.allclose(saved, given, rtol=1e-4, atol=1e-6, equal_nan=True):
            raise InputError("This observation's log_density gives other values than the one that was fitted.")
    return restore(record, file, _restore_observations(record, file, model), restore_caveats(record))
