"""Short digests that tell whether a run is resumed with the same data and settings."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from svjax.runtime.backend import precision
from svjax.volatility import Model, Params, Priors
from svjax.volatility.observation import Observation, absent, trace_of
from svjax.volatility.observation_checks import density_outputs, varied_outputs
from svjax.volatility.prior_laws import Law
from svjax.volatility.priors import as_density
from svjax.volatility.records import record_model, record_priors
from svjax.volatility.traces import Trace, TracedPrior

# Arbitrary points at which a user's prior or optimiser is evaluated, so that a change in its code shows.
_PROBES = np.array([-8.3, -1.7, -0.61, -0.07, 0.013, 0.19, 0.53, 0.94, 0.991, 2.9, 7.7, 41.0])


def _plain(value: Any) -> Any:
    """Convert a value for JSON. Whatever is empty or at its default is left out, so a new option changes no digest."""
    if isinstance(value, Priors):
        return None if (record := record_priors(value)) == record_priors(Priors()) else record
    if isinstance(value, Params):
        return _plain(value._asdict())
    if isinstance(value, Observation):
        return [record_model(Model(observation=value))["observation"], density_outputs(value)]
    if is_dataclass(value):
        found = {field.name: (getattr(value, field.name), field.default) for field in fields(value)}
        return _plain({name: own for name, (own, default) in found.items() if own != default})
    if isinstance(value, pd.Series | pd.DataFrame):
        numbers = np.where(value.isna(), np.nan, value.to_numpy(float)).astype("<f8")
        names = list(map(str, getattr(value, "columns", ())))
        return [
            hashlib.sha256(numbers.tobytes()).hexdigest(),
            names,
            list(map(str, value.index[:1].append(value.index[-1:]))),
        ]
    if isinstance(value, Mapping):
        return {str(name): plain for name, part in value.items() if (plain := _plain(part)) not in (None, {})}
    return np.asarray(value).tolist() if hasattr(value, "dtype") else value


def _type_name(value: object) -> str:
    return type(value).__name__


def fingerprint(value: object) -> str:
    """Return a digest of data, settings, or a mapping of them. A user's code enters only by the name of its type."""
    return hashlib.sha256(json.dumps(_plain(value), sort_keys=True, default=_type_name).encode()).hexdigest()[:20]


def _behaviour(value: Any) -> list[str]:
    """Return a few outputs of each prior and optimiser in the settings, whose code no record can describe."""
    if isinstance(value, Priors):
        return _behaviour(value.internals)
    if isinstance(value, Mapping) or (is_dataclass(value) and not isinstance(value, Law)):
        parts = value if isinstance(value, Mapping) else vars(value)
        return [output for name in sorted(parts) for output in _behaviour(parts[name])]
    outputs: list[Any] = []
    with precision(), suppress(Exception):  # Code that can't be run this way is known by its type alone.
        if hasattr(value, "log_prob"):
            outputs.append(as_density(value).log_prob(_PROBES))
        elif hasattr(value, "init"):
            state = value.init(_PROBES)
            for gradient in (_PROBES, 1 / _PROBES, -_PROBES):
                step, state = value.update(gradient, state, _PROBES)
                outputs.append(step)
    return [f"{number:.5g}" for number in np.ravel(outputs)]


def code_fingerprint(settings: object) -> str:
    """Return a digest of what the user's own priors or optimiser do."""
    return fingerprint(_behaviour(settings))


def _traces(value: Any) -> Iterator[Trace]:
    """Yield the trace of each density and prior in a model or its settings that is a user's own code."""
    if isinstance(value, Observation) and value.log_density is not absent:
        yield trace_of(value, "log_density")
    if isinstance(value, Observation | Priors):
        yield from _traces(value.internals)
    elif isinstance(value, Mapping) or (is_dataclass(value) and not isinstance(value, Law)):
        parts = value if isinstance(value, Mapping) else vars(value)
        for name in sorted(parts, key=str):
            yield from _traces(parts[name])
    elif hasattr(value, "log_prob") and isinstance(density := as_density(value), TracedPrior):
        yield density.trace


def traced_code(model: object, settings: object = None) -> dict[str, str]:
    """Return a named digest of the JAX traces of a user's density and priors, or an empty mapping if there are none.

    A trace depends on the versions of the libraries, so the name includes them. A file that was written under other
    versions has no entry of this name, and so is not compared.
    """
    traces = [*_traces(model), *_traces(settings)]
    if not traces:
        return {}
    conditions = max(trace.conditions for trace in traces)
    return {f"code in its density or priors (traced by {conditions})": fingerprint([own.digest for own in traces])}


def own_code(model: object, settings: object) -> dict[str, str]:
    """Return the digests by which a checkpoint or a batch tells a user's density and priors from edited ones."""
    found = traced_code(model, settings)
    observation = getattr(model, "observation", None)
    if observation is not None:
        found["values of its density"] = fingerprint(
            [f"{round(value, 6):z.4g}" for value in varied_outputs(observation)]
        )
    return found


def itemised(*groups: object) -> dict[str, str]:
    """Return each setting of these dataclasses and mappings that isn't at its default, as text for a message."""
    found = {name: value for group in groups for name, value in _plain(group).items()}
    return {
        name: str(value) if isinstance(value, bool) else json.dumps(value, sort_keys=True, default=_type_name)
        for name, value in found.items()
    }
