"""Maximum likelihood from start to finish: the search, its verdict and the standard errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from svjax.data.observations import Observations
from svjax.data.parameters import ParameterValues, check_values
from svjax.errors import Caveat, InputError, require_choice, require_count
from svjax.messages import Option
from svjax.models.univariate.estimate import Estimate
from svjax.models.univariate.estimators import exact, qmle, smle
from svjax.models.univariate.estimators.checks import check_method_options, collapse_caveats
from svjax.models.univariate.estimators.driver import Search
from svjax.models.univariate.estimators.positions import params_at
from svjax.models.univariate.estimators.problem import EstimationProblem, EstimatorResult
from svjax.models.univariate.estimators.verdict import judge_maximum
from svjax.models.univariate.point_estimate import PointEstimate
from svjax.runtime.backend import computing
from svjax.volatility.params import flat_fields
from svjax.volatility.space import ParameterSpace, flat_space

METHODS = ("exact", "smle", "qmle")
_MAX_STEPS = 200
_MAX_STEPS_OF_USERS_OPTIMIZER = 2000


def _covariances(
    space: ParameterSpace, values: dict[str, float], fitted: EstimatorResult, determined: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Return each kind of covariance of the parameters, and their Monte Carlo errors, by the delta method."""
    places = [space.names.index(name) for name in space.free]
    slopes = np.array([space.intervals[name].slope(values[name]) for name in space.free])
    block = np.ix_(determined, determined)
    inverse = np.zeros_like(fitted.maximum.information)
    inverse[block] = np.linalg.inv(fitted.maximum.information[block])

    def natural(covariance: np.ndarray) -> np.ndarray:
        scale = np.where(determined, slopes, np.nan)
        full = np.zeros((len(space.names),) * 2)
        full[np.ix_(places, places)] = covariance * np.outer(scale, scale)
        return full

    simulation = fitted.simulation
    noise = None if simulation is None else np.sqrt(np.diag(natural(inverse @ simulation.score_covariance @ inverse)))
    return {name: natural(matrix) for name, matrix in (("hessian", inverse), *fitted.covariances)}, noise


def estimate(
    observations: Observations,
    caveats: Sequence[Caveat],
    method: str = "exact",
    fixed: ParameterValues | None = None,
    start_at: ParameterValues | None = None,
    optimizer: Any = None,
    max_steps: int | None = None,
    particles: int | None = None,
    seed: int = 0,
    cov_type: str | None = None,
    offset: float | None = None,
) -> Estimate:
    """Return the estimate for checked observations, and raise no warning. The options are those of `svjax.fit`."""
    require_choice("method", method, METHODS)
    check_method_options(observations, method, particles, offset)
    kinds = ("sandwich", "hessian", "opg", "sandwich-harvey") if method == "qmle" else ("hessian",)
    cov_type = kinds[0] if cov_type is None else cov_type
    require_choice("cov_type", cov_type, kinds)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer must be an optax optimiser, such as optax.adam(0.1), not {optimizer!r}.")
    if max_steps is None:
        max_steps = _MAX_STEPS if optimizer is None else _MAX_STEPS_OF_USERS_OPTIMIZER
    layout = observations.layout
    held = layout.fixed_by_observation | check_values({} if fixed is None else fixed, layout, "fixed")
    space = flat_space(layout, held)
    start = check_values({} if start_at is None else start_at, layout, "start_at")
    problem = EstimationProblem(
        space, observations.padded, start, Search(optimizer, require_count("max_steps", max_steps))
    )
    seed = require_count("seed", seed, least=0)

    with computing("Maximising the likelihood"):
        if method == "smle":
            fitted = smle.estimate(problem, particles, seed)
        else:
            fitted = exact.estimate(problem) if method == "exact" else qmle.estimate(problem, offset)
        if not np.isfinite(fitted.maximum.loglik):
            raise InputError(
                "The data are impossible at the start. Check ",
                Option("fixed", ...),
                " and ",
                Option("start_at", ...),
                " against the scale of y.",
            )
        point = params_at(space, fitted.maximum.position)
    values = {name: float(value) for name, value in layout.values(flat_fields(point), layout.names).items()}
    verdict = judge_maximum(fitted, space, values, observations.count)
    simulation = fitted.simulation
    collapse = [] if simulation is None else collapse_caveats(simulation.collapses, observations.y.index)
    found = verdict.caveats + collapse
    status = "the particle filter collapsed" if collapse and verdict.status == "converged" else verdict.status
    covariances, mc_error = _covariances(space, values, fitted, verdict.determined)
    internals = PointEstimate(observations, (*caveats, *found), values, covariances, mc_error, method == "qmle", offset)
    search_facts = fitted.maximum.loglik, status, tuple(held), cov_type, fitted.maximum.steps
    noise = (None, None) if simulation is None else (simulation.particles, simulation.loglik_error)
    return Estimate(internals, method, status == "converged", seed, (), *search_facts, *noise)


def forecast_fault(result: Estimate) -> str | None:
    """Return the reason why an estimate can't be trusted even for a one-step forecast, or None."""
    caveats = result.internals.filter.caveats if result.converged else result.internals.caveats
    return caveats[-1].message if caveats else None
