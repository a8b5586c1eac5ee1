"""The priors of a vector autoregression, worked out for one table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from svjax.errors import InputError
from svjax.messages import Message, Option, Wording
from svjax.models.var.equations import design
from svjax.models.var.model import VAR
from svjax.models.var.priors import DEFAULT_TIGHTNESS, VARPriors, default_impact_tightness
from svjax.volatility.prior_laws import Law
from svjax.volatility.prior_numbers import is_traced
from svjax.volatility.priors import Prior, Priors, is_fixed, normal

#: The periods in a year that data without dates are taken to have.
QUARTERS = 4.0
_SCALE_LAGS = 4  # The order of the autoregression whose residuals give a series' scale.
_SPARE_ROWS = 3  # That autoregression needs this many rows, besides two for each lag.
_LEAST_SCALE = 1e-9  # A smaller share of the series' standard deviation is only rounding.
_WIDTH = 100.0  # The default sd of a constant or a slope, on the scale of its series.
_LEVEL_SD = 10.0  # The default sd of mu or h0.
_LEVEL_NAMES = ("mu", "intercept", "h0")
# The default prior of the outlier rate is equivalent to having seen this many outliers in this many years.
_OUTLIERS_SEEN = 2.5
_YEARS_SEEN = 10
_FLOOR = 1e-8  # The share of a shock's typical variance that is added to it.


class Normals(NamedTuple):
    """Independent normal priors of the entries of a matrix.

    Attributes:
        mean, variance: Each entry's mean, and its variance if every tightness is 1.
        groups: For each tightness by name, a matrix that is 1 where it multiplies the variance, and otherwise 0.
    """

    mean: Any
    variance: Any
    groups: dict[str, Any]

    def precision(self, tightness: dict[str, Any]) -> Any:
        """Return each entry's prior precision at these values of the tightnesses."""
        variance = self.variance
        for name, members in self.groups.items():
            variance = variance * (members * tightness[name] + (1 - members))
        return 1 / variance


class VARSpace(NamedTuple):
    """Every prior of one fit of a VAR.

    Attributes:
        scale: Each series' `residual_scale` s [n].
        floor: What is added to each shock's variance [n]. Without it, the likelihood of a series that stays flat would
            have no bound.
        coefficients: The priors of the stacked coefficients [n, k].
        impact: The priors of B [n, n].
        scalars: The prior or the fixed value of each tightness, and of the outlier rate.
        volatility: The priors of each shock's log variance.
        presample: The mean and standard deviation [n] of a value that is missing from the rows that serve only as lags.
    """

    scale: np.ndarray
    floor: np.ndarray
    coefficients: Normals
    impact: Normals
    scalars: dict[str, Prior]
    volatility: list[Priors]
    presample: tuple[np.ndarray, np.ndarray]


def residual_scale(y: np.ndarray) -> float:
    """Return the residuals' standard deviation in an AR(4) of y [T], or a shorter one if too few rows are complete."""
    for lags in range(_SCALE_LAGS, 0, -1):
        if len(y) > lags:
            rows = np.column_stack([y[lags:], design(y[:, None], lags, np.empty((len(y) - lags, 0)))])
            rows = rows[~np.isnan(rows).any(axis=1)]
            if len(rows) >= 2 * lags + _SPARE_ROWS:
                rows = rows - rows.mean(axis=0)
                return float(np.std(rows[:, 0] - rows[:, 1:] @ np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]))
    return float(np.nanstd(y))


def _scales(y: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Return each series' `residual_scale`, and refuse a series that has none."""
    scale = np.array([residual_scale(column) for column in y.T])
    for name, has_shocks in zip(names, scale > _LEAST_SCALE * np.nanstd(y, axis=0), strict=True):
        if not has_shocks:
            raise InputError(
                f"{name} follows exactly from its own past, so it has no shocks. Drop it, or give it as ",
                Option("x"),
                ".",
            )
    return scale


def _in_levels(priors: VARPriors, names: Sequence[str]) -> np.ndarray:
    """Return for each series whether the priors have it in levels."""
    if isinstance(priors.levels, bool):
        return np.full(len(names), priors.levels)
    if unknown := [name for name in priors.levels if name not in names]:
        raise InputError(
            Wording("levels", "--in-levels"), f" names {unknown[0]!r}, which is no series. They are {', '.join(names)}."
        )
    return np.array([name in priors.levels for name in names])


def _coefficients(
    model: VAR, priors: VARPriors, y: np.ndarray, x: np.ndarray | None, scale: np.ndarray, levels: np.ndarray
) -> Normals:
    """Return the priors of the stacked coefficients [n, k]."""
    size = len(scale)
    lag = np.repeat(np.arange(1, model.lags + 1), size)
    own = np.tile(np.eye(size), model.lags)
    minnesota = scale[:, None] / (lag * np.tile(scale, model.lags))
    sds = [minnesota if priors.lag_sd is None else np.full_like(own, priors.lag_sd)]
    if model.constant:
        sds.append(np.broadcast_to(priors.constant_sd or _WIDTH * np.sqrt(np.nanmean(y**2, axis=0)), size))
    if x is not None:
        spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.abs(x[0]))
        sds.append(np.broadcast_to(priors.slope_sd or _WIDTH * scale[:, None] / spread, (size, x.shape[1])))
    variance = np.column_stack(sds) ** 2

    def widened(part: np.ndarray) -> np.ndarray:
        return np.pad(part, ((0, 0), (0, variance.shape[1] - part.shape[1])))

    groups = {"own_tightness": widened(own), "cross_tightness": widened(1 - own)} if priors.lag_sd is None else {}
    return Normals(widened(np.diag(levels.astype(float))), variance, groups)


