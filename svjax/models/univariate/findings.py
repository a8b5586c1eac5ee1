"""What a report says in words about the fit of one series: its volatility, and what its residuals show."""

import math

import numpy as np
import pandas as pd

from svjax.core.residual_tests import residual_tests, skewness_and_kurtosis
from svjax.volatility import Model

_SIGNIFICANT = 0.01  # A test of the residuals fails below this p-value.
_TEST_LAGS = 20
_NOTABLE = 2  # The report suggests an option if the residuals' skewness or kurtosis exceeds this many standard errors.


def describe_volatility(values: pd.Series, last: pd.Series, is_custom: bool) -> list[str]:
    """Say in words how long a shock lasts, and where volatility stands on the last date.

    Args:
        values: The estimates of the parameters, by name.
        last: The last date's `mean`, `lower` and `upper`.
        is_custom: Whether the density is a user's own, so that `last` describes h and not a volatility.
    """
    state = "h" if is_custom else "the log variance"
    shown = "h" if is_custom else "volatility"
    found = []
    if 0 < values.get("phi", 0) < 1:
        half_life = math.log(0.5) / math.log(values["phi"])
        found.append(f"A shock to {state} fades by half in {half_life:.3g} periods.")
    found.append(
        f"On the last date {shown} is {last['mean']:.3g} (95% band {last['lower']:.3g} to {last['upper']:.3g})."
    )
    return found


def _shape_advice(scores: np.ndarray, model: Model) -> str:
    """Name the options that the residuals' skewness and kurtosis call for."""
    if model.observation is not None:
        return "The QQ plot shows where the density is off."
    values = scores[~np.isnan(scores)]
    skewness, kurtosis = skewness_and_kurtosis(values)
    options = []
    # Under normality, the two moments have the variances 6 / T and 24 / T.
    if abs(skewness) > _NOTABLE * math.sqrt(6 / values.size) and not model.skew:
        options.append("skew=True (--skew)")
    if kurtosis > _NOTABLE * math.sqrt(24 / values.size) and model.errors == "normal":
        options.append('t errors, errors="t" (--errors t)')
    if options:
        return f"Try {' and '.join(options)}."
    return "Look for outliers in the QQ plot. Your own density, an svjax.Observation, can have jumps."


def _finding(p_value: float, passed: str, failed: str, remedy: str) -> str:
    """Put one test of the residuals in words, with the `remedy` if it has failed."""
    if p_value < _SIGNIFICANT:
        return f"The predictive residuals {failed} (p = {p_value:.2g}). {remedy}"
    return f"The predictive residuals {passed} (p = {p_value:.2g})."


def describe_residuals(scores: np.ndarray, model: Model) -> list[str]:
    """Say in words what the predictive residuals [T] show of the model, and what to try.

    A report's readers may use Python or the command, so the advice gives both spellings of each option.
    """
    plain = residual_tests(scores, _TEST_LAGS)["p_value"]
    squared = residual_tests(scores**2, _TEST_LAGS)["p_value"]
    options = "volatility_x= (--volatility-x)"
    if not model.leverage and model.observation is None:
        options = f"leverage=True (--leverage) or {options}"
    lag_advice = "Try lags in the mean, with ar= (--ar)."
    size_advice = f"Try {options}, for patterns such as the time of day."
    return [
        _finding(
            plain["jarque_bera"], "are as normal as they should be", "are not normal", _shape_advice(scores, model)
        ),
        _finding(plain["ljung_box"], "show no autocorrelation", "are autocorrelated", lag_advice),
        _finding(squared["ljung_box"], "show no leftover volatility clustering", "still cluster in size", size_advice),
    ]
