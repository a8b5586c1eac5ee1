"""Turn what the user passes into checked observations."""

import math

import numpy as np
import pandas as pd

from svjax.data.containers import Numbers, as_series
from svjax.data.observations import Observations
from svjax.data.regressors import as_regressors
from svjax.data.time_index import TimeIndex
from svjax.data.zeros import ZeroRule, choose_rule
from svjax.errors import Caveat, DataWarning, InputError
from svjax.io.returns import looks_like_prices
from svjax.limits import require_memory
from svjax.volatility import Model
from svjax.volatility.data import least_squares
from svjax.volatility.observation_checks import check_observation
from svjax.volatility.spec import as_model

FEWEST_OBSERVATIONS = 10
_SIZE_LIMITS = (1e-100, 1e100)
_OUTLIER = 30
OUTLIER_REMEDY = (
    'If that is a stock split or a code for a missing value, correct it. If it is real, consider errors="t" '
    "(--errors t)."
)


def _first_redundant(terms: np.ndarray) -> int | None:
    """The first column that is zero or a combination of those before it."""
    terms = terms / np.maximum(np.abs(terms).max(axis=0), np.finfo(float).tiny)
    triangle = np.asarray(np.linalg.qr(terms, mode="r"))
    counts = range(1, terms.shape[1] + 1)
    return next((count - 1 for count in counts if np.linalg.matrix_rank(triangle[:, :count], rtol=1e-8) < count), None)


def _check_estimable(observations: Observations) -> None:
    data, layout = observations.data, observations.layout
    observed = ~np.isnan(data.y)
    y, needed = data.y[observed], FEWEST_OBSERVATIONS + len(layout.coefficient_names + layout.volatility_names)
    if len(y) < needed:
        raise InputError(f"y has too few observations: {len(y)} are usable, and at least {needed} are needed.")
    if np.ptp(y) <= 1e-12 * np.abs(y).max():
        raise InputError(f"y is constant at {y[0]:g}, so it has no volatility to estimate.")
    if data.w is not None and (place := _first_redundant(np.column_stack([np.ones_like(y), data.w[observed]]))):
        raise InputError(
            f"The volatility regressor {layout.volatility_regressors[place - 1]!r} is constant, or a combination of a "
            "constant and the ones before it. The log variance has a level of its own, so drop it."
        )
    if data.x is None:
        return
    if (place := _first_redundant(data.x[observed])) is not None:
        name = layout.coefficient_names[place]
        raise InputError(f"The mean's term {name!r} is zero or a combination of the ones before it. Drop it.")
    if np.abs(least_squares(data)[1]).max() <= 1e-10 * np.abs(y).max():
        raise InputError("The mean equation fits y exactly, so there is no volatility to estimate.")


def require_safe_size(size: float, name: str = "y") -> None:
    """Refuse a series whose largest value can't be squared."""
    if size and not _SIZE_LIMITS[0] < size < _SIZE_LIMITS[1]:
        raise InputError(
            f"The largest value of {name}, {size:g}, is beyond what can be squared safely. Rescale {name}."
        )


def has_far_mean(values: np.ndarray) -> bool:
    """Whether a model without a mean would mistake this one for volatility."""
    return bool(abs(values.mean()) >= values.std() * max(0.25, 5 / math.sqrt(len(values))))


def _shape_caveats(residual: np.ndarray, has_premium: bool) -> list[Caveat]:
    """Warn about prices passed as returns, and about a mean that the model leaves out."""
    mean, sd = residual.mean(), residual.std()
    if looks_like_prices(residual):
        message = (
            "y looks like prices: it drifts slowly. The model needs returns, or lags in its mean. "
            "Use read_series(..., prices=True) or --prices, or take np.log(y).diff()."
        )
    elif not has_premium and has_far_mean(residual):
        message = (
            f"The mean of y, {mean:.3g}, is far from zero beside its standard deviation, {sd:.3g}, and will be "
            "mistaken for volatility. Subtract it (y - y.mean() or --demean) or fit it (Model(constant=True) "
            "or --constant)."
        )
    else:
        return []
    return [Caveat(DataWarning, message)]


def far_outlier(values: np.ndarray) -> tuple[int, float] | None:
    """The place of a value so far out that normal errors let it decide the fit, and its size in sds of the rest."""
    worst = int(np.nanargmax(np.abs(values)))
    spread = np.sqrt(np.nanmean(np.delete(values, worst) ** 2))
    return (worst, abs(values[worst]) / spread) if abs(values[worst]) > _OUTLIER * spread > 0 else None


def _outlier_caveats(observations: Observations, residual: np.ndarray) -> list[Caveat]:
    """Warn about such a value."""
    if observations.model.errors == "t" or (found := far_outlier(residual)) is None:
        return []
    place = np.flatnonzero(~np.isnan(observations.data.y))[found[0]]
    message = (
        f"y is {observations.values[place]:.4g} at {observations.time.name(place)}, which is {found[1]:.0f} "
        f"standard deviations of the rest. {OUTLIER_REMEDY}"
    )
    return [Caveat(DataWarning, message)]


def prepare(
    y: Numbers,
    model: Model | None,
    x: Numbers | None = None,
    zeros: str = "auto",
    estimating: bool = True,
    volatility_x: Numbers | None = None,
) -> tuple[Observations, list[Caveat]]:
    """Check the data. Unless `estimating`, it needn't be long or varied enough to fit."""
    model, series = as_model(model), as_series(y)
    caveats = (time := TimeIndex(series.index)).check()
    if np.isnan(series.to_numpy()).all():
        raise InputError("y is empty." if series.empty else "Every value of y is missing (NaN).")
    require_safe_size(np.nanmax(np.abs(series.to_numpy())))
    aligned, is_return = isinstance(y, pd.Series | pd.DataFrame), model.observation is None
    x, w = as_regressors(x, series.index, aligned), as_regressors(volatility_x, series.index, aligned, "volatility_x")
    # Under a user's density a zero is a value like any other.
    as_given = not is_return and zeros in ("auto", "exact")
    rule, about_zeros = (ZeroRule(), []) if as_given else choose_rule(series.to_numpy(), zeros)
    caveats += about_zeros + (rule.run_caveats(series.to_numpy(), time) if zeros == "auto" else [])
    if model.ar >= len(series):
        raise InputError(f"y has too few observations: {len(series):,} dates can't supply ar={model.ar:,} lags.")
    require_memory(40 * len(series) * model.ar, f"A mean with {model.ar:,} lags", "Lower ar")
    observations = Observations(model, series, x, rule, w=w)
    terms = observations.layout.coefficient_names + observations.layout.volatility_names
    if not observations.count:
        raise InputError(f"y has too few observations: no date has all of {', '.join(terms)}.")
    if estimating:
        _check_estimable(observations)
    check_observation(model, observations.data, time.name)
    if estimating and is_return:
        residual = least_squares(observations.data)[1]
        caveats += _shape_caveats(residual, bool(model.in_mean)) + _outlier_caveats(observations, residual)
    return observations, caveats
