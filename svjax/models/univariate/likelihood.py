"""The likelihood and the filters of one series, at parameters that the user gives."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from svjax.core.bands import Spread, normal_spread
from svjax.core.levels import band
from svjax.data.containers import Numbers
from svjax.data.observations import Observations
from svjax.data.parameters import ParameterValues
from svjax.errors import Caveat, ConvergenceWarning, announce, require_choice
from svjax.models.univariate import grid_filter
from svjax.models.univariate.estimators import grids, qmle, smle
from svjax.models.univariate.estimators.checks import (
    check_method_options,
    collapse_caveats,
    prepare_at,
    require_finite,
)
from svjax.models.univariate.filtering import Filtering, filter_table, grid_filtering
from svjax.runtime.backend import computing
from svjax.volatility import Model, Params

_METHODS = ("exact", "csir", "sir", "qmle")


class _Request(NamedTuple):
    """The checked arguments that `loglik` and `filter` share, with the warnings about them."""

    observations: Observations
    point: Params
    caveats: list[Caveat]
    particles: int

    @classmethod
    def of(
        cls,
        y: Numbers,
        params: ParameterValues,
        model: Model,
        method: str,
        x: Numbers | None,
        volatility_x: Numbers | None,
        particles: int | None,
        offset: float | None,
        zeros: str,
    ) -> "_Request":
        require_choice("method", method, _METHODS)
        observations, point, caveats = prepare_at(y, params, model, x, volatility_x, zeros)
        return cls(observations, point, caveats, check_method_options(observations, method, particles, offset))


def loglik(seed: int, **arguments: Any) -> float:
    """Return the log-likelihood. The arguments are those of `svjax.loglik`."""
    observations, point, caveats, particles = _Request.of(**arguments)
    method, data = arguments["method"], observations.padded
    with computing("Computing the likelihood"):
        if method == "exact":
            value, change, *_ = grids.verified_loglik(point, data)
            if not change <= grids.AGREEMENT:
                message = grids.GRID_CAVEAT + f" The value may be off by {change:.2g} or more."
                caveats.append(Caveat(ConvergenceWarning, message))
        elif method == "qmle":
            value = np.sum(np.asarray(qmle.run_filter(point, data, arguments["offset"])[0].log_densities))
        else:
            filtered = smle.run_filter(method, particles, seed, data, point)
            value = np.sum(filtered.log_densities)
            caveats += collapse_caveats(smle.collapsed(filtered), observations.y.index)
    value = require_finite(value, observations.model)
    announce(caveats)
    return value


def filter(level: float, seed: int, **arguments: Any) -> Filtering:
    """Return the predicted and the filtered volatility. The arguments are those of `svjax.filter`."""
    observations, point, caveats, particles = _Request.of(**arguments)
    method, data, index = arguments["method"], observations.padded, observations.y.index
    probabilities = np.array(list(band(level).values()))
    unpadded, shift = slice(len(index)), observations.shift(point)
    effective = None
    with computing("Filtering"):
        if method == "exact":
            exact = grid_filter.run_filter(point, data, len(index))
            require_finite(exact.log_densities.sum(), observations.model)
            caveats += exact.caveats
            announce(caveats)
            return grid_filtering(exact, shift, level, index, caveats)
        if method == "qmle":
            *moments, log_densities = map(np.asarray, qmle.run_filter(point, data, arguments["offset"])[0])
            spreads = [normal_spread(mean, var, shift, level) for mean, var in (moments[:2], moments[2:])]
        else:
            run = smle.run_filter(method, particles, seed, data, point, probabilities)
            spreads = [
                Spread(law.mean[unpadded], law.volatility[unpadded], law.quantiles[unpadded].T)
                for law in (run.predicted, run.filtered)
            ]
            log_densities = run.log_densities
            effective = pd.Series(run.effective_particles[unpadded], index)
            caveats += collapse_caveats(smle.collapsed(run), index)
    require_finite(np.sum(log_densities), observations.model)
    announce(caveats)
    densities = pd.Series(log_densities[unpadded], index, name="log_density")
    predicted, filtered = (filter_table(spread, shift, index) for spread in spreads)
    return Filtering(method, predicted, filtered, densities, effective, [caveat.message for caveat in caveats])
