"""Tests that standardised residuals are independent, normal and of constant variance."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtr


def autocorrelations(values: np.ndarray, lags: int) -> np.ndarray:
    """Return the autocorrelations of a series [T] without gaps, at lags 1 to `lags`."""
    centred = values - values.mean()
    return np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]) / (centred @ centred)


def skewness_and_kurtosis(values: np.ndarray) -> tuple[float, float]:
    """Return the skewness and the excess kurtosis of a series [T] without gaps. Both are 0 for a normal law."""
    standard = (values - values.mean()) / values.std()
    return np.mean(standard**3), np.mean(standard**4) - 3


def residual_tests(residuals: np.ndarray, lags: int) -> pd.DataFrame:
    """Test standardised residuals [T], of which any NaN are left out.

    Returns:
        A `statistic` and a `p_value` for each of three tests: `ljung_box` of the autocorrelations up to `lags`,
        `jarque_bera` of normality, and `heteroskedasticity`, the ratio of the last third's variance to the first's.
    """
    values = residuals[~np.isnan(residuals)]
    count = len(values)
    lags = min(lags, count - 1)
    ljung_box = count * (count + 2) * np.sum(autocorrelations(values, lags) ** 2 / (count - np.arange(1, lags + 1)))
    skewness, kurtosis = skewness_and_kurtosis(values)
    jarque_bera = count / 6 * (skewness**2 + kurtosis**2 / 4)
    third = round(count / 3)
    ratio = np.sum(values[-third:] ** 2) / np.sum(values[:third] ** 2)
    rows = {
        "ljung_box": (ljung_box, chdtrc(lags, ljung_box)),
        "jarque_bera": (jarque_bera, chdtrc(2, jarque_bera)),
        "heteroskedasticity": (ratio, 2 * fdtr(third, third, min(ratio, 1 / ratio))),
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "p_value"])
