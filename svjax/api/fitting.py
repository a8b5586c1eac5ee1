"""The verb `fit`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from svjax.api.inputs import check_values, prepare
from svjax.api.likelihood_checks import check_method_options, collapse_doubts
from svjax.api.maxima import judge_maximum
from svjax.errors import InputError, require_choice, require_count
from svjax.estimators import exact, qmle, smle
from svjax.estimators.driver import Search
from svjax.estimators.fitted import Fitted, Problem
from svjax.estimators.positions import params_at
from svjax.model import Model
from svjax.model.params import to_values
from svjax.model.space import Space, flat_space
from svjax.results.doubts import Doubt, announce
from svjax.results.estimate import Estimate
from svjax.results.observations import Observations
from svjax.runtime.backend import precision
from svjax.runtime.progress import waiting

METHODS = ("exact", "smle", "qmle")
_MAX_STEPS, _MAX_STEPS_OF_USERS_OPTIMIZER = 200, 2000


def _covariances(
    space: Space, values: dict[str, float], fitted: Fitted, determined: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Each kind of covariance of the parameters, and their Monte Carlo errors, by the delta method."""
    places = [space.names.index(name) for name in space.free]
    slopes = np.array([space.intervals[name].slope(values[name]) for name in space.free])
    block = np.ix_(determined, determined)
    inverse = np.zeros_like(fitted.maximum.information)
    inverse[block] = np.linalg.inv(fitted.maximum.information[block])

    def natural(covariance: np.ndarray) -> np.ndarray:
        scale, full = np.where(determined, slopes, np.nan), np.zeros((len(space.names),) * 2)
        full[np.ix_(places, places)] = covariance * np.outer(scale, scale)
        return full

    simulation = fitted.simulation
    noise = None if simulation is None else np.sqrt(np.diag(natural(inverse @ simulation.score_covariance @ inverse)))
    return {name: natural(matrix) for name, matrix in (("hessian", inverse), *fitted.covariances)}, noise


def estimate(
    observations: Observations,
    doubts: Sequence[Doubt],
    method: str = "exact",
    fixed: Any = None,
    start_at: Any = None,
    optimizer: Any = None,
    max_steps: int | None = None,
    particles: int | None = None,
    seed: int = 0,
    cov_type: str | None = None,
    offset: float | None = None,
) -> Estimate:
    """`fit` for checked observations, which raises no warning."""
    require_choice("method", method, METHODS)
    check_method_options(observations, method, particles, offset)
    kinds = ("sandwich", "hessian", "opg", "sandwich-harvey") if method == "qmle" else ("hessian",)
    cov_type = kinds[0] if cov_type is None else cov_type
    require_choice("cov_type", cov_type, kinds)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer must be an optax optimiser, such as optax.adam(0.1), not {optimizer!r}.")
    if max_steps is None:
        max_steps = _MAX_STEPS if optimizer is None else _MAX_STEPS_OF_USERS_OPTIMIZER
    names = observations.model.parameters + observations.coefficient_names
    held = check_values({} if fixed is None else fixed, names, "fixed")
    space = flat_space(names, observations.coefficient_names, held)
    search = Search(optimizer, require_count("max_steps", max_steps))
    problem = Problem(
        space, observations.padded, check_values({} if start_at is None else start_at, names, "start_at"), search
    )
    seed = require_count("seed", seed, least=0)

    with precision(), waiting("Maximising the likelihood"):
        if method == "smle":
            fitted = smle.estimate(problem, particles, seed)
        else:
            fitted = exact.estimate(problem) if method == "exact" else qmle.estimate(problem, offset)
        if not np.isfinite(fitted.maximum.loglik):
            raise InputError("The data are impossible at the start. Check fixed= and start_at= against the scale of y.")
        point = params_at(space, fitted.maximum.position)
    values = {name: float(value) for name, value in to_values(point, names, space.coefficient_names).items()}
    verdict = judge_maximum(fitted, space, values, observations.count)
    simulation = fitted.simulation
    collapse = [] if simulation is None else collapse_doubts(simulation.collapses, observations.y.index)
    found = verdict.doubts + collapse
    status = "the particle filter collapsed" if collapse and verdict.status == "converged" else verdict.status
    covariances, mc_error = _covariances(space, values, fitted, verdict.determined)
    return Estimate(
        _observations=observations,
        _doubts=(*doubts, *found),
        method=method,
        converged=status == "converged",
        seed=seed,
        notes=(),
        loglik=fitted.maximum.loglik,
        status=status,
        fixed=tuple(held),
        cov_type=cov_type,
        steps=fitted.maximum.steps,
        particles=None if simulation is None else simulation.particles,
        loglik_error=None if simulation is None else simulation.loglik_error,
        offset=offset,
        _values=values,
        _covariances=covariances,
        _mc_error=mc_error,
    )


def fit(
    y: Any,
    model: Model | None = None,
    *,
    method: str = "exact",
    x: Any = None,
    fixed: Any = None,
    start_at: Any = None,
    optimizer: Any = None,
    max_steps: int | None = None,
    particles: int | None = None,
    seed: int = 0,
    cov_type: str | None = None,
    offset: float | None = None,
    zeros: str = "auto",
) -> Estimate:
    """Estimate a stochastic volatility model by maximum likelihood.

    Args:
        y: Returns, as a list, array or Series. NaN is a missing value.
        model: By default the basic model.
        method: "exact" uses quadrature, "smle" a particle filter, "qmle" the Kalman filter on log y^2.
        x: Regressors of the mean, with a row for each date.
        fixed: Parameters to hold at given values, by name.
        start_at: Starting values, by name. The rest are found from the data.
        optimizer: An optax optimiser in place of L-BFGS. It works in coordinates whose unit is about
            one standard error, so `optax.adam(0.1)` is a sensible size.
        max_steps: The most steps to take: by default 200, or 2,000 for your own optimiser.
        particles, seed: For "smle". By default there are 1,000 particles, or 4,000 if that
            leaves a Monte Carlo error above a tenth of a standard error.
        cov_type: For "qmle": "sandwich" (the default), "hessian", "opg" or "sandwich-harvey".
        offset: For "qmle", the c in log(y^2 + c). By default there is none, and a zero counts as a
            thousandth of the typical square.
        zeros: Treat zero returns as "exact", "missing" or "rounded"; see `sample`.

    >>> import svjax
    >>> y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
    >>> svjax.fit(y).converged
    True
    """
    observations, doubts = prepare(y, model, x, zeros)
    announce(doubts)
    result = estimate(
        observations, doubts, method, fixed, start_at, optimizer, max_steps, particles, seed, cov_type, offset
    )
    announce(result._doubts[len(doubts) :])
    return result
