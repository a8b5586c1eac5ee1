"""`svjax.loglik`, which evaluates the likelihood at given parameters."""

from svjax.api.families import resolve
from svjax.data.containers import Numbers
from svjax.data.parameters import ParameterValues
from svjax.volatility.base import ModelSpec


def loglik(
    y: Numbers,
    params: ParameterValues,
    model: ModelSpec | None = None,
    *,
    method: str = "exact",
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
    particles: int | None = None,
    seed: int = 0,
    offset: float | None = None,
    zeros: str = "auto",
) -> float:
    """Return the log-likelihood of one series at the given parameters, with the log variances integrated out.

    Args:
        y: The returns [T], as a list, array or Series. NaN is a missing value.
        params: A value for each of the model's parameters, by name. If the model has a starting value `h0`, a further
            entry `h0_sd` makes that start normal with this standard deviation.
        model: A `Model`. By default it is the basic model.
        method: "exact" (the default) is quadrature on a grid whose accuracy is verified. "csir" and "sir" are particle
            filters, with continuous and ordinary resampling. "qmle" is the quasi-likelihood of log y^2, which can't be
            compared with the others.
        x: Regressors [T, K] of the mean.
        volatility_x: Regressors [T, J] of the log variance.
        particles: The number of particles of "csir" or "sir", by default 1,000.
        seed: The seed of a particle filter's random numbers, by default 0.
        offset: The c in log(y^2 + c) for "qmle", as in `fit`.
        zeros: How to treat returns of exactly zero, as in `sample`.

    Returns:
        The natural logarithm of the likelihood, summed over the dates.

    Examples:
        >>> round(loglik([0.5, -1.2, 0.1], {"mu": 0.0, "phi": 0.9, "sigma": 0.3}), 3)
        -3.743
    """
    family, model = resolve(model)
    return family.require_likelihood().loglik(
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
    )
