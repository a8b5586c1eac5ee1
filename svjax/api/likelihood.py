"""The verb `loglik`."""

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
    """Return the log-likelihood of y at the given parameters.

    Args:
        params: A value for each of the model's parameters, by name. Beside `h0`, an `h0_sd` makes
            the start normal with that standard deviation.
        method: "exact" is quadrature on a verified grid. "csir" and "sir" are particle filters.
            "qmle" is the quasi-likelihood of log y^2, which is on another scale.
        particles: For a particle filter. The default is 1,000.
        offset: For "qmle", the c in log(y^2 + c).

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
