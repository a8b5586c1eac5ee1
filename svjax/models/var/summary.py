"""The printed summary of a vector autoregression, which stays short for many series."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from svjax.core.display.tables import Section, format_table
from svjax.errors import label
from svjax.models.var.model import VAR
from svjax.models.var.priors import DEFAULT_TIGHTNESS, VARPriors, default_impact_tightness
from svjax.volatility.priors import describe

_MOST_SERIES, _MOST_DATES = 25, 8


def likely(outliers: pd.Series) -> pd.Series:
    """The dates that are more likely outliers than not."""
    return outliers[outliers > 0.5]


def _outlier_text(outliers: pd.Series) -> str:
    dates = likely(outliers)
    named = [f"{label(dates.index, j)} ({dates.iloc[j]:.2f})" for j in range(min(len(dates), _MOST_DATES))]
    more = f" and {len(dates) - _MOST_DATES:,} more" * (len(dates) > _MOST_DATES)
    return f"Likely outliers: {', '.join(named)}{more}." if named else "No date is likely to be an outlier."


def sections(
    series: pd.DataFrame, scalars: Mapping[str, np.ndarray], explosive: float, outliers: pd.Series | None
) -> list[Section]:
    """From a row of posterior means for each series, and the draws of the parameters that are one number."""
    some = f" of the first {_MOST_SERIES} series" * (len(series) > _MOST_SERIES)
    found: list[Section] = [
        f"Posterior means{some}: the sum of the own lags, the last volatility, and the parameters of the series' shock",
        format_table(series.iloc[:_MOST_SERIES]),
    ]
    rows = {name: [d.mean(), d.std(), *np.quantile(d, [0.025, 0.975])] for name, d in scalars.items() if np.ptp(d) > 0}
    if rows:
        found.append(format_table(pd.DataFrame.from_dict(rows, "index", columns=["mean", "sd", "lower", "upper"])))
    lines = [f"{explosive:.1%} of the draws are explosive.", *([] if outliers is None else [_outlier_text(outliers)])]
    return [*found, "\n".join(lines)]


def describe_priors(model: VAR, priors: VARPriors) -> list[str]:
    """A line for each part of the model."""

    def tightness(name: str, default: object) -> str:
        return f"{name} {describe(getattr(priors, name) or default)}"

    def normal(sd: float | None, otherwise: str) -> str:
        return otherwise if sd is None else f"normal with sd {sd:g}"

    scaled = "on the scale of each series"
    minnesota = (
        f"Minnesota, {tightness('own_tightness', DEFAULT_TIGHTNESS)}, {tightness('cross_tightness', DEFAULT_TIGHTNESS)}"
    )
    levels = "every series" if priors.levels is True else ", ".join(map(str, priors.levels or ()))
    impact = f"normal, {scaled}, {tightness('impact_tightness', default_impact_tightness(model))}"
    rate = describe(priors.outlier_rate) if priors.outlier_rate else "one in four years, with ten years' weight"
    return [
        f"Lags: {normal(priors.lag_sd, minnesota)}" + f"; the first own lag has mean 1 for {levels}" * bool(levels),
        *[f"Constants: {normal(priors.constant_sd, f'normal, {scaled}')}"] * model.constant,
        *[f"Slopes: {normal(priors.slope_sd, '')}"] * (priors.slope_sd is not None),
        f"Impact: {normal(priors.impact_sd, impact)}",
        *[f"Outlier rate: {rate}"] * model.outliers,
        f"Each shock: {priors.volatility or f'the default Priors(), with the level {scaled}'}",
    ]
