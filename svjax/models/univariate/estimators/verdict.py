"""Judge whether an optimiser's end point can be trusted: first in flags, which may be traced, and then in words."""

import math
from typing import Any, NamedTuple

import numpy as np

from svjax.errors import BoundaryWarning, Caveat, ConvergenceWarning
from svjax.messages import Message, Option, Wording
from svjax.models.univariate.estimators.maximum import Maximum
from svjax.models.univariate.estimators.problem import EstimatorResult
from svjax.models.univariate.estimators.uncertainty import Peak, find_peak
from svjax.runtime.flow import flow_of
from svjax.volatility.params import ABSURD_SIGMA, flat_fields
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
_OF_DYNAMICS = ("sigma", "phi", "rho")  # Under constant volatility, nothing determines these.


class Assessment(NamedTuple):
    """A fit of a `Model`, judged.

    Attributes:
        values: All parameters by name, in their natural units.
        slopes: Their derivatives [P, D] in the position.
        is_flat: Whether the estimate of sigma can't be told from zero.
        edges: Whether a parameter has otherwise reached an end of its domain, by name.
        doubts: Whether each reason to distrust the fit holds, by name. It has converged if none does.
    """

    values: dict[str, Any]
    slopes: Any
    is_flat: Any
    edges: dict[str, Any]
    peak: Peak
    doubts: dict[str, Any]


def _is_flat(fitted: EstimatorResult, space: ParameterSpace, values: dict[str, Any]) -> Any:
    """Tell whether a search that ran its course found no sign that sigma is above zero."""
    if "sigma" not in space.free:
        return np.False_
    gains_little = (fitted.maximum.loglik - fitted.flat_loglik < _LEAST_GAIN) & (space.level is not None)
    return (gains_little | (values["sigma"] < _LEAST_SIGMA)) & ~fitted.maximum.exhausted


def _edges(space: ParameterSpace, values: dict[str, Any], is_flat: Any) -> dict[str, Any]:
    """Return whether each parameter that has an edge is beyond it, unless constant volatility accounts for that."""
    edges = {}
    for name, (edge, _) in _EDGES.items():
        if name in space.free_among(*space.layout.built_in_names):
            edges[name] = (abs(values[name]) > edge) & ~(is_flat & (name in _OF_DYNAMICS))
    for name, (_, median, _) in space.own_quartiles.items():
        if not (interval := space.intervals[name]).is_real_line:
            edges[name] = interval.slope(values[name]) < interval.slope(median) * math.exp(-_FAR_OUT)
    return edges


def _spoiling(space: ParameterSpace, edges: dict[str, Any]) -> dict[str, Any]:
    """Return the `edges` that spoil a fit. Normal errors are a proper model, so a large nu spoils no other estimate."""
    return {name: reached for name, reached in edges.items() if (name, space.layout.model.errors) != ("nu", "t")}


def search_doubts(fitted: EstimatorResult, peak: Peak) -> dict[str, Any]:
    """Return whether each reason to distrust the search of any model holds, by name."""
    xp = flow_of(fitted.maximum.position).xp
    possible = xp.isfinite(fitted.maximum.loglik)
    doubts = {"impossible": ~possible, "no_peak": ~(peak.distance <= fitted.slack)}
    if fitted.grid_error is not None:
        doubts["coarse_grid"] = possible & (fitted.grid_error != 0)
    if fitted.simulation is not None:
        doubts["collapsed"] = fitted.simulation.collapsed.any()
    return doubts


