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
from svjax.messages import Message, Option
from svjax.models.univariate.estimators import grids, smle
from svjax.volatility import Model, Params
from svjax.volatility.layout import Layout
from svjax.volatility.spec import beyond_the_mixture

_PARTICLE_METHODS = ("csir", "sir", "smle")
_BYTES_PER_PARTICLE = 1000


def beyond_qmle(layout: Layout) -> str | None:
    """Return the name of a feature of the model that the quasi-likelihood lacks, if there is one."""
    model = layout.model
    if model.errors == "t":
        return "t errors"
    if model.leverage:
        return "leverage"
    if layout.coefficient_names:
        return "mean"
    return beyond_the_mixture(model)


def check_method_options(observations: Observations, method: str, particles: int | None, offset: float | None) -> int:
    """Refuse an option that the method would have to drop, and return the number of particles."""
    chosen = Option("method", method)
    if particles is not None and method not in _PARTICLE_METHODS:
        raise InputError(
            chosen, " uses no particles. Leave out ", Option("particles", ...), ", or choose a particle method."
        )
    if offset is not None and method != "qmle":
        raise InputError(chosen, " takes zeros as they are. Only ", Option("method", "qmle"), " has an offset.")
    if method == "qmle":
        if feature := beyond_qmle(observations.layout):
            raise InputError(chosen, " has no ", feature, ". Use ", Option("method", "exact"), ", which has.")
        require_finite_logs(observations.values, offset)
    count = require_count("particles", smle.DEFAULT_PARTICLES if particles is None else particles, least=2)
    require_memory(_BYTES_PER_PARTICLE * count, "This particle filter", "Use fewer particles")
    if method == "exact":
        grids.require_grid_memory(len(observations.y), grids.SIZES[1])
    return count


def collapse_caveats(collapsed: np.ndarray, index: pd.Index) -> list[Caveat]:
    """Return a warning if the particle filter collapsed on any date. The mask [T] of those follows the `index`."""
    dates = np.flatnonzero(collapsed)
    if not dates.size:
        return []
    counted = "1 date" if dates.size == 1 else f"{dates.size} dates"
    first = label(index, min(dates[0], len(index) - 1))
    message = Message(
        f"The particle filter collapsed onto one particle on {counted}, first at {first}, so its likelihood is too "
        "low. Use ",
        Option("method", "exact"),
        ".",
    )
    return [Caveat(ConvergenceWarning, message)]


def prepare_at(
    y: Numbers, params: ParameterValues, model: Model | None, x: Numbers | None, w: Numbers | None, zeros: str
) -> tuple[Observations, Params, list[Caveat]]:
    """Check a series and the parameters that it is to be filtered at, and return both with the data's warnings."""
    observations, caveats = prepare(y, model, x, zeros, estimating=False, volatility_x=w)
    return observations, as_params(params, observations.layout), caveats


def require_finite(loglik: float, model: Model) -> float:
    """Return the log-likelihood as a float, and refuse one that isn't finite."""
    if np.isnan(loglik) and model.observation is not None:
        raise InputError("The observation's log_density is NaN at these parameters, for some y and h.")
    if not np.isfinite(loglik):
        raise InputError("The data are impossible at these parameters. Check that mu suits the scale of y.")
    return float(loglik)
