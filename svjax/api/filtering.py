"""The verb `filter`."""

import numpy as np
import pandas as pd

from svjax.core.bands import Spread, normal_spread
from svjax.core.laws import band
from svjax.data.containers import Numbers
from svjax.data.parameters import ParameterValues
from svjax.errors import announce, require_choice
from svjax.models.univariate import grid_filter
from svjax.models.univariate.estimators import qmle, smle
from svjax.models.univariate.estimators.checks import check_method_options, collapse_caveats, prepare_at, require_finite
from svjax.models.univariate.filtering import Filtering, filter_table, grid_filtering
from svjax.runtime.backend import computing
from svjax.volatility import Model


def filter(
    y: Numbers,
    params: ParameterValues,
    model: Model | None = None,
    *,
    method: str = "exact",
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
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
    observations, point, caveats = prepare_at(y, params, model, x, volatility_x, zeros)
    count, data = check_method_options(observations, method, particles, offset), observations.padded
    index, probabilities, effective = observations.y.index, np.array(list(band(level).values())), None
    real, shift = slice(len(index)), observations.shift(point)
    with computing("Filtering"):
        if method == "exact":
            exact = grid_filter.run_filter(point, data, len(index))
            require_finite(exact.log_densities.sum(), observations.model)
            announce(caveats := caveats + exact.caveats)
            return grid_filtering(exact, shift, level, index, caveats)
        if method == "qmle":
            *moments, log_densities = map(np.asarray, qmle.run_filter(point, data, offset)[0])
            pairs = moments[:2], moments[2:]
            spreads = [normal_spread(mean, var, shift, level) for mean, var in pairs]
        else:
            run = smle.run_filter(method, count, seed, data, point, probabilities)
            laws = run.predicted, run.filtered
            spreads = [Spread(law.mean[real], law.volatility[real], law.quantiles[real].T) for law in laws]
            log_densities, effective = run.log_densities, pd.Series(run.effective_particles[real], index)
            caveats += collapse_caveats(smle.collapses(run), index)
    require_finite(np.sum(log_densities), observations.model)
    announce(caveats)
    densities = pd.Series(log_densities[real], index, name="log_density")
    predicted, filtered = (filter_table(spread, shift, index) for spread in spreads)
    return Filtering(method, predicted, filtered, densities, effective, [caveat.message for caveat in caveats])
