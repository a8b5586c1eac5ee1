"""The simulated future of one series, or of a weighted sum of several, in arrays."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.core.forecasts.moments import Moments


class Future(NamedTuple):
    """Simulated paths, in the order in which a `Forecast` takes them.

    Attributes:
        h, y: The latent log variances and the returns [simulations, horizon].
        labels: The future dates.
        g: The whole log variances, which add the effect of any regressors to h.
        mean: The mean [horizon] of y.
        moments: The mean volatility and the variances of y.
    """

    h: np.ndarray
    y: np.ndarray
    labels: pd.Index
    g: np.ndarray
    mean: np.ndarray
    moments: Moments
