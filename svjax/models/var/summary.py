"""The printed summary of a vector autoregression, which stays short for many series."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from svjax.core.display.prior_text import SCALED, describe_log_variance, describe_normal
from svjax.core.display.tables import Section, format_table
from svjax.errors import label
from svjax.models.var.model import VAR
from svjax.models.var.priors import DEFAULT_TIGHTNESS, VARPriors, default_impact_tightness
from svjax.volatility.priors import describe

_MOST_SERIES = 25
_MOST_DATES = 8


def likely(outliers: pd.Series) -> pd.Series:
    """Return the outlier probabilities of the dates that are more likely outliers than not."""
    return outliers[outliers > 0.5]


def _outlier_text(outliers: pd.Series) -> str:
    """Name the first few likely outliers, with their probabilities."""
    dates = likely(outliers)
    if dates.empty:
        return "No date is likely to be an outlier."
    named = ", ".join(f"{label(dates.index, j)} ({dates.iloc[j]:.2f})" for j in range(min(len(dates), _MOST_DATES)))
    if len(dates) > _MOST_DATES:
        named += f" and {len(dates) - _MOST_DATES:,} more"
    return f"Likely outliers: {named}."


def sections(
    series: pd.DataFrame, scalars: Mapping[str, np.ndarray], explosive: float, outliers: pd.Series | None
) -> list[Section]:
    """Return the paragraphs and tables of the summary.

    Args:
        series: A row of posterior means for each series.
        scalars: The draws of the parameters that are one number. Fixed ones aren't shown.
        explosive: The share of the draws that are explosive.
        outliers: Each date's probability of being an outlier, if the model has outliers.
    """
    some = f" of the first {_MOST_SERIES} series" if len(series) > _MOST_SERIES else ""
    found: list[Section] = [
        f"Posterior means{some}: the sum of the own lags, the last volatility, and the parameters of the series' shock",
        format_table(series.iloc[:_MOST_SERIES]),
    ]
    rows = {
        name: [draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])]
        for name, draws in scalars.items()
        if np.ptp(draws) > 0
    }
    if rows:
        found.append(format_table(pd.DataFrame.from_dict(rows, "index", columns=["mean", "sd", "lower", "upper"])))
    lines = [f"{explosive:.1%} of the draws are explosive."]
    if outliers is not None:
        lines.append(_outlier_text(outliers))
    return [*found, "\n".join(lines)]


def describe_priors(model: VAR, priors: VARPriors) -> list[str]:
    """Return a line on the prior of each part of the model."""

    def tightness(name: str, default: object = DEFAULT_TIGHTNESS) -> str:
        return f"{name} {describe(getattr(priors, name) or default)}"

    lags = describe_normal(priors.lag_sd, f"Minnesota, {tightness('own_tightness')}, {tightness('cross_tightness')}")
    levels = "every series" if priors.levels is True else ", ".join(map(str, priors.levels or ()))
    if levels:
        lags += f"; the first own lag has mean 1 for {levels}"
    lines = [f"Lags: {lags}"]
    if model.constant:
        lines.append(f"Constants: {describe_normal(priors.constant_sd)}")
    if priors.slope_sd is not None:
        lines.append(f"Slopes: {describe_normal(priors.slope_sd)}")
    impact = f"normal, {SCALED}, {tightness('impact_tightness', default_impact_tightness(model))}"
    lines.append(f"Impact: {describe_normal(priors.impact_sd, impact)}")
    if model.outliers:
        rate = describe(priors.outlier_rate) if priors.outlier_rate else "one in four years, with ten years' weight"
        lines.append(f"Outlier rate: {rate}")
    lines.append(f"Each shock: {describe_log_variance(priors.volatility, 'the level')}")
    return lines
