"""The checks that `fit`, `loglik` and `filter` share."""

import numpy as np
import pandas as pd

from svjax.data.checks import prepare
from svjax.data.containers import Numbers
from svjax.data.observations import Observations
from svjax.data.parameters import ParameterValues, as_params
from svjax.data.zeros import require_finite_logs
from svjax.errors import Caveat, ConvergenceWarning, InputError, label, require_count
from svjax.limits import require_memory
from svjax.models.univariate.estimators import grids, smle
from svjax.volatility import Model, Params
from svjax.volatility.spec import beyond_the_mixture

_PARTICLE_METHODS = ("csir", "sir", "smle")


def check_method_options(observations: Observations, method: str, particles: int | None, offset: float | None) -> int:
    """Refuse an option that the method would have to drop, and return the number of particles."""
    model = observations.model
    if particles is not None and method not in _PARTICLE_METHODS:
        raise InputError(f'method="{method}" uses no particles. Leave out particles=, or choose a particle method.')
    if offset is not None and method != "qmle":
        raise InputError(f'method="{method}" takes zeros as they are. Only method="qmle" has an offset.')
    if method == "qmle":
        lacking = {
            "t errors": model.errors == "t",
            "leverage": model.leverage,
            "mean": observations.layout.coefficient_names,
        }
        if feature := next((name for name, used in lacking.items() if used), beyond_the_mixture(model)):
            raise InputError(f'method="qmle" has no {feature}. Use method="exact", which has.')
        require_finite_logs(observations.values, offset)
    count = require_count("particles", smle.DEFAULT_PARTICLES if particles is None else particles, least=2)
    require_memory(1000 * count, "This particle filter", "Use fewer particles")
    if method == "exact":
        grids.require_room(len(observations.y), grids.SIZES[1])
    return count


def collapse_caveats(dates: np.ndarray, index: pd.Index) -> list[Caveat]:
    """A warning if the particle filter collapsed on any dates."""
    if not dates.size:
        return []
    message = (
        f"The particle filter collapsed onto one particle on {dates.size} date{'s' * (dates.size > 1)}, first at "
        f'{label(index, min(dates[0], len(index) - 1))}, so its likelihood is too low. Use method="exact".'
    )
    return [Caveat(ConvergenceWarning, message)]


def prepare_at(
    y: Numbers, params: ParameterValues, model: Model | None, x: Numbers | None, w: Numbers | None, zeros: str
) -> tuple[Observations, Params, list[Caveat]]:
    """Check the data and the parameters that it is to be filtered at."""
    observations, caveats = prepare(y, model, x, zeros, estimating=False, volatility_x=w)
    return observations, as_params(params, observations.layout), caveats


def require_finite(loglik: float, model: Model) -> float:
    """Refuse a likelihood of zero."""
    if np.isnan(loglik) and model.observation is not None:
        raise InputError("The observation's log_density is NaN at these parameters, for some y and h.")
    if not np.isfinite(loglik):
        raise InputError("The data are impossible at these parameters. Check that mu suits the scale of y.")
    return float(loglik)