def assess(fitted: EstimatorResult, space: ParameterSpace, count: Any) -> Assessment:
    """Check a fit to `count` observations for boundaries, absurd values, and an end that isn't at a peak."""
    position, model = fitted.maximum.position, space.layout.model
    xp = flow_of(position).xp
    values = space.layout.values(flat_fields(fitted.params), space.names)
    slopes = xp.array([space.intervals[name].slope(values[name]) for name in space.free], position.dtype)
    places = np.array([[name == free for free in space.free] for name in space.names], bool)
    is_flat = _is_flat(fitted, space, values)
    edges = _edges(space, values, is_flat)
    on_boundary = [edges.get(name, False) | (is_flat & (name in _OF_DYNAMICS)) for name in space.free]
    peak = find_peak(fitted.maximum, ~xp.array(on_boundary, bool))
    doubts = search_doubts(fitted, peak)
    doubts["boundary"] = xp.array([is_flat, *_spoiling(space, edges).values()]).any()
    if "nu" in space.free and model.errors == "t":
        doubts["absurd_nu"] = values["nu"] < _LEAST_NU
    if "sigma" in space.free and model.observation is None:
        doubts["absurd_sigma"] = values["sigma"] > ABSURD_SIGMA
    if {"phi", "sigma"} <= set(space.free):
        doubts["too_short"] = count < _FEWEST_OBSERVATIONS
    return Assessment(values, xp.where(places, slopes[None], 0), is_flat, edges, peak, doubts)


def _boundary_caveats(judged: Assessment, space: ParameterSpace) -> list[Caveat]:
    """Return a warning for each boundary that leaves some parameters undetermined."""
    messages = []
    if judged.is_flat:
        messages.append(
            "sigma is on the boundary at 0, or can't be told from it: constant volatility fits about as well. "
            "The parameters of its dynamics aren't determined."
        )
    for name in filter(judged.edges.get, judged.edges):
        where = f"{name} = {judged.values[name]:.6g} is on the boundary"
        is_own = name in space.own_quartiles
        messages.append(f"{where} of its prior." if is_own else Message(f"{where}. ", _EDGES[name][1]))
    return [Caveat(BoundaryWarning, message) for message in messages]


def _describe_stop(maximum: Maximum, distance: float) -> str:
    """Say how the search came to end at this `distance` from the peak."""
    where = "at a point that is no peak" if np.isnan(distance) else f"{distance:.2g} standard errors from the peak"
    if not maximum.exhausted:
        return f"the optimiser stopped {where}"
    return Message(f"the optimiser used all its {maximum.steps} steps (", Option("max_steps"), f") and ended {where}")


def _reasons(judged: Assessment, fitted: EstimatorResult, count: int) -> list[str]:
    """Return the doubts in words, but for those that have a warning of their own."""
    doubts, reasons = judged.doubts, []
    if doubts.get("coarse_grid"):
        reasons.append(f"a finer grid moves the log-likelihood by {fitted.grid_error:.2g}")
    if doubts.get("absurd_nu"):
        reasons.append("nu ran to 2, where the variance is infinite")
    if doubts.get("absurd_sigma"):
        reasons.append(f"sigma ran off to {judged.values['sigma']:.3g}; look for zeros or errors in the data")
    if doubts.get("too_short"):
        too_few = f"{count} observations are too few to determine phi and sigma without priors; use "
        reasons.append(Message(too_few, Wording("svjax.sample", "svjax sample")))
    if doubts["no_peak"]:
        reasons.append(_describe_stop(fitted.maximum, judged.peak.distance))
    return reasons


def in_words(
    judged: Assessment, fitted: EstimatorResult, space: ParameterSpace, count: int
) -> tuple[str, list[Caveat]]:
    """Return a fit's status, which is "converged" or else the reasons why not, and its warnings."""
    caveats, reasons = _boundary_caveats(judged, space), _reasons(judged, fitted, count)
    if reasons:
        message = Message("The fit has not converged: ", Message("; ").join(reasons), ".")
        caveats.append(Caveat(ConvergenceWarning, message))
    if judged.doubts["boundary"]:
        name = "sigma" if judged.is_flat else next(filter(judged.edges.get, _spoiling(space, judged.edges)))
        reasons.insert(0, f"{name} is on the boundary")
    if judged.doubts.get("collapsed") and not reasons:
        reasons.append("the particle filter collapsed")
    return "; ".join(reasons) or "converged", caveats
