"""The checks of a series and of its regressors, each written once for all models.

A check takes `Columns`, so that one message names every column that fails it. A single series has the name `ALONE`,
and messages call it y. A function named `require_...` raises `InputError`, and one named `..._caveats` returns
warnings.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from svjax.data.containers import listing
from svjax.data.time_index import TimeIndex
from svjax.errors import Caveat, DataWarning, InputError
from svjax.io.returns import has_far_mean, looks_like_prices
from svjax.limits import require_memory
from svjax.messages import Message, Option, Part, Wording
from svjax.volatility.data import Data, least_squares

#: The values [T] of each series by its name, with NaN where one is missing.
Columns: TypeAlias = Mapping[str | None, np.ndarray]
#: The name of a single series, which is not a column of a table.
ALONE: str | None = None
#: The number of observations that a series needs, besides one for each coefficient.
FEWEST_OBSERVATIONS = 10
#: The option that a warning suggests, so that a far outlier doesn't dominate the fit.
T_ERRORS = Option("errors", "t")

_SMALLEST_SAFE_SIZE = 1e-100
_LARGEST_SAFE_SIZE = 1e100
_OUTLIER_SDS = 30
_BYTES_PER_LAGGED_VALUE = 40
# Below these shares of a series' largest value, its range or its residuals are only rounding.
_CONSTANT_RANGE = 1e-12
_EXACT_RESIDUAL = 1e-10


def observed(values: np.ndarray) -> np.ndarray:
    """Return the values that aren't missing."""
    return values[~np.isnan(values)]


def _naming(preposition: str, names: Iterable[str | None]) -> str:
    """Return words such as " in GDP, CPI", or an empty string for a single series."""
    named = [name for name in names if name is not ALONE]
    return f" {preposition} {listing(named)}" if named else ""


def data_warning(*parts: Part) -> list[Caveat]:
    """Return a list of one `DataWarning` with this message."""
    return [Caveat(DataWarning, Message(*parts))]


def require_values(columns: Columns) -> None:
    """Refuse a series that has no values."""
    empty = [name for name, values in columns.items() if np.isnan(values).all()]
    if ALONE in empty:
        raise InputError("Every value of y is missing (NaN)." if columns[ALONE].size else "y is empty.")
    if empty:
        raise InputError(f"y has no values for {listing(empty)}. Drop each such column.")


def require_safe_size(columns: Columns) -> None:
    """Refuse a series whose largest value would overflow or underflow when it is squared."""
    for name, values in columns.items():
        size = np.abs(observed(values)).max(initial=0)
        if size and not _SMALLEST_SAFE_SIZE < size < _LARGEST_SAFE_SIZE:
            subject = "y" if name is ALONE else f"the series {name!r}"
            raise InputError(
                f"The largest value of {subject}, {size:g}, is beyond what can be squared safely. Rescale {subject}."
            )


def shortage(columns: Columns, coefficients: int = 0) -> str | None:
    """Return a message if a series has too few observations to estimate its volatility and its `coefficients`."""
    needed = FEWEST_OBSERVATIONS + coefficients
    short = {name: count for name, values in columns.items() if (count := len(observed(values))) < needed}
    if not short:
        return None
    counts = f"{listing(short.values())} are usable, and at least {needed} are needed."
    remedy = "" if ALONE in short else " Use more dates, or drop each such column."
    return f"y has too few observations{_naming('of', short)}: {counts}{remedy}"


def require_variation(columns: Columns) -> None:
    """Refuse a series that is constant."""
    present = {name: observed(values) for name, values in columns.items()}
    flat = [name for name, y in present.items() if np.ptp(y) <= _CONSTANT_RANGE * np.abs(y).max()]
    if ALONE in flat:
        raise InputError(f"y is constant at {present[ALONE][0]:g}, so it has no volatility to estimate.")
    if flat:
        raise InputError(f"y is constant in {listing(flat)}, which leaves no volatility. Drop each such column.")


