"""A series beside its regressors."""

from typing import Any, NamedTuple

import jax
import numpy as np

from svjax.volatility.spec import Model


class Data(NamedTuple):
    """Observations y [T], NaN where missing, the mean's design matrix x [T, K] and the log variance's w [T, J]."""

    y: Any
    x: Any = None
    w: Any = None


def design_matrix(model: Model, y: np.ndarray, x: Any) -> np.ndarray:
    """The constant, the lags and the regressors [T, K], NaN where they are missing."""
    columns = [np.ones_like(y)] * model.constant
    columns += [np.concatenate([np.full(lag, np.nan), y])[: len(y)] for lag in range(1, model.ar + 1)]
    return np.column_stack(columns if x is None else [*columns, np.asarray(x)]).astype(y.dtype)


def with_design(model: Model, y: Any, x: Any = None, w: Any = None) -> Data:
    """Build the design matrices. A date whose lag or regressor is missing counts as missing."""
    if x is None and w is None and not model.mean_terms:
        return Data(y)
    y = np.asarray(y)
    x = None if x is None and not model.mean_terms else design_matrix(model, y, x)
    w = None if w is None else np.asarray(w, y.dtype).reshape(len(y), -1)
    usable = ~np.isnan(np.hstack([part for part in (x, w) if part is not None])).any(axis=1)
    if w is not None:  # Such a date still gets a volatility, at the regressor's average.
        known = ~np.isnan(w)
        w = np.where(known, w, w.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1)).astype(y.dtype)
    return Data(np.where(usable, y, np.nan), None if x is None else np.where(usable[:, None], x, 0), w)


def mean_regressors(data: Data) -> np.ndarray | None:
    """The average [J] of the log variance's regressors over the observed dates."""
    return None if data.w is None else data.w[~np.isnan(data.y)].mean(axis=0)


def least_squares(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares coefficients, and the residuals of the observed dates."""
    observed = ~np.isnan(data.y)
    y = np.asarray(data.y)[observed]
    if data.x is None:
        return np.zeros(0), y
    x = np.asarray(data.x)[observed]
    size = np.sqrt(np.mean(x**2, axis=0))
    coefficients = np.linalg.lstsq(x / size, y)[0] / size
    return coefficients, y - x @ coefficients


def padded(data: Data, room: int = 0) -> Data:
    """Append missing values up to one of four lengths per doubling, so nearby lengths share a program."""
    length = max(len(data.y), room)
    # On a long series the padding would cost more than a compilation, so there are sixteen lengths.
    step = max(64, 1 << max(0, (length - 1).bit_length() - (3 if length <= 2**14 else 5)))
    return filled_up(data, length + -length % step)


def filled_up(data: Data, length: int) -> Data:
    """The data with missing values appended, up to this length."""
    extra = length - len(data.y)
    x = None if data.x is None else np.pad(data.x, ((0, extra), (0, 0)))
    w = None if data.w is None else np.pad(data.w, ((0, extra), (0, 0)), "edge")
    return Data(np.pad(data.y, (0, extra), constant_values=np.nan), x, w)


def dates_of(data: Data, dates: slice) -> Data:
    """Some of the dates."""
    return jax.tree.map(lambda column: column[dates], data)
