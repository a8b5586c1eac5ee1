"""Check the arguments of a fit as a pure function. Arrays may be traced, so only their shapes are looked at."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.data.parameters import check_values, require_mapping
from svjax.errors import InputError
from svjax.kernels._arrays import as_float
from svjax.messages import Option
from svjax.models.univariate.estimators.smle import REPLICATES
from svjax.runtime.seeds import as_key
from svjax.volatility import Model, Params
from svjax.volatility.layout import Layout, column_names
from svjax.volatility.params import flat_fields
from svjax.volatility.space import ParameterSpace, flat_space
from svjax.volatility.spec import as_model, lacking
from svjax.volatility.state_space import StateSpace

_FEWEST_DATES = 2


def _is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _numbers(values: Any) -> Array:
    """Return a list, a pandas object or any array as floats, in single precision at least."""
    array = as_float(values if isinstance(values, Array) or _is_traced(values) else np.array(values))
    return array.astype(jnp.promote_types(array.dtype, np.float32))


def series(y: Any, model: Any) -> Array:
    """Return y as an array of floats, and refuse a shape that the model can't take."""
    try:
        y = _numbers(y)
    except (TypeError, ValueError) as error:
        raise InputError(f"y must be an array of numbers, not {type(y).__name__}.") from error
    if y.ndim != 1 and not (y.ndim == 2 and isinstance(model, StateSpace)):
        raise InputError(f"y must be one series, and not of shape {y.shape}. Use jax.vmap for several.")
    if len(y) < _FEWEST_DATES:
        raise InputError(f"y has too few dates to fit: {len(y)}.")
    return y


def seeds(key: Any) -> Array:
    """Return the search's own key, followed by those that measure its Monte Carlo error."""
    if getattr(key, "shape", None) == (2,) and key.dtype == np.uint32:
        key = as_key(key)
    if getattr(key, "shape", None) != () or not jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        raise InputError("key must be a single JAX random key, such as jax.random.key(0). It comes before y.")
    return jnp.concatenate([key[None], jax.random.split(jax.random.fold_in(key, 1), REPLICATES)])


def _regressors(name: str, values: Any, y: Array) -> Array | None:
    """Return regressors as a matrix [T, K] in the dtype of y."""
    if values is None:
        return None
    values = _numbers(values).astype(y.dtype)
    if values.ndim not in (1, 2) or len(values) != len(y):
        raise InputError(f"{name} has the shape {values.shape}. It needs a row for each of the {len(y)} dates of y.")
    return values.reshape(len(y), -1)


def _values(given: Any, layout: Layout, argument: str) -> dict[str, Any]:
    """Return some of the parameters by name. Of a traced value, only the name and the shape can be checked."""
    if given is None or not _is_traced(given):
        return check_values({} if given is None else given, layout, argument)
    if isinstance(given, Params):
        fields = flat_fields(given)
        given = {name: value for name, value in fields.items() if name not in layout.vectors}
        for field in layout.vectors.keys() & fields.keys():
            given |= layout.values(fields, layout.vectors[field])
    require_mapping(given, argument)
    traced = {name: value for name, value in given.items() if _is_traced(value)}
    for name, value in traced.items():
        if name not in layout.names:
            raise lacking(f"{argument} has a traced", name, layout.names)
        if np.shape(value):
            raise InputError(f"{argument}[{name!r}] must be a single number, and not of shape {np.shape(value)}.")
    return check_values({name: given[name] for name in given if name not in traced}, layout, argument) | traced


def _in_dtype(tree: Any, y: Array) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, y.dtype), tree)


def of_model(
    y: Array, model: Any, x: Any, volatility_x: Any, fixed: Any, start_at: Any
) -> tuple[ParameterSpace, Array | None, Array | None, dict[str, Array]]:
    """Return a `Model`'s parameters, both kinds of regressors, and the starting values, all in the dtype of y."""
    if isinstance(model, Params):
        raise InputError(
            "model must be an svjax.Model or an svjax.StateSpace. Give Params as ", Option("start_at", ...), "."
        )
    matrices = _regressors("x", x, y), _regressors("volatility_x", volatility_x, y)
    layout = Layout(as_model(model), column_names(x), column_names(volatility_x))
    held = layout.fixed_by_observation | _values(fixed, layout, "fixed")
    space = replace(flat_space(layout, dict.fromkeys(held, 0.0)), fixed=held)
    if len(y) <= len(layout.coefficient_names + layout.volatility_names) + layout.model.ar:
        raise InputError(f"y has too few dates for the model's coefficients: {len(y)}.")
    return _in_dtype((space, *matrices, _values(start_at, layout, "start_at")), y)


def of_state_space(y: Array, model: StateSpace, arguments: Mapping[str, Any]) -> StateSpace:
    """Return the model with theta as floats in the dtype of y, and refuse the `arguments` that only a `Model` takes."""
    remedies = {
        "x": "Its inputs are its own x.",
        "volatility_x": "Its inputs are its own x.",
        "fixed": "Leave a fixed value out of theta, and write it into the functions.",
        "start_at": "Its theta is the start.",
    }
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{name}= belongs to a {Model.__name__}, and not to a StateSpace. {remedies[name]}")
    try:
        theta = _in_dtype(model.theta, y)
    except (TypeError, ValueError) as error:
        raise InputError("The StateSpace's theta must hold only numbers, all of which are estimated.") from error
    if not sum(leaf.size for leaf in jax.tree.leaves(theta)):
        raise InputError("The StateSpace's theta holds no number to estimate.")
    return model.replace(theta=theta, x=jax.tree.map(jnp.asarray, model.x))


def offset(value: Any, y: Array) -> Array | None:
    """Return the quasi-likelihood's offset in the dtype of y, and refuse one that is known to be negative."""
    if value is not None and (np.shape(value) or not (_is_traced(value) or 0 <= value < np.inf)):
        raise InputError(f"offset must be a single number, zero or more, not {value!r}.")
    return _in_dtype(value, y)
