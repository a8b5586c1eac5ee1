"""Models and priors as plain JSON values, and back. Loading builds only NumPyro's own distributions and transforms."""

import inspect
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from svjax.errors import InputError
from svjax.volatility.joint_normal import JointNormal
from svjax.volatility.observation import Observation, absent
from svjax.volatility.params import DOMAINS, REAL_LINE
from svjax.volatility.prior_laws import Law
from svjax.volatility.priors import Prior, Priors, Unsaved, bounds, describe, is_fixed
from svjax.volatility.spec import Model, with_present_code


def _numpyro_class(name: str) -> type:
    from numpyro import distributions
    from numpyro.distributions import transforms, truncated

    found = next((getattr(home, name) for home in (distributions, transforms, truncated) if hasattr(home, name)), None)
    if not (isinstance(found, type) and issubclass(found, distributions.Distribution | transforms.Transform)):
        raise ValueError(f"{name} is no distribution or transform of NumPyro")
    return found


def _encode(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if value is None or is_fixed(value):
        return None if value is None else np.asarray(value).tolist()
    kind = _numpyro_class(type(value).__name__)
    if kind is not type(value):
        raise ValueError("not NumPyro's own class")
    names = [
        name for name in inspect.signature(kind.__init__).parameters if name not in ("self", "validate_args", "domain")
    ]  # type: ignore[misc]
    arguments = {name: getattr(value, "base_dist" if name == "base_distribution" else name) for name in names}
    return {"numpyro": kind.__name__, "arguments": {name: _encode(part) for name, part in arguments.items()}}


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    return _numpyro_class(value["numpyro"])(**{name: _decode(part) for name, part in value["arguments"].items()})


def record_prior(name: str, prior: Prior) -> Any:
    """Return one prior, or a mapping of them, as JSON values."""
    if isinstance(prior, Mapping):
        return {"by_name": {key: record_prior(key, value) for key, value in prior.items()}}
    if is_fixed(prior):
        return float(prior)
    if isinstance(prior, Law):
        return {"law": asdict(prior)}
    if isinstance(prior, JointNormal):
        return {"joint_normal": asdict(prior)}
    ends = list(map(str, bounds(DOMAINS.get(name, REAL_LINE), prior)))
    with suppress(AttributeError, TypeError, ValueError), warnings.catch_warnings(action="ignore"):
        if describe(_decode(record := _encode(prior))) == describe(prior):
            return record | {"description": describe(prior), "ends": ends}
    return {"unsaved": describe(prior), "ends": ends}


def restore_prior(record: Any) -> Prior:
    """Return the prior that `record_prior` recorded, or only its description if NumPyro can't rebuild it."""
    if not isinstance(record, dict):
        return record
    if "by_name" in record:
        return {name: restore_prior(value) for name, value in record["by_name"].items()}
    if "joint_normal" in record:
        return JointNormal(**record["joint_normal"])
    if "law" in record:
        return Law(**record["law"] | {"arguments": tuple(record["law"]["arguments"])})
    if "numpyro" in record:
        with suppress(TypeError, ValueError):  # Another version of NumPyro may spell it differently.
            return _decode(record)
    return Unsaved(record.get("unsaved") or record["description"], tuple(map(float, record["ends"])))


def record_priors(priors: Priors) -> dict[str, Any]:
    """Return the priors as JSON values. One that NumPyro's classes can't rebuild leaves only its description."""
    return {name: record_prior(name, prior) for name, prior in priors.internals.items()}


def restore_priors(records: dict[str, Any]) -> Priors:
    """Return the priors that `record_priors` recorded."""
    return Priors(**{name: restore_prior(record) for name, record in records.items()})


def record_model(model: Model) -> dict[str, Any]:
    """Return the model as JSON values. Of an observation they hold the name and the priors, and no code."""
    record = {field.name: getattr(model, field.name) for field in fields(Model)}
    observation = model.observation
    if observation is not None:
        priors = {name: record_prior(repr(name), prior) for name, prior in observation.internals.items()}
        record["observation"] = {"name": observation.name, "priors": priors}
    return record


def restore_model(record: dict[str, Any], given: Observation | None) -> Model:
    """Return the recorded model. Its observation has the saved priors, and the functions of any that is `given`."""
    model = Model(**{name: record[name] for name in record if name != "observation"})
    saved = record.get("observation")
    if saved is None:
        if given is not None:
            raise InputError("This result has svjax's own errors, so it takes no observation.")
        return model
    priors = {name: restore_prior(prior) for name, prior in saved["priors"].items()}
    if given is None:
        return replace(model, observation=Observation(absent, absent, priors, saved["name"]))
    if not isinstance(given, Observation) or set(given.internals) != set(priors):
        raise InputError(f"observation must be the Observation that was fitted, with the parameters {list(priors)}.")
    priors |= {name: given.internals[name] for name, prior in priors.items() if isinstance(prior, Unsaved)}
    if record_model(Model(observation=given))["observation"] != saved:
        given = Observation(given.log_density, given.draw, priors, saved["name"])
    return with_present_code(replace(model, observation=given))
