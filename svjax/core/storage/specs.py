"""Convert a model or its priors to JSON values, and back again.

`Model` and `Priors`, which describe one log variance, have records of their own. Any other model, and its priors, is a
dataclass whose fields are plain values, single priors or `Priors`.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from svjax.core.storage import labels
from svjax.core.storage.fingerprints import traced_code
from svjax.core.storage.records import Record
from svjax.errors import InputError
from svjax.volatility import Model, Priors
from svjax.volatility.base import own_class
from svjax.volatility.observation import Observation
from svjax.volatility.observation_checks import check_functions, density_outputs, varied_outputs
from svjax.volatility.prior_laws import Law
from svjax.volatility.priors import Unsaved
from svjax.volatility.records import (
    record_model,
    record_prior,
    record_priors,
    restore_model,
    restore_prior,
    restore_priors,
)


def _record_field(name: str, value: object) -> object:
    if isinstance(value, Priors):
        return {"Priors": record_priors(value)}
    if isinstance(value, Law | Unsaved) or hasattr(value, "log_prob"):
        return {"Prior": record_prior(name, value)}
    return value


def _restore_field(value: Any) -> Any:
    if isinstance(value, dict) and list(value) == ["Priors"]:
        return restore_priors(value["Priors"])
    if isinstance(value, dict) and list(value) == ["Prior"]:
        return restore_prior(value["Prior"])
    return labels.restore_label(value)


def record_spec(spec: object) -> Record:
    """Return a model or its priors as JSON values. A user's subclass is recorded as the svjax class that it extends."""
    if isinstance(spec, Model):
        return record_model(spec)
    if isinstance(spec, Priors):
        return record_priors(spec)
    return {field.name: _record_field(field.name, getattr(spec, field.name)) for field in fields(own_class(spec))}


def restore_spec(kind: type, record: Record) -> Any:
    """Return the priors, or the model other than a `Model`, that `record_spec` recorded."""
    if kind is Priors:
        return restore_priors(record)
    return kind(**{name: _restore_field(value) for name, value in record.items()})


def model_entries(model: object) -> Record:
    """Return the entries of a result's record that say which model it is, and that identify a user's density."""
    observation: Any = getattr(model, "observation", None)
    entries: Record = {"family": own_class(model).__name__, "model": record_spec(model)}
    entries["density"] = density_outputs(observation)
    if entries["density"]:
        entries["varied_density"] = [f"{value:.6g}" for value in varied_outputs(observation)]
        entries["code"] = traced_code(model)
    return entries


def _require_same_density(record: Record, model: Model) -> None:
    """Refuse an observation that isn't the recorded one. An older file lacks the later entries."""
    assert model.observation is not None
    check_functions(model.observation)
    for entry, outputs in {"density": density_outputs, "varied_density": varied_outputs}.items():
        if entry in record:
            saved, given = np.array([record[entry], outputs(model.observation)], float)
            if not np.allclose(saved, given, rtol=1e-4, atol=1e-6, equal_nan=True):
                raise InputError("This observation's log_density gives other values than the one that was fitted.")
    if any(record.get("code", {}).get(name, digest) != digest for name, digest in traced_code(model).items()):
        raise InputError(
            "This observation's log_density or priors differ from those that were fitted, in their code or in a "
            "value that they read. Pass the original, or fit again."
        )


def restore_model_of(record: Record, kind: type, observation: Observation | None) -> Any:
    """Return the model of a result's record. No file holds code, so the user gives any `observation` again."""
    if kind is not Model:
        if observation is not None:
            raise InputError(f"This result is of a {kind.__name__}, so it takes no observation.")
        return restore_spec(kind, record["model"])
    model = restore_model(record["model"], observation)
    if observation is not None and record["density"]:
        _require_same_density(record, model)
    return model
