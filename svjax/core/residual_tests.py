"""Tests that standardised residuals are independent, normal and of constant variance."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtr


def autocorrelations(values: np.ndarray, lags: int) -> np.ndarray:
    """The autocorrelations at lags 1 to `lags`."""
    centred = values - values.mean()
    return np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]) / (centred @ centred)


def residual_tests(residuals: np.ndarray, lags: int) -> pd.DataFrame:
    """Ljung-Box, Jarque-Bera, and the ratio of the last third's variance to the first's."""
    values = residuals[~np.isnan(residuals)]
    count, lags = len(values), min(lags, len(values) - 1)
    ljung_box = count * (count + 2) * np.sum(autocorrelations(values, lags) ** 2 / (count - np.arange(1, lags + 1)))
    standard = (values - values.mean()) / values.std()
    jarque_bera = count / 6 * (np.mean(standard**3) ** 2 + (np.mean(standard**4) - 3) ** 2 / 4)
    third = round(count / 3)
    ratio = np.sum(values[-third:] ** 2) / np.sum(values[:third] ** 2)
    rows = {
        "ljung_box": (ljung_box, chdtrc(lags, ljung_box)),
        "jarque_bera": (jarque_bera, chdtrc(2, jarque_bera)),
        "heteroskedasticity": (ratio, 2 * fdtr(third, third, min(ratio, 1 / ratio))),
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "p_value"])
