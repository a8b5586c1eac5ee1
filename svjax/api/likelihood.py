"""The verbs `loglik` and `filter`, which take the parameters as given."""

from typing import Any

import numpy as np
import pandas as pd

from svjax.api.inputs import as_params, prepare
from svjax.api.likelihood_checks import check_method_options, collapse_doubts
from svjax.errors import ConvergenceWarning, InputError, require_choice
from svjax.estimators import grid_filter, grids, qmle, smle
from svjax.model import Model, Params
from svjax.results.doubts import Doubt, announce
from svjax.results.filtering import GRID_DOUBT, Filtering, grid_doubts, grid_filtering
from svjax.results.laws import band, normal_volatility, volatility_table
from svjax.results.observations import Observations
from svjax.runtime.backend import precision
from svjax.runtime.progress import waiting


def _inputs(y: Any, params: Any, model: Model | None, x: Any, zeros: str) -> tuple[Observations, Params, list[Doubt]]:
    observations, doubts = prepare(y, model, x, zeros, estimating=False)
    return observations, as_params(params, observations.model, observations.regressors), doubts


def _require_finite(loglik: Any) -> float:
    if not np.isfinite(loglik):
        raise InputError("The data are impossible at these parameters. Check that mu suits the scale of y.")
    return float(loglik)


def loglik(
    y: Any,
    params: Any,
    model: Model | None = None,
    *,
    method: str = "exact",
    x: Any = None,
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
    observations, point, doubts = _inputs(y, params, model, x, zeros)
    count, data = check_method_options(observations, method, particles, offset), observations.padded
    with precision(), waiting("Computing the likelihood"):
        if method == "exact":
            value, change, _ = grids.verified_loglik(point, data)
            if not change <= grids.AGREEMENT:
                doubts.append(Doubt(ConvergenceWarning, f"{GRID_DOUBT} The value may be off by {change:.2g} or more."))
        elif method == "qmle":
            value = np.sum(np.asarray(qmle.run_filter(point, data.y, offset)[0].log_densities))
        else:
            filtered = smle.run_filter(method, count, seed, data, point)
            value, doubts = (
                np.sum(filtered.log_densities),
                doubts + collapse_doubts(smle.collapses(filtered), observations.y.index),
            )
    value = _require_finite(value)
    announce(doubts)
    return value


def filter(
    y: Any,
    params: Any,
    model: Model | None = None,
    *,
    method: str = "exact",
    x: Any = None,
    level: float = 0.95,
    particles: int | None = None,
    seed: int = 0,
    offset: float | None = None,
    zeros: str = "auto",
) -> Filtering:
    """Predicted and filtered volatility at the given parameters, with bands of probability `level`.

    The other arguments are those of `loglik`.
    """
    require_choice("method", method, ("exact", "csir", "sir", "qmle"))
    observations, point, doubts = _inputs(y, params, model, x, zeros)
    count, data = check_method_options(observations, method, particles, offset), observations.padded
    index, probabilities, effective = observations.y.index, np.array(list(band(level).values())), None
    real = slice(len(index))
    with precision(), waiting("Filtering"):
        if method == "exact":
            exact = grid_filter.run_filter(point, data, len(index))
            _require_finite(exact.log_densities.sum())
            announce(doubts := doubts + grid_doubts(exact))
            return grid_filtering(exact, level, index, [doubt.message for doubt in doubts])
        if method == "qmle":
            *moments, log_densities = map(np.asarray, qmle.run_filter(point, data.y, offset)[0])
            pairs = moments[:2], moments[2:]
            tables = [normal_volatility(mean, var, level, index).assign(h=mean[real]) for mean, var in pairs]
        else:
            run = smle.run_filter(method, count, seed, data, point, probabilities)
            tables = [
                volatility_table(law.volatility[real], law.quantiles[real].T, index).assign(h=law.mean[real])
                for law in (run.predicted, run.filtered)
            ]
            log_densities, effective = run.log_densities, pd.Series(run.effective_particles[real], index)
            doubts += collapse_doubts(smle.collapses(run), index)
    _require_finite(np.sum(log_densities))
    announce(doubts)
    densities = pd.Series(log_densities[real], index, name="log_density")
    return Filtering(method, tables[0], tables[1], densities, effective, [doubt.message for doubt in doubts])
