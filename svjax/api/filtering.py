"""`svjax.filter`, which filters the volatility at given parameters."""

from typing import Any

from svjax.api.families import resolve
from svjax.data.containers import Numbers
from svjax.data.parameters import ParameterValues
from svjax.volatility.base import ModelSpec


def filter(
    y: Numbers,
    params: ParameterValues,
    model: ModelSpec | None = None,
    *,
    method: str = "exact",
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
    level: float = 0.95,
    particles: int | None = None,
    seed: int = 0,
    offset: float | None = None,
    zeros: str = "auto",
) -> Any:
    """Filter the volatility of one series at the given parameters, so that no date uses later returns.

    Args:
        y: The returns [T], as a list, array or Series. NaN is a missing value.
        params: A value for each of the model's parameters, by name, as in `loglik`.
        model: A `Model`. By default it is the basic model.
        method: "exact" (the default) integrates over a grid of log variances. "csir" and "sir" are particle filters,
            with continuous and ordinary resampling. "qmle" is the Kalman filter on log y^2.
        x: Regressors [T, K] of the mean.
        volatility_x: Regressors [T, J] of the log variance.
        level: The probability of the central bands, by default 0.95.
        particles: The number of particles of "csir" or "sir", by default 1,000.
        seed: The seed of a particle filter's random numbers, by default 0.
        offset: The c in log(y^2 + c) for "qmle", as in `fit`.
        zeros: How to treat returns of exactly zero, as in `sample`.

    Returns:
        A `Filtering` with a row for each date. Its `predicted` volatility uses the returns before that date, and its
        `filtered` volatility uses that date's return too. Both are standard deviations in the units of y.

    Examples:
        >>> import svjax
        >>> y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
        >>> found = svjax.filter(y, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})
        >>> len(found.filtered), found.method
        (1000, 'exact')
    """
    family, model = resolve(model)
    return family.require_likelihood().filter(
        y=y,
        params=params,
        model=model,
        method=method,
        x=x,
        volatility_x=volatility_x,
        particles=particles,
        seed=seed,
        offset=offset,
        zeros=zeros,
        level=level,
    )
