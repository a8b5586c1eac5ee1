"""A table with its priors, as the arrays that the factor samplers work with."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from svjax.errors import InputError
from svjax.models.factor.model import FactorModel
from svjax.models.factor.priors import VARIANCE_FLOOR, FactorPriors, scaled_priors
from svjax.runtime.programs import STATIC
from svjax.volatility.layout import Layout
from svjax.volatility.priors import as_density
from svjax.volatility.space import ParameterSpace, build_space, cast


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """The data and the priors. The k coefficients of a series are its r loadings, and then any constant.

    Attributes:
        factors: The number r of factors.
        shrinks: Whether the loadings have a normal-gamma prior.
        y: The table [m, T], NaN where missing.
        scale: Each series' standard deviation [m].
        free: Which coefficients [m, k] aren't held at zero.
        prior_sd: The coefficients' prior sds [m, k], which under shrinkage are those for tau = 1.
        mu_origin: The offset [m] that is subtracted from each series' mu before its prior applies.
        series, factor: The priors of the log variance of a series' own term, and of a factor's.
    """

    factors: int = field(metadata=STATIC)
    shrinks: bool = field(metadata=STATIC)
    y: Any
    scale: Any
    free: Any
    prior_sd: Any
    mu_origin: Any
    series: ParameterSpace
    factor: ParameterSpace

    @property
    def has_constant(self) -> bool:
        """Whether each series has a constant after its loadings."""
        return self.free.shape[1] > self.factors

    @property
    def floor(self) -> Any:
        """The small constant [m] that the likelihood adds to the variance of each series' own term."""
        return VARIANCE_FLOOR * self.scale**2


def _checked_table(y: Any, names: Sequence[str] | None) -> tuple[np.ndarray, list[str]]:
    """Return the table [T, m] as floats, with its series' names. Refuse one that no factor model can fit."""
    try:
        values = np.array(y, float)
    except (TypeError, ValueError):
        raise InputError("y must be a table of numbers, given outside jit: the start is fitted to it.") from None
    if values.ndim != 2 or values.shape[1] < 2:
        raise InputError(f"y must be [dates, series] with at least two series, not of shape {values.shape}.")
    labels = getattr(y, "columns", range(values.shape[1])) if names is None else names
    names = list(map(str, labels))
    for name, column in zip(names, values.T, strict=True):
        if np.isinf(column).any():
            raise InputError(f"The series {name} has infinite values. Mark missing ones as NaN.")
        if len(np.unique(column[~np.isnan(column)])) < 2:
            raise InputError(f"The series {name} is empty or constant. Leave it out.")
    return values, names


def build_problem(
    y: Any, model: FactorModel, priors: FactorPriors | None, names: Sequence[str] | None, density: Any = as_density
) -> Problem:
    """Check a table y [T, m] and pair it with its priors. `density` converts each prior to the sampler's form."""
    if not isinstance(model, FactorModel):
        raise InputError(f"model must be an svjax.FactorModel, such as FactorModel(2), not {model!r}.")
    y, names = _checked_table(y, names)
    scaled = scaled_priors(model, priors, y)
    free = model.free_loadings(names)
    prior_sd = np.column_stack([scaled.loading_sd] * model.factors)
    if model.constant:
        free = np.column_stack([free, np.ones(len(names), bool)])
        prior_sd = np.column_stack([prior_sd, scaled.constant_sd])
    layout = Layout(model.component)
    return Problem(
        factors=model.factors,
        shrinks=scaled.shrinks,
        y=y.T.copy(),
        scale=scaled.scale,
        free=free,
        prior_sd=prior_sd,
        mu_origin=scaled.mu_origin,
        series=cast(build_space(layout, scaled.idiosyncratic, None, density), float),
        factor=cast(build_space(layout, scaled.factors, None, density), float),
    )
