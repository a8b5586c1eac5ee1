"""The verb `fit`."""

from typing import Any

from svjax.api.families import resolve
from svjax.data.containers import Numbers
from svjax.data.parameters import ParameterValues
from svjax.errors import announce
from svjax.volatility.base import ModelSpec


def fit(
    y: Numbers,
    model: ModelSpec | None = None,
    *,
    method: str = "exact",
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
    fixed: ParameterValues | None = None,
    start_at: ParameterValues | None = None,
    optimizer: Any = None,
    max_steps: int | None = None,
    particles: int | None = None,
    seed: int = 0,
    cov_type: str | None = None,
    offset: float | None = None,
    zeros: str = "auto",
) -> Any:
    """Estimate a stochastic volatility model by maximum likelihood, and return an `Estimate`.

    Args:
        y: Returns, as a list, array or Series. NaN is a missing value.
        model: By default the basic model.
        method: "exact" uses quadrature, "smle" a particle filter, "qmle" the Kalman filter on log y^2.
        x: Regressors of the mean, with a row for each date.
        volatility_x: Regressors of the log variance, likewise. A categorical column becomes dummies.
        fixed: Parameters to hold at given values, by name.
        start_at: Starting values, by name. The rest are found from the data.
        optimizer: An optax optimiser in place of L-BFGS. It works in coordinates whose unit is about
            one standard error, so `optax.adam(0.1)` is a sensible size.
        max_steps: The most steps to take: by default 200, or 2,000 for your own optimiser.
        particles: The number of particles for "smle". By default there are 1,000, or 4,000 if that
            leaves a Monte Carlo error above a tenth of a standard error.
        seed: The seed of the random numbers for "smle".
        cov_type: For "qmle": "sandwich" (the default), "hessian", "opg" or "sandwich-harvey".
        offset: For "qmle", the c in log(y^2 + c). By default there is none, and a zero counts as a
            thousandth of the typical square.
        zeros: Treat zero returns as "exact", "missing" or "rounded"; see `sample`.

    Examples:
        >>> import svjax
        >>> y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
        >>> svjax.fit(y).converged
        True
    """
    family, model = resolve(model)
    likelihood = family.require_likelihood()
    dataset, caveats = family.checked_data(y, model, x, volatility_x, zeros)
    announce(caveats)
    result = likelihood.estimate(
        dataset, caveats, method, fixed, start_at, optimizer, max_steps, particles, seed, cov_type, offset
    )
    announce(result.internals.caveats[len(caveats) :])
    return result
