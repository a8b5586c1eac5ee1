"""Judge whether an optimiser's end point can be trusted."""

from typing import NamedTuple

import numpy as np

from svjax.errors import BoundaryWarning, Caveat, ConvergenceWarning
from svjax.models.univariate.estimators.fitted import Fitted
from svjax.volatility.params import ABSURD_SIGMA
from svjax.volatility.space import ParameterSpace

_FEWEST_OBSERVATIONS = 150
_FAR_OUT = 9.0  # In the log of the distance to an end, from the median of the prior.
_LEAST_GAIN = 3.0  # Half the 5% point of a chi-squared with two degrees of freedom.
# Where a parameter has as good as reached an end of its domain, and what to do about it.
_EDGES = {
    "phi": (0.9999, 'Try dynamics="random-walk".'),
    "rho": (0.995, "The series may be too short to estimate leverage."),
    "nu": (100.0, 'The errors look normal: try errors="normal".'),
    "skew": (3.0, "The errors are as one-sided as this law can be."),
}


class Verdict(NamedTuple):
    """The status, the warnings, and which free parameters have a standard error."""

    status: str
    caveats: list[Caveat]
    determined: np.ndarray


def judge_maximum(fitted: Fitted, space: ParameterSpace, values: dict[str, float], count: int) -> Verdict:
    """Check for boundaries, absurd values, a gradient that isn't zero, and a surface that isn't a peak."""
    maximum, free, reasons, caveats, edges = fitted.maximum, space.free, list(fitted.faults), [], []
    flat = "sigma" in free and space.level is not None and maximum.loglik - fitted.flat_loglik < _LEAST_GAIN
    flat = flat or ("sigma" in free and values["sigma"] < 1e-3)
    if flat and not maximum.exhausted:
        edges += ["sigma", "phi", "rho"]
        message = (
            "sigma is on the boundary at 0, or can't be told from it: constant volatility fits about as well. "
            "The parameters of its dynamics aren't determined."
        )
        caveats.append(Caveat(BoundaryWarning, message))
    for name, (edge, remedy) in _EDGES.items():
        if name in space.free_among(*space.layout.built_in_names) and name not in edges and abs(values[name]) > edge:
            edges.append(name)
            caveats.append(Caveat(BoundaryWarning, f"{name} = {values[name]:.6g} is on the boundary. {remedy}"))
    for name, (_, median, _) in space.own_quartiles.items():
        interval = space.intervals[name]
        if np.log(interval.slope(median) / max(interval.slope(values[name]), 1e-300)) > _FAR_OUT:
            edges.append(name)
            caveats.append(Caveat(BoundaryWarning, f"{name} = {values[name]:.6g} is on the boundary of its prior."))
    model = space.layout.model
    if "nu" in free and model.errors == "t" and values["nu"] < 2.01:
        reasons.append("nu ran to 2, where the variance is infinite")
    if "sigma" in free and model.observation is None and values["sigma"] > ABSURD_SIGMA:
        reasons.append(f"sigma ran off to {values['sigma']:.3g}; look for zeros or errors in the data")
    if {"phi", "sigma"} <= set(free) and count < _FEWEST_OBSERVATIONS:
        reasons.append(f"{count} observations are too few to determine phi and sigma without priors; use svjax.sample")

    determined = np.array([name not in edges for name in free], bool)
    information, gradient = maximum.information[np.ix_(determined, determined)], maximum.gradient[determined]
    try:
        distance = float(np.linalg.norm(np.linalg.solve(np.linalg.cholesky(information), gradient)))
    except np.linalg.LinAlgError:
        distance = np.nan
    if np.isnan(distance):
        determined[:] = False
    if not distance <= fitted.slack:
        where = "at a point that is no peak" if np.isnan(distance) else f"{distance:.2g} standard errors from the peak"
        ended = f"used all its {maximum.steps} steps (max_steps) and ended" if maximum.exhausted else "stopped"
        reasons.append(f"the optimiser {ended} {where}")
    if reasons:
        caveats.append(Caveat(ConvergenceWarning, f"The fit has not converged: {'; '.join(reasons)}."))
    # Normal errors are a proper model, so a large nu spoils no other estimate.
    on_edge = [f"{name} is on the boundary" for name in edges[:1] if name != "nu" or model.errors != "t"]
    return Verdict("; ".join(on_edge + reasons) or "converged", caveats, determined)
