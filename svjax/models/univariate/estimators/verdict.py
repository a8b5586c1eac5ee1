"""Judge whether an optimiser's end point can be trusted."""

from typing import NamedTuple

import numpy as np

from svjax.errors import BoundaryWarning, Caveat, ConvergenceWarning
from svjax.messages import Message, Option, Wording
from svjax.models.univariate.estimators.maximum import Maximum
from svjax.models.univariate.estimators.problem import EstimatorResult
from svjax.volatility.params import ABSURD_SIGMA
from svjax.volatility.space import ParameterSpace

_FEWEST_OBSERVATIONS = 150
_FAR_OUT = 9.0  # By how much the log of a parameter's distance to an end may be below that of its prior's median.
_LEAST_GAIN = 3.0  # Half the 5% point of a chi-squared with two degrees of freedom.
_LEAST_SIGMA = 1e-3
_LEAST_NU = 2.01
# Where a parameter has as good as reached an end of its domain, and what to do about it.
_EDGES = {
    "phi": (0.9999, Message("Try ", Option("dynamics", "random-walk"), ".")),
    "rho": (0.995, "The series may be too short to estimate leverage."),
    "nu": (100.0, Message("The errors look normal: try ", Option("errors", "normal"), ".")),
    "skew": (3.0, "The errors are as one-sided as this law can be."),
}


class MaximumVerdict(NamedTuple):
    """A fit's status in words, its warnings, and which free parameters [D] have a standard error."""

    status: str
    caveats: list[Caveat]
    determined: np.ndarray


def _is_flat(fitted: EstimatorResult, space: ParameterSpace, values: dict[str, float]) -> bool:
    """Tell whether the estimate of sigma can't be told from zero."""
    if "sigma" not in space.free:
        return False
    gain = fitted.maximum.loglik - fitted.flat_loglik
    return (space.level is not None and gain < _LEAST_GAIN) or values["sigma"] < _LEAST_SIGMA


def _boundaries(
    fitted: EstimatorResult, space: ParameterSpace, values: dict[str, float]
) -> tuple[list[str], list[Caveat]]:
    """Return the names of the parameters that a boundary leaves undetermined, and the warnings that say so."""
    names = []
    messages = []
    if _is_flat(fitted, space, values) and not fitted.maximum.exhausted:
        names += ["sigma", "phi", "rho"]
        messages.append(
            "sigma is on the boundary at 0, or can't be told from it: constant volatility fits about as well. "
            "The parameters of its dynamics aren't determined."
        )
    for name, (edge, remedy) in _EDGES.items():
        if name in space.free_among(*space.layout.built_in_names) and name not in names and abs(values[name]) > edge:
            names.append(name)
            messages.append(Message(f"{name} = {values[name]:.6g} is on the boundary. ", remedy))
    for name, (_, median, _) in space.own_quartiles.items():
        interval = space.intervals[name]
        if np.log(interval.slope(median) / max(interval.slope(values[name]), 1e-300)) > _FAR_OUT:
            names.append(name)
            messages.append(f"{name} = {values[name]:.6g} is on the boundary of its prior.")
    return names, [Caveat(BoundaryWarning, message) for message in messages]


def _doubts(space: ParameterSpace, values: dict[str, float], count: int) -> list[str]:
    """Return the reasons to distrust these estimates from `count` observations, however well the search went."""
    model = space.layout.model
    reasons = []
    if "nu" in space.free and model.errors == "t" and values["nu"] < _LEAST_NU:
        reasons.append("nu ran to 2, where the variance is infinite")
    if "sigma" in space.free and model.observation is None and values["sigma"] > ABSURD_SIGMA:
        reasons.append(f"sigma ran off to {values['sigma']:.3g}; look for zeros or errors in the data")
    if {"phi", "sigma"} <= set(space.free) and count < _FEWEST_OBSERVATIONS:
        too_few = f"{count} observations are too few to determine phi and sigma without priors; use "
        reasons.append(Message(too_few, Wording("svjax.sample", "svjax sample")))
    return reasons


def _distance_to_peak(maximum: Maximum, determined: np.ndarray) -> float:
    """Return Newton's step in the `determined` parameters as a length in standard errors, or NaN without a peak."""
    try:
        root = np.linalg.cholesky(maximum.information[np.ix_(determined, determined)])
        return float(np.linalg.norm(np.linalg.solve(root, maximum.gradient[determined])))
    except np.linalg.LinAlgError:
        return np.nan


def _describe_stop(maximum: Maximum, distance: float) -> str:
    """Say how the search came to end at this `distance` from the peak."""
    where = "at a point that is no peak" if np.isnan(distance) else f"{distance:.2g} standard errors from the peak"
    if not maximum.exhausted:
        return f"the optimiser stopped {where}"
    return Message(f"the optimiser used all its {maximum.steps} steps (", Option("max_steps"), f") and ended {where}")


def judge_maximum(
    fitted: EstimatorResult, space: ParameterSpace, values: dict[str, float], count: int
) -> MaximumVerdict:
    """Check a fit for boundaries, absurd values, a gradient that isn't zero, and a surface that isn't a peak.

    Args:
        values: The estimates by name, in their natural units.
        count: The number of observations.
    """
    on_boundary, caveats = _boundaries(fitted, space, values)
    reasons = [*fitted.faults, *_doubts(space, values, count)]
    determined = np.array([name not in on_boundary for name in space.free], bool)
    distance = _distance_to_peak(fitted.maximum, determined)
    if np.isnan(distance):
        determined[:] = False
    if not distance <= fitted.slack:
        reasons.append(_describe_stop(fitted.maximum, distance))
    if reasons:
        message = Message("The fit has not converged: ", Message("; ").join(reasons), ".")
        caveats.append(Caveat(ConvergenceWarning, message))
    # Normal errors are a proper model, so a large nu spoils no other estimate.
    if on_boundary and not (on_boundary[0] == "nu" and space.layout.model.errors == "t"):
        reasons.insert(0, f"{on_boundary[0]} is on the boundary")
    return MaximumVerdict("; ".join(reasons) or "converged", caveats, determined)
