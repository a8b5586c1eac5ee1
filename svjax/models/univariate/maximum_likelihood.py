"""Maximum likelihood from start to finish: the search, its verdict and the standard errors."""

from collections.abc import Sequence
from functools import wraps
from typing import Any

import numpy as np

from svjax.data.observations import Observations
from svjax.data.parameters import ParameterValues, check_values
from svjax.errors import Caveat, InputError, require_choice, require_count
from svjax.kernels._recurrence import is_associative
from svjax.messages import Option
from svjax.models.univariate.estimate import Estimate
from svjax.models.univariate.estimators import exact, qmle, smle
from svjax.models.univariate.estimators.checks import check_method_options, collapse_caveats
from svjax.models.univariate.estimators.problem import EstimationProblem, EstimatorResult, checked_steps
from svjax.models.univariate.estimators.uncertainty import QUASI_KINDS, covariances
from svjax.models.univariate.estimators.verdict import assess, in_words
from svjax.models.univariate.point_estimate import PointEstimate
from svjax.runtime.backend import computing
from svjax.runtime.flow import flow_of
from svjax.runtime.lanes import Call, Pending, lane_by_lane
from svjax.volatility.space import flat_space

METHODS = ("exact", "smle", "qmle")


def _search(method: str, optimizer: Any, particles: int | None, problem: EstimationProblem, own: Any) -> Any:
    """Run a method's estimator. `own` is its further array: the words of the seeds, or the offset."""

    def run(problem: EstimationProblem, own: Any) -> EstimatorResult:
        if method == "smle":
            return smle.estimate(problem, optimizer, particles, own)
        return exact.estimate(problem, optimizer) if method == "exact" else qmle.estimate(problem, optimizer, own)

    is_batch_on_cpu = flow_of(problem.data.y).is_traced and not is_associative()
    return (lane_by_lane(run) if is_batch_on_cpu else run)(problem, own)


def request(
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
) -> Pending:
    """Check the options of `svjax.fit`, and return the search with the function that makes an `Estimate` of it."""
    require_choice("method", method, METHODS)
    check_method_options(observations, method, particles, offset)
    kinds = QUASI_KINDS if method == "qmle" else ("hessian",)
    cov_type = kinds[0] if cov_type is None else cov_type
    require_choice("cov_type", cov_type, kinds)
    max_steps = checked_steps(optimizer, max_steps)
    layout = observations.layout
    held = layout.fixed_by_observation | check_values({} if fixed is None else fixed, layout, "fixed")
    space = flat_space(layout, held)
    start = check_values({} if start_at is None else start_at, layout, "start_at")
    seed = require_count("seed", seed, least=0)
    problem = EstimationProblem(space, observations.padded, start, np.int32(min(max_steps, np.iinfo(np.int32).max)))
    own = smle.seeds_of(seed) if method == "smle" else offset
    search = Call(_search, (method, optimizer, particles), (problem, own))

    def present(fitted: EstimatorResult | None) -> Estimate:
        """Judge and present a batch's result for this series, or with None that of a search on the host."""
        if fitted is None or fitted.grid_error:  # A batch has fewer sizes of grid than the host.
            fitted = search.alone()
        if not np.isfinite(fitted.maximum.loglik):
            raise InputError(
                "The data are impossible at the start. Check ",
                Option("fixed", ...),
                " and ",
                Option("start_at", ...),
                " against the scale of y.",
            )
        judged = assess(fitted, space, observations.count)
        status, found = in_words(judged, fitted, space, observations.count)
        matrices, mc_error = covariances(fitted, judged.peak, judged.slopes)
        is_free = np.array([name not in held for name in space.names])
        unknown = np.zeros(len(is_free))
        unknown[is_free] = np.where(judged.peak.determined, 0, np.nan)
        blanks = np.where(np.outer(is_free, is_free), np.add.outer(unknown, unknown), 0)
        matrices = {name: matrix + blanks for name, matrix in matrices.items()}
        noise: tuple[Any, Any] = None, None
        if (simulation := fitted.simulation) is not None:
            found += collapse_caveats(simulation.collapsed, observations.y.index)
            mc_error += unknown
            noise = int(simulation.particles), float(simulation.loglik_error)
        values = {name: float(value) for name, value in judged.values.items()}
        is_quasi = method == "qmle"
        internals = PointEstimate(observations, (*caveats, *found), values, matrices, mc_error, is_quasi, offset)
        search_facts = float(fitted.maximum.loglik), status, tuple(held), cov_type, int(fitted.maximum.steps)
        return Estimate(internals, method, status == "converged", seed, (), *search_facts, *noise)

    return Pending(search, present)


@wraps(request, assigned=())
def estimate(*arguments: Any, **options: Any) -> Estimate:
    """Return the estimate for checked observations and their caveats, with the options of `svjax.fit`. It is silent."""
    pending = request(*arguments, **options)
    with computing("Maximising the likelihood"):
        return pending.finish(None)


def forecast_fault(result: Estimate) -> str | None:
    """Return the reason why an estimate can't be trusted even for a one-step forecast, or None."""
    caveats = result.internals.filter.caveats if result.converged else result.internals.caveats
    return caveats[-1].message if caveats else None