def require_fittable(columns: Columns, coefficients: int = 0) -> None:
    """Refuse a series that is empty, constant, of an unsafe size, or too short for this number of coefficients."""
    require_values(columns)
    if message := shortage(columns, coefficients):
        raise InputError(message)
    require_variation(columns)
    require_safe_size(columns)


def require_memory_for_lags(dates: int, lags: int, remedy: Part) -> None:
    """Refuse a regression with this number of lags if its design matrix wouldn't fit in memory."""
    require_memory(_BYTES_PER_LAGGED_VALUE * dates * lags, f"A mean with {lags:,} lags", remedy)


def first_redundant(design: np.ndarray) -> int | None:
    """Return the position of the first column of a design [T, K] that is zero or a combination of those before it."""
    scaled = design / np.maximum(np.abs(design).max(axis=0), np.finfo(float).tiny)
    triangle = np.asarray(np.linalg.qr(scaled, mode="r"))
    for position in range(design.shape[1]):
        if np.linalg.matrix_rank(triangle[:, : position + 1], rtol=1e-8) <= position:
            return position
    return None


def redundant_term(design: np.ndarray, names: Sequence[str]) -> str | None:
    """Return a message if a term of the mean's design [T, K] adds nothing to those before it."""
    position = first_redundant(design)
    if position is None:
        return None
    return f"The mean's term {names[position]!r} is zero or a combination of the ones before it. Drop it."


def require_distinct_volatility_terms(design: np.ndarray, names: Sequence[str]) -> None:
    """Refuse a term of the log variance's design [T, J] that adds nothing to its level and the terms before it."""
    position = first_redundant(np.column_stack([np.ones(len(design)), design]))
    if position is not None:
        raise InputError(
            f"The volatility regressor {names[position - 1]!r} is constant, or a combination of a constant and the "
            "ones before it. The log variance has a level of its own, so drop it."
        )


def residuals_of(y: np.ndarray, design: np.ndarray | None) -> np.ndarray:
    """Return the residuals [T] of least squares on a design [T, K], with NaN where y or a term is missing."""
    if design is None:
        return y
    usable = ~np.isnan(y) & ~np.isnan(design).any(axis=1)
    terms = design[usable]
    residuals = np.full(len(y), np.nan)
    if usable.any():
        residuals[usable] = least_squares(Data(y[usable], terms[:, terms.any(axis=0)]))[1]
    return residuals


def is_fitted_exactly(y: np.ndarray, residuals: np.ndarray) -> bool:
    """Say whether the residuals are no more than rounding."""
    return bool(np.nanmax(np.abs(residuals)) <= _EXACT_RESIDUAL * np.nanmax(np.abs(y)))


def exact_fit(columns: Columns, residuals: Columns) -> str | None:
    """Return a message if the mean equation fits a series exactly, so that no residual is left."""
    exact = [name for name, left in residuals.items() if is_fitted_exactly(columns[name], left)]
    if not exact:
        return None
    return f"The mean equation fits y exactly{_naming('in', exact)}, so there is no volatility to estimate."


def indicator_caveats(columns: Columns) -> list[Caveat]:
    """Warn about a series of zeros and ones, which is what a column of True and False becomes."""
    indicators = [name for name, values in columns.items() if np.isin(observed(values), (0, 1)).all()]
    if not indicators:
        return []
    return data_warning(
        f"y has only zeros and ones{_naming('in', indicators)}, but the model describes a continuous quantity. An "
        "indicator belongs among the regressors."
    )


def _drifts_like_prices(y: np.ndarray, residuals: np.ndarray) -> bool:
    """Say whether a series drifts slowly in a way that its mean equation doesn't explain."""
    fitted = observed(y - residuals)
    # A mere constant explains no drift, and subtracting it would hide that the values are positive, as prices are.
    is_constant = np.ptp(fitted) <= _EXACT_RESIDUAL * np.nanmax(np.abs(y))
    return looks_like_prices(y[~np.isnan(residuals)] if is_constant else observed(residuals))


