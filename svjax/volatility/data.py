"""One series with its design matrices, and their padding to standard lengths."""

from typing import Any, NamedTuple

import jax
import numpy as np

from svjax.runtime.flow import flow_of
from svjax.volatility.spec import Model

_SMALLEST_PADDING_STEP = 64
_LONG_SERIES = 2**14  # Beyond this many dates, coarse padding would cost more than a compilation.


class Data(NamedTuple):
    """Observations y [T], NaN where missing, the mean's design matrix x [T, K] and the log variance's w [T, J]."""

    y: Any
    x: Any = None
    w: Any = None


def design_matrix(model: Model, y: Any, x: Any) -> Any:
    """Return the mean's design matrix [T, K]: the constant, the lags of y and the regressors x, NaN where missing."""
    xp = flow_of(y).xp
    columns = [xp.ones_like(y)] if model.constant else []
    columns += [xp.pad(y, (lag, 0), constant_values=np.nan)[: len(y)] for lag in range(1, model.ar + 1)]
    if x is not None:
        columns.append(xp.asarray(x))
    return xp.column_stack(columns).astype(y.dtype)


def with_design(model: Model, y: Any, x: Any = None, w: Any = None) -> Data:
    """Return y [T] with its design matrices. A date whose lag or regressor is missing counts as missing."""
    has_mean = x is not None or bool(model.mean_terms)
    if not has_mean and w is None:
        return Data(y)
    xp = flow_of(y).xp
    y = xp.asarray(y)
    if has_mean:
        x = design_matrix(model, y, x)
    if w is not None:
        w = xp.asarray(w, y.dtype).reshape(len(y), -1)
    usable = ~xp.isnan(xp.hstack([part for part in (x, w) if part is not None])).any(axis=1)
    if x is not None:
        x = xp.where(usable[:, None], x, 0)
    if w is not None:  # A date without its regressor still gets a volatility, at the regressor's average.
        known = ~xp.isnan(w)
        average = w.sum(axis=0, where=known) / xp.maximum(known.sum(axis=0), 1)
        w = xp.where(known, w, average[None]).astype(y.dtype)
    return Data(xp.where(usable, y, np.nan), x, w)


def mean_regressors(data: Data) -> Any:
    """Return the average [J] of the log variance's regressors over the observed dates, or None without any."""
    return None if data.w is None else data.w.mean(axis=0, where=~flow_of(data.y).xp.isnan(data.y)[:, None])


def least_squares(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """Return the least-squares coefficients [K] of the mean, and the residuals of the observed dates."""
    observed = ~np.isnan(data.y)
    y = np.asarray(data.y)[observed]
    if data.x is None:
        return np.zeros(0), y
    x = np.asarray(data.x)[observed]
    size = np.sqrt(np.mean(x**2, axis=0))
    coefficients = np.linalg.lstsq(x / size, y)[0] / size
    return coefficients, y - x @ coefficients


def padded(data: Data, least_length: int = 0) -> Data:
    """Append missing values up to a standard length, so that nearby lengths share a compiled program.

    There are four such lengths per doubling, or sixteen on a long series. `least_length` is the least padded length.
    """
    length = max(len(data.y), least_length)
    lengths_per_doubling = 4 if length <= _LONG_SERIES else 16
    next_power_of_two = 1 << (length - 1).bit_length()
    step = max(_SMALLEST_PADDING_STEP, next_power_of_two // (2 * lengths_per_doubling))
    return filled_up(data, length + -length % step)


def filled_up(data: Data, length: int) -> Data:
    """Return the data with missing values appended, up to this length."""
    extra = length - len(data.y)
    x = None if data.x is None else np.pad(data.x, ((0, extra), (0, 0)))
    w = None if data.w is None else np.pad(data.w, ((0, extra), (0, 0)), "edge")
    return Data(np.pad(data.y, (0, extra), constant_values=np.nan), x, w)


def dates_of(data: Data, dates: slice) -> Data:
    """Return the series and its regressors on a slice of the dates."""
    return jax.tree.map(lambda column: column[dates], data)
