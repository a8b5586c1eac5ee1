"""A table and its priors as the arrays that the sampler works with."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from svjax.models.var.equations import exogenous
from svjax.models.var.model import VAR
from svjax.models.var.priors import DOMAINS
from svjax.models.var.sampler.coefficients import MOST_TOGETHER
from svjax.models.var.sampler.gaps import Gaps, find_gaps
from svjax.models.var.sampler.scalars import ScalarPrior
from svjax.models.var.space import Normals, VARSpace
from svjax.volatility.layout import Layout
from svjax.volatility.prior_numbers import lesser
from svjax.volatility.priors import Prior, as_density, bounds, is_fixed
from svjax.volatility.space import Interval, ParameterSpace, build_space, cast
from svjax.volatility.special import library_of

# The share of the sweeps that use the form (reduced or structural) which is less useful under the given prior.
_MINOR_SHARE = 0.1
_STARTS = {"own_tightness": 0.1, "cross_tightness": 0.01, "impact_tightness": 0.5, "outlier_rate": 0.03}


class Inputs(NamedTuple):
    """What stays the same from sweep to sweep.

    Attributes:
        y: The series [lags + T, n], with a guess in each gap.
        others: The design's exogenous columns [T, K].
        active: One for the dates [T] that count, and zero for padding.
        gaps: Where the missing values are, or None if there are none.
        scale, floor, presample, coefficients, impact: The fields of the `VARSpace` that have these names.
        free, fixed: The prior or the fixed value of each tightness and of the outlier rate, by name.
        shares: The shares [2] of the sweeps that move in the reduced form, and in the structural form.
        shocks: The priors of the shocks' log variances, stacked.
        warmup: The number of sweeps in which the sampler tunes itself.
    """

    y: Array
    others: Array
    active: Array
    gaps: Gaps | None
    scale: Array
    floor: Array
    presample: tuple[Array, Array]
    coefficients: Normals
    impact: Normals
    free: dict[str, ScalarPrior]
    fixed: dict[str, Array]
    shares: Array
    shocks: ParameterSpace
    warmup: Any


def _scalar_prior(name: str, prior: Prior) -> ScalarPrior:
    """Return the prior of a tightness or a rate, with a start inside its support."""
    lower, upper = bounds(DOMAINS[name], prior)
    is_usual = (lower < _STARTS[name]) & (_STARTS[name] < upper)
    start = library_of(lower, upper).where(is_usual, _STARTS[name], lesser(2 * lower + 0.1, (lower + upper) / 2))
    return ScalarPrior(as_density(prior), Interval.between(lower, upper), start)


def _shares(prior: Normals) -> np.ndarray:
    """Return the shares of the sweeps that move in the reduced form and in the structural form, for this prior.

    Under the Minnesota prior a large VAR needs both forms. Plain normals are seldom tight enough for that.
    """
    if not prior.groups:
        return np.array([_MINOR_SHARE, 1])
    return np.array([1, 1 if prior.mean.size > MOST_TOGETHER else _MINOR_SHARE])


def _interpolated(column: np.ndarray) -> np.ndarray:
    """Return a series with its missing values interpolated linearly."""
    known = np.flatnonzero(~np.isnan(column))
    return np.interp(np.arange(column.size), known, column[known])


def build_inputs(
    model: VAR, space: VARSpace, y: np.ndarray, x: np.ndarray | None, warmup: int, dtype: DTypeLike, padding: int = 0
) -> Inputs:
    """Return the inputs for the series y [lags + T, n] and the regressors x [T, K], with `padding` dates added."""
    length = len(y) - model.lags
    extra_rows = (0, padding), (0, 0)
    spaces = [cast(build_space(Layout(model.component), priors, None), dtype) for priors in space.volatility]
    numbers = {
        "y": np.pad(np.apply_along_axis(_interpolated, 0, y), extra_rows),
        "others": np.pad(exogenous(model, length, x), extra_rows),
        "active": np.arange(length + padding) < length,
        "shares": _shares(space.coefficients),
        "free": {name: _scalar_prior(name, prior) for name, prior in space.scalars.items() if not is_fixed(prior)},
        "fixed": {name: prior for name, prior in space.scalars.items() if is_fixed(prior)},
    }
    numbers |= {name: getattr(space, name) for name in ("scale", "floor", "presample", "coefficients", "impact")}
    shocks = jax.tree.map(lambda *leaves: library_of(*leaves).stack(leaves), *spaces)
    gaps = find_gaps(np.isnan(y), model.lags)
    return Inputs(**cast(numbers, dtype), gaps=gaps, shocks=shocks, warmup=np.int32(warmup))
