"""The covariance of the estimates, from the curvature at a maximum."""

from typing import Any, NamedTuple

import numpy as np

from svjax.models.univariate.estimators.maximum import Maximum
from svjax.models.univariate.estimators.problem import EstimatorResult
from svjax.runtime.flow import flow_of

#: The kinds of covariance of a quasi-likelihood's estimates. The first is the default.
QUASI_KINDS = ("sandwich", "hessian", "opg", "sandwich-harvey")


class Peak(NamedTuple):
    """The peak of a likelihood in the parameters that the data determine, with the others held where they are.

    Attributes:
        determined: Which free parameters [D] have a standard error. Without a peak, none has.
        distance: The length of Newton's step to the peak, in standard errors, or NaN without a peak.
        inverse: The inverse [D, D] of the curvature, along the maximum's scale.
    """

    determined: Any
    distance: Any
    inverse: Any


def find_peak(maximum: Maximum, determined: Any) -> Peak:
    """Return the peak of the quadratic that a search measured at its end, in the `determined` parameters [D]."""
    flow = flow_of(maximum.position)
    xp, scale = flow.xp, maximum.scale
    identity = np.eye(len(scale), dtype=scale.dtype)
    # Along the scale, holding a parameter confines the steps to those at right angles to its row.
    held = xp.where(determined[:, None], 0, scale / xp.linalg.norm(scale, axis=1, keepdims=True))
    barred = held.T @ flow.inverse(held @ held.T + xp.where(determined[None], identity, 0)) @ held
    allowed = identity - barred
    eigenvalues, directions = flow.eigh(allowed @ maximum.curvature @ allowed + barred)
    is_peak = (eigenvalues > 0).all() & xp.isfinite(maximum.loglik)
    root = xp.where(is_peak, allowed @ directions / xp.sqrt(xp.where(is_peak, eigenvalues, 1))[None], 0)
    distance = xp.where(is_peak, xp.linalg.norm(maximum.gradient @ root), np.nan)
    return Peak(determined & is_peak, distance, root @ root.T)


def _pseudo_inverse(matrix: Any) -> Any:
    """Return the pseudo-inverse of a symmetric matrix."""
    flow = flow_of(matrix)
    eigenvalues, directions = flow.eigh(matrix)
    counts = abs(eigenvalues) > np.finfo(matrix.dtype).eps * abs(eigenvalues).max(initial=0)
    return directions / flow.xp.where(counts, eigenvalues, np.inf)[None] @ directions.T


def covariances(fitted: EstimatorResult, peak: Peak, slopes: Any) -> tuple[dict[str, Any], Any]:
    """Return each kind of covariance [P, P] of the parameters by the delta method, and any Monte Carlo errors [P].

    The entries of a parameter that isn't determined mean nothing.

    Args:
        slopes: The derivatives [P, D] of the parameters in the position.
    """
    kinds = {"hessian": peak.inverse}
    if fitted.informations is not None:
        outer = fitted.informations["outer"]
        hessian, harvey = map(_pseudo_inverse, (fitted.maximum.curvature, fitted.informations["harvey"]))
        kinds["sandwich"] = hessian @ outer @ hessian
        kinds["opg"] = _pseudo_inverse(outer)
        kinds["sandwich-harvey"] = harvey @ outer @ harvey
    slopes = slopes @ fitted.maximum.scale
    natural = {name: slopes @ matrix @ slopes.T for name, matrix in kinds.items()}
    if fitted.simulation is None:
        return natural, None
    response = slopes @ peak.inverse
    return natural, abs((response @ fitted.simulation.score_covariance * response).sum(axis=1)) ** 0.5
