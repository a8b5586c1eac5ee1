"""The verb `loglik`."""

import numpy as np

from svjax.data.containers import Numbers
from svjax.data.parameters import ParameterValues
from svjax.errors import Caveat, ConvergenceWarning, announce, require_choice
from svjax.models.univariate.estimators import grids, qmle, smle
from svjax.models.univariate.estimators.checks import check_method_options, collapse_caveats, prepare_at, require_finite
from svjax.models.univariate.estimators.grids import GRID_CAVEAT
from svjax.runtime.backend import computing
from svjax.volatility import Model


def loglik(
    y: Numbers,
    params: ParameterValues,
    model: Model | None = None,
    *,
    method: str = "exact",
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
    particles: int | None = None,
    seed: int = 0,
    offset: float | None = None,
    zeros: str = "auto",
) -> float:
    """The log-likelihood of y at the given parameters.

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
    require_choice("method", method, ("exact", "csir", "sir", "qmle"))
    observations, point, caveats = prepare_at(y, params, model, x, volatility_x, zeros)
    count, data = check_method_options(observations, method, particles, offset), observations.padded
    with computing("Computing the likelihood"):
        if method == "exact":
            value, change, _ = grids.verified_loglik(point, data)
            if not change <= grids.AGREEMENT:
                caveats.append(
                    Caveat(ConvergenceWarning, f"{GRID_CAVEAT} The value may be off by {change:.2g} or more.")
                )
        elif method == "qmle":
            value = np.sum(np.asarray(qmle.run_filter(point, data, offset)[0].log_densities))
        else:
            filtered = smle.run_filter(method, count, seed, data, point)
            value = np.sum(filtered.log_densities)
            caveats += collapse_caveats(smle.collapses(filtered), observations.y.index)
    value = require_finite(value, observations.model)
    announce(caveats)
    return value