def _price_caveats(names: Sequence[str | None]) -> list[Caveat]:
    """Warn that these series look like prices."""
    if not names:
        return []
    reader, need = ("read_series", "returns, or lags in its mean") if ALONE in names else ("read_table", "returns")
    return data_warning(
        f"y looks like prices{_naming('in', names)}: it drifts slowly. The model needs {need}. Use ",
        Wording(f"{reader}(..., ", ""),
        Option("prices", True),
        Wording("), or take np.log(y).diff()", ""),
        ".",
    )


def far_mean_caveats(residuals: Columns, remedy: Part) -> list[Caveat]:
    """Warn about a large mean that the model doesn't fit. `remedy` is the option that would fit it."""
    shifted = [name for name, values in residuals.items() if has_far_mean(observed(values))]
    if not shifted:
        return []
    if ALONE in shifted:
        mean = np.nanmean(residuals[ALONE])
        sd = np.nanstd(residuals[ALONE])
        finding = f"The mean of y, {mean:.3g}, is far from zero beside its standard deviation, {sd:.3g}"
    else:
        finding = f"The mean is far from zero in {listing(shifted)}"
    return data_warning(
        f"{finding}, and will be mistaken for volatility. Subtract it (",
        Wording("y - y.mean()", "--demean"),
        ") or fit it (",
        remedy,
        ").",
    )


def return_caveats(columns: Columns, residuals: Columns, mean_remedy: Part | None) -> list[Caveat]:
    """Warn about series that aren't like returns: prices, and others whose mean is far from zero.

    Args:
        mean_remedy: The option that fits a mean, or None if the model has a mean that the residuals don't show.
    """
    prices = [name for name, left in residuals.items() if _drifts_like_prices(columns[name], left)]
    caveats = _price_caveats(prices)
    if mean_remedy is not None:
        caveats += far_mean_caveats({name: left for name, left in residuals.items() if name not in prices}, mean_remedy)
    return caveats


def _far_outlier(residuals: np.ndarray) -> tuple[int, float] | None:
    """Return the position of the largest residual and its size in sds of the rest, if that size is extreme."""
    worst = int(np.nanargmax(np.abs(residuals)))
    size = abs(residuals[worst])
    spread = math.sqrt(np.nanmean(np.delete(residuals, worst) ** 2))
    return (worst, size / spread) if size > _OUTLIER_SDS * spread > 0 else None


def outlier_caveats(columns: Columns, residuals: Columns, time: TimeIndex, remedy: Part = T_ERRORS) -> list[Caveat]:
    """Warn about a value so extreme that it dominates a fit with normal errors. `remedy` is the option to suggest."""
    outliers = {name: found for name, left in residuals.items() if (found := _far_outlier(left))}
    if not outliers:
        return []
    if ALONE in outliers:
        row, sds = outliers[ALONE]
        value = columns[ALONE][row]
        finding = f"y is {value:.4g} at {time.name(row)}, which is {sds:.0f} standard deviations of the rest"
    else:
        places = (f"{name} at {time.name(row)} ({sds:.0f} sd)" for name, (row, sds) in outliers.items())
        finding = f"One value lies far out in {listing(places)}"
    return data_warning(
        f"{finding}. If that is a stock split or a code for a missing value, correct it. If it is real, consider ",
        remedy,
        ".",
    )


def autoregression_residuals(columns: Columns, lags: int, exogenous: np.ndarray) -> Columns:
    """Return the residuals [T] of each series on its own lags and on the exogenous terms [T, K].

    A series is left out if it has too few complete rows for its residuals to say anything.
    """
    found = {}
    for name, y in columns.items():
        if len(observed(y)) - lags < FEWEST_OBSERVATIONS + lags:
            continue
        lagged = [np.concatenate([np.full(lag, np.nan), y[:-lag]]) for lag in range(1, lags + 1)]
        residuals = residuals_of(y, np.column_stack([exogenous, *lagged]))
        if shortage({name: residuals}, lags + exogenous.shape[1]) is None:
            found[name] = residuals
    return found
