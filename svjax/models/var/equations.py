"""A VAR as one regression for each series, y[t] = coefficients design[t] + u[t].

The design's columns are the first lag of every series, then the second and so on, then the constant, then x.
Each function takes NumPy's arrays or JAX's.
"""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from jax import Array

from svjax.models.var.model import VAR, VARParams
from svjax.volatility.params import Params, flat_fields
from svjax.volatility.special import library_of

Values = TypeVar("Values", Array, np.ndarray)

#: The values of o: 1, and the equally likely sizes of an outlier, on the grid of Chan (2023).
MULTIPLIERS = np.append(1, np.linspace(2, 20, 31))


def multiplier_log_prior(rate: Any) -> Any:
    """Return the log probability of each of the `MULTIPLIERS` at this outlier rate, along the last axis."""
    library = library_of(rate)
    usual = MULTIPLIERS.reshape(*[1] * (rate.ndim - 1), -1) == 1
    return library.where(usual, library.log1p(-rate), library.log(rate / (MULTIPLIERS.size - 1)))


def exogenous(model: VAR, length: int, x: np.ndarray | None) -> np.ndarray:
    """Return the design's last columns [length, constant + regressors]: ones for any constant, and then x."""
    ones = np.ones((length, int(model.constant)))
    return ones if x is None else np.column_stack([ones, x])


def design(y: Values, lags: int, others: Values) -> Values:
    """Return the design [T, k] of the series y [lags + T, n], whose last T rows have the exogenous columns `others`."""
    past: list[Values] = [y[lags - lag : len(y) - lag] for lag in range(1, lags + 1)]
    return library_of(y, others).concatenate([*past, others], axis=1)


def stacked(params: VARParams) -> Any:
    """Return the coefficients of the lags, the constant and x as one matrix [..., equation, k]."""
    library = library_of(params.lags)
    size = params.lags.shape[-1]
    lags = library.swapaxes(params.lags, -3, -2).reshape(*params.lags.shape[:-3], size, -1)
    constant = None if params.constant is None else params.constant[..., None]
    return library.concatenate([part for part in (lags, constant, params.slopes) if part is not None], axis=-1)


def unstacked(model: VAR, coefficients: Values) -> dict[str, Any]:
    """Split one `stacked` matrix [n, k] into the fields `lags`, `constant` and `slopes` of `VARParams`."""
    size = len(coefficients)
    lagged = size * model.lags
    slopes = coefficients[:, lagged + model.constant :]
    return {
        "lags": coefficients[:, :lagged].reshape(size, model.lags, size).swapaxes(0, 1),
        "constant": coefficients[:, lagged] if model.constant else None,
        "slopes": slopes if slopes.size else None,
    }


def spread_out(params: VARParams) -> dict[str, Any]:
    """Return the model's parameters in one flat mapping by name, including those of the log variances."""
    fields = {name: value for name, value in params._asdict().items() if value is not None}
    volatility = flat_fields(fields.pop("volatility"))
    return fields | volatility


def gathered(model: VAR, values: Mapping[str, Any]) -> VARParams:
    """Build `VARParams` from the flat mapping of `spread_out`, or from arrays of draws by the same names.

    An absent mu or h0 is 0, as under a free B.
    """
    zero = 0 * values["sigma"]
    volatility = Params(**{name: values.get(name, zero) for name in model.component.parameters})
    fields: dict[str, Any] = {name: values.get(name) for name in VARParams._fields}
    return VARParams(**fields)._replace(volatility=volatility)
