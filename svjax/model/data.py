"""A series beside the design matrix of its mean."""

from typing import Any, NamedTuple

import numpy as np

from svjax.errors import InputError
from svjax.model.params import RESERVED
from svjax.model.spec import Model


class Data(NamedTuple):
    """Observations y [T], NaN where missing, and the design matrix x [T, K] or None."""

    y: Any
    x: Any = None


def regressor_names(model: Model, x: Any) -> tuple[str, ...]:
    """The regressors' names: those of a frame's columns or of a Series, or else x1, x2, ..."""
    if x is None:
        return ()
    if hasattr(x, "columns"):
        names = tuple(map(str, x.columns))
    elif getattr(x, "name", None) is not None:
        names = (str(x.name),)
    else:
        names = tuple(f"x{j + 1}" for j in range(np.shape(x)[1] if np.ndim(x) > 1 else 1))
    for name in names:
        if name in RESERVED or name in model.mean_terms or names.count(name) > 1:
            raise InputError(f"The regressor name {name!r} is already in use. Rename that column.")
    return names


def design_matrix(model: Model, y: np.ndarray, x: Any) -> np.ndarray:
    """The constant, the lags and the regressors [T, K], NaN where they are missing."""
    columns = [np.ones_like(y)] * model.constant
    columns += [np.concatenate([np.full(lag, np.nan), y])[: len(y)] for lag in range(1, model.ar + 1)]
    return np.column_stack(columns if x is None else [*columns, np.asarray(x)]).astype(y.dtype)


def with_design(model: Model, y: Any, x: Any = None) -> Data:
    """Build the mean's design matrix. A date whose lag or regressor is missing counts as missing."""
    if x is None and not model.mean_terms:
        return Data(y)
    y = np.asarray(y)
    design = design_matrix(model, y, x)
    usable = ~np.isnan(design).any(axis=1)
    return Data(np.where(usable, y, np.nan), np.where(usable[:, None], design, 0))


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
    extra = length - len(data.y) + -length % step
    x = None if data.x is None else np.pad(data.x, ((0, extra), (0, 0)))
    return Data(np.pad(data.y, (0, extra), constant_values=np.nan), x)