def _impact(model: VAR, priors: VARPriors, scale: np.ndarray) -> Normals:
    """Return the priors of B [n, n]."""
    identity = np.eye(len(scale))
    if priors.impact_sd is not None:
        return Normals(identity, np.full_like(identity, priors.impact_sd**2), {})
    if model.impact == "triangular":
        return Normals(identity, (scale[:, None] / scale) ** 2, {"impact_tightness": np.tri(len(scale), k=-1)})
    everywhere = np.ones_like(identity)
    return Normals(identity / scale, everywhere / scale**2, {"impact_tightness": everywhere})


def _volatility(model: VAR, priors: VARPriors, scale: np.ndarray) -> list[Priors]:
    """Return the priors of each shock's log variance, whose level is held at 0 under a free B."""
    level = "mu" if model.dynamics == "ar1" else "h0"
    if model.impact == "triangular":
        return [priors.volatility or Priors(**{level: normal(2 * np.log(own), _LEVEL_SD)}) for own in scale]
    given = (priors.volatility or Priors()).internals
    default = Priors().internals
    for name in _LEVEL_NAMES:
        level_prior = given.get(name, 0.0)
        if is_traced(level_prior) or level_prior not in (0.0, default.get(name)):
            raise InputError(
                "With ",
                Option("impact", "free"),
                f", B sets the size of the shocks and {name} is 0. Leave out its prior, or use ",
                Option("impact", "triangular"),
                ".",
            )
    others = {name: prior for name, prior in given.items() if name not in _LEVEL_NAMES}
    return [Priors(**others, **{level: 0.0})] * len(scale)


def _scalars(model: VAR, priors: VARPriors, tightnesses: Sequence[str], periods: float) -> dict[str, Prior]:
    """Return the prior or the fixed value of each of these tightnesses, and of any outlier rate."""
    defaults = {
        "own_tightness": DEFAULT_TIGHTNESS,
        "cross_tightness": DEFAULT_TIGHTNESS,
        "impact_tightness": default_impact_tightness(model),
        "outlier_rate": Law("Beta", (_OUTLIERS_SEEN, _YEARS_SEEN * max(periods, 1) - _OUTLIERS_SEEN)),
    }
    names = [*tightnesses, "outlier_rate"] if model.outliers else tightnesses
    return {name: defaults[name] if getattr(priors, name) is None else getattr(priors, name) for name in names}


def _shock_variances(model: VAR, impact: Normals, scale: np.ndarray) -> np.ndarray:
    """Return the typical variance [n] of each shock, which has its series' units only under a triangular B."""
    if model.impact == "triangular":
        return scale**2
    return np.full_like(scale, np.min(impact.variance * scale**2, initial=1))


def _refuse_unused(model: VAR, priors: VARPriors, x: np.ndarray | None) -> None:
    """Refuse a prior for a part that this model lacks."""
    uses = {
        "constant_sd": (model.constant, Message(Wording("VAR(constant=True)", "a VAR's constants"))),
        "slope_sd": (x is not None, Message("regressors ", Option("x"))),
        "outlier_rate": (model.outliers, Message(Wording("VAR(outliers=True)", "--outliers"))),
    }
    for name, (used, owner) in uses.items():
        if not used and getattr(priors, name) is not None:
            raise InputError(f"priors has {name}, which belongs to ", owner, ". Add that, or leave it out.")
    known = (*model.component.parameters, "intercept")
    for name, prior in (priors.volatility or Priors()).internals.items():
        if name.endswith("coefficients") or (is_fixed(prior) and name not in known):
            raise InputError(f"priors.volatility has {name}, which this VAR's shocks lack. Leave it out.")


def build_var_space(
    model: VAR,
    priors: VARPriors | None,
    y: np.ndarray,
    x: np.ndarray | None,
    names: Sequence[str],
    periods: float = QUARTERS,
) -> VARSpace:
    """Return the user's priors, completed by defaults on the scale of the data.

    Args:
        y: The series [lags + T, n], with these `names`.
        x: The regressors [T, K], if any.
        periods: The number of dates in a year, which sets the default prior of the outlier rate.
    """
    priors = VARPriors() if priors is None else priors
    if not isinstance(priors, VARPriors):
        raise InputError(
            f"A VAR's priors must be an svjax.VARPriors, such as VARPriors(volatility=...), not {priors!r}."
        )
    _refuse_unused(model, priors, x)
    scale = _scales(y, names)
    coefficients = _coefficients(model, priors, y, x, scale, _in_levels(priors, names))
    impact = _impact(model, priors, scale)
    return VARSpace(
        scale=scale,
        floor=_FLOOR * _shock_variances(model, impact, scale),
        coefficients=coefficients,
        impact=impact,
        scalars=_scalars(model, priors, [*coefficients.groups, *impact.groups], periods),
        volatility=_volatility(model, priors, scale),
        presample=(np.nanmean(y, axis=0), np.nanstd(y, axis=0)),
    )
