"""The priors of a vector autoregression, worked out for one table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from svjax.errors import InputError
from svjax.models.var.equations import design
from svjax.models.var.model import VAR
from svjax.models.var.priors import DEFAULT_TIGHTNESS, VARPriors, default_impact_tightness
from svjax.volatility.prior_laws import Law
from svjax.volatility.priors import Prior, Priors, is_fixed, normal

QUARTERS = 4.0
_SCALE_LAGS, _SPARE_ROWS, _WIDTH, _LEVEL_SD = 4, 3, 100.0, 10.0
_OUTLIERS_SEEN, _YEARS_SEEN, _FLOOR = 2.5, 10, 1e-8


class Normals(NamedTuple):
    """Independent normal priors of a matrix. Each tightness multiplies the variance of the entries in its group."""

    mean: Any
    variance: Any
    groups: dict[str, Any]

    def precision(self, tightness: dict[str, Any]) -> Any:
        variance = self.variance
        for name, members in self.groups.items():
            variance = variance * (members * tightness[name] + (1 - members))
        return 1 / variance


class VARSpace(NamedTuple):
    """Every prior of one fit.

    Attributes:
        scale: Each series' s [n].
        floor: What is added to each shock's variance [n]. Without it, the likelihood of a series that stays flat would
            have no bound.
        coefficients, impact: Those of the stacked coefficients [n, k], and of B [n, n].
        scalars: That of each tightness and of the outlier rate, or its fixed value.
        volatility: Those of each shock.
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
    """The residuals' standard deviation in an AR(4), or in a shorter one if too few rows are complete."""
    for lags in range(_SCALE_LAGS, 0, -1):
        if len(y) > lags:
            rows = np.column_stack([y[lags:], design(y[:, None], lags, np.empty((len(y) - lags, 0)))])
            rows = rows[~np.isnan(rows).any(axis=1)]
            if len(rows) >= 2 * lags + _SPARE_ROWS:
                rows = rows - rows.mean(axis=0)
                return float(np.std(rows[:, 0] - rows[:, 1:] @ np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]))
    return float(np.nanstd(y))


def _scales(y: np.ndarray, names: Sequence[str]) -> np.ndarray:
    scale = np.array([residual_scale(column) for column in y.T])
    for name in np.array(names)[~(scale > 1e-9 * np.nanstd(y, axis=0))][:1]:
        raise InputError(f"{name} follows exactly from its own past, so it has no shocks. Drop it, or give it as x.")
    return scale


def _in_levels(priors: VARPriors, names: Sequence[str]) -> np.ndarray:
    if isinstance(priors.levels, bool):
        return np.full(len(names), priors.levels)
    if strangers := [name for name in priors.levels if name not in names]:
        raise InputError(f"levels names {strangers[0]!r}, which is no series. They are {', '.join(names)}.")
    return np.array([name in priors.levels for name in names])


def _coefficients(
    model: VAR, priors: VARPriors, y: np.ndarray, x: np.ndarray | None, scale: np.ndarray, levels: np.ndarray
) -> Normals:
    size = len(scale)
    lag, own = np.repeat(np.arange(1, model.lags + 1), size), np.tile(np.eye(size), model.lags)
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
    identity = np.eye(len(scale))
    if priors.impact_sd is not None:
        return Normals(identity, np.full_like(identity, priors.impact_sd**2), {})
    if model.impact == "triangular":
        return Normals(identity, (scale[:, None] / scale) ** 2, {"impact_tightness": np.tri(len(scale), k=-1)})
    everywhere = np.ones_like(identity)
    return Normals(identity / scale, everywhere / scale**2, {"impact_tightness": everywhere})


def _volatility(model: VAR, priors: VARPriors, scale: np.ndarray) -> list[Priors]:
    level = "mu" if model.dynamics == "ar1" else "h0"
    if model.impact == "triangular":
        return [priors.volatility or Priors(**{level: normal(2 * np.log(own), _LEVEL_SD)}) for own in scale]
    given, default = (priors.volatility or Priors()).internals, Priors().internals
    for name in ("mu", "intercept", "h0"):
        if given.get(name, 0.0) not in (0.0, default.get(name)):
            raise InputError(
                f'With impact="free", B sets the size of the shocks and {name} is 0. Leave out its prior, or use '
                'impact="triangular".'
            )
    others = {name: prior for name, prior in given.items() if name not in ("mu", "intercept", "h0")}
    return [Priors(**others, **{level: 0.0})] * len(scale)


def _refuse_unused(model: VAR, priors: VARPriors, x: np.ndarray | None) -> None:
    uses = {
        "constant_sd": (model.constant, "VAR(constant=True)"),
        "slope_sd": (x is not None, "regressors x"),
        "outlier_rate": (model.outliers, "VAR(outliers=True)"),
    }
    for name, (used, owner) in uses.items():
        if not used and getattr(priors, name) is not None:
            raise InputError(f"priors has {name}, which belongs to {owner}. Add that, or leave it out.")
    for name, prior in (priors.volatility or Priors()).internals.items():
        if name.endswith("coefficients") or (
            is_fixed(prior) and name not in (*model.component.parameters, "intercept")
        ):
            raise InputError(f"priors.volatility has {name}, which this VAR's shocks lack. Leave it out.")


def build_var_space(
    model: VAR,
    priors: VARPriors | None,
    y: np.ndarray,
    x: np.ndarray | None,
    names: Sequence[str],
    periods: float = QUARTERS,
) -> VARSpace:
    """The priors for the series y [lags + T, n] and the regressors x [T, K], with so many `periods` a year."""
    priors = VARPriors() if priors is None else priors
    if not isinstance(priors, VARPriors):
        raise InputError(
            f"A VAR's priors must be an svjax.VARPriors, such as VARPriors(volatility=...), not {priors!r}."
        )
    _refuse_unused(model, priors, x)
    scale = _scales(y, names)
    coefficients = _coefficients(model, priors, y, x, scale, _in_levels(priors, names))
    impact = _impact(model, priors, scale)
    defaults = {
        "own_tightness": DEFAULT_TIGHTNESS,
        "cross_tightness": DEFAULT_TIGHTNESS,
        "impact_tightness": default_impact_tightness(model),
        "outlier_rate": Law("Beta", (_OUTLIERS_SEEN, _YEARS_SEEN * max(periods, 1) - _OUTLIERS_SEEN)),
    }
    used = [*coefficients.groups, *impact.groups, *["outlier_rate"] * model.outliers]
    scalars = {name: defaults[name] if getattr(priors, name) is None else getattr(priors, name) for name in used}
    presample = np.nanmean(y, axis=0), np.nanstd(y, axis=0)
    sizes = (
        scale**2 if model.impact == "triangular" else np.full_like(scale, np.min(impact.variance * scale**2, initial=1))
    )
    return VARSpace(scale, _FLOOR * sizes, coefficients, impact, scalars, _volatility(model, priors, scale), presample)
