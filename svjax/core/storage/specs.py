"""A model or its priors as JSON values, and back.

`Model` and `Priors`, which describe one log variance, have records of their own. Any other model, and its priors, is a
dataclass whose fields are plain values, single priors or `Priors`.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from svjax.core.storage import labels
from svjax.core.storage.records import Record
from svjax.errors import InputError
from svjax.volatility import Model, Priors
from svjax.volatility.base import own_class
from svjax.volatility.observation import Observation
from svjax.volatility.observation_checks import check_functions, density_outputs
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
    """Return a model or its priors as JSON values. Of a user's subclass they hold what svjax's own class has."""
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
    """Return the entries of a result's record that say which model it is. A user's density leaves a few outputs."""
    density = density_outputs(getattr(model, "observation", None))
    return {"family": own_class(model).__name__, "model": record_spec(model), "density": density}


def restore_model_of(record: Record, kind: type, observation: Observation | None) -> Any:
    """Return the model of a result's record. No file holds code, so the user gives any `observation` again."""
    if kind is not Model:
        if observation is not None:
            raise InputError(f"This result is of a {kind.__name__}, so it takes no observation.")
        return restore_spec(kind, record["model"])
    model = restore_model(record["model"], observation)
    if observation is not None and record["density"]:
        check_functions(model.observation)
        saved, given = np.array([record["density"], density_outputs(model.observation)], float)
        if not np.allclose(saved, given, rtol=1e-4, atol=1e-6, equal_nan=True):
            raise InputError("This observation's log_density gives other values than the one that was fitted.")
    return model
