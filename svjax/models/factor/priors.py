"""The priors of the factor model."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from svjax.errors import InputError
from svjax.messages import Option
from svjax.models.factor.model import FactorModel
from svjax.volatility.priors import Priors, check_value, is_fixed, normal

#: The shape of the gamma law of a loading's variance. The smaller it is, the more loadings lie near zero.
SHRINKAGE_SHAPE = 0.1
#: The likelihood adds this share of each series' variance to its idiosyncratic variance. Without it the likelihood of
#: a pegged currency is unbounded, and a series that is nearly a factor leaves the others no numerical precision.
VARIANCE_FLOOR = 1e-8
_RELATIVE_MU = normal(-2.0, 4.0)  # The default prior of mu, less the log of the series' variance.
_CONSTANT_WIDTH = 10.0  # The default sd of a constant, in root mean squares of its series.


@dataclass(frozen=True, kw_only=True)
class FactorPriors:
    """The priors of a `FactorModel`, for `svjax.sample(table, model, priors=...)`.

    Whatever is left out has a default that scales with each series' standard deviation s.

    Args:
        loading_sd: The standard deviation of a zero-mean normal prior for each loading, in the data's units. By default
            the loadings are normal-gamma (Kastner 2019): N(0, s^2 tau), with tau ~ Gamma(0.1, rate 0.05 lambda) and one
            lambda ~ Exponential(1) for each series.
        constant_sd: The standard deviation of a zero-mean normal prior for each constant, in the data's units. The
            default is ten times the series' root mean square.
        idiosyncratic: The `Priors` of each series' own term, in the data's units. The default is `Priors()`, but with
            mu ~ N(log s^2 - 2, sd 4). Under a much wider prior, the log variance of a series that the factors can
            explain drifts down without limit.
        factors: The `Priors` of each factor, whose mu is 0. The default is `Priors()`.

    Examples:
        >>> FactorPriors(loading_sd=1, factors=Priors(phi=0.98)).loading_sd
        1.0
    """

    loading_sd: float | None = None
    constant_sd: float | None = None
    idiosyncratic: Priors | None = None
    factors: Priors | None = None

    def __post_init__(self) -> None:
        for name in ("loading_sd", "constant_sd"):
            if (sd := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_value(name, sd, (0.0, math.inf)))
        for name in ("idiosyncratic", "factors"):
            if (priors := getattr(self, name)) is not None:
                _check_term_priors(name, priors)
        if self.factors is not None and is_fixed(mu := self.factors.internals["mu"]) and check_value("mu", mu) != 0:
            raise InputError(f"factors fixes mu at {mu:g}, but it is 0: the loadings carry the scale. Leave it out.")


def _check_term_priors(name: str, priors: object) -> None:
    """Raise unless this field of `FactorPriors` is a `Priors` for parameters that the factor model has."""
    if not isinstance(priors, Priors):
        raise InputError(f"{name} must be an svjax.Priors, such as Priors(phi=0.98), not {priors!r}.")
    if "intercept" in priors.internals:
        raise InputError(f"{name} has a prior for intercept, which a factor model lacks. Give one for mu.")
    if "coefficients" in priors.internals:
        raise InputError(f"{name} has a prior for coefficients, which a factor model lacks. Use constant_sd.")


class ScaledPriors(NamedTuple):
    """The priors of a factor model, worked out for one table. The arrays are [m].

    Attributes:
        scale: Each series' standard deviation, which is taken around zero unless the model has a constant.
        shrinks: Whether the loadings have the normal-gamma prior.
        loading_sd: The standard deviation of a series' loadings, or under shrinkage of one whose tau is 1.
        constant_sd: The standard deviation of a series' constant.
        mu_origin: What mu is measured from: `idiosyncratic` has the prior of mu - mu_origin.
        idiosyncratic, factors: The priors of each series' own term, and of each factor.
    """

    scale: np.ndarray
    shrinks: bool
    loading_sd: np.ndarray
    constant_sd: np.ndarray
    mu_origin: np.ndarray
    idiosyncratic: Priors
    factors: Priors


def scaled_priors(model: FactorModel, priors: FactorPriors | None, y: np.ndarray) -> ScaledPriors:
    """Return the user's priors, completed by defaults on the scale of each column of y [T, m]."""
    if not isinstance(priors, FactorPriors | None):
        raise InputError(
            Option("priors"), f" must be an svjax.FactorPriors, such as FactorPriors(loading_sd=1), not {priors!r}."
        )
    priors = priors or FactorPriors()
    root_mean_square = np.sqrt(np.nanmean(y**2, axis=0))
    scale = np.nanstd(y, axis=0) if model.constant else root_mean_square
    ones = np.ones_like(scale)
    return ScaledPriors(
        scale=scale,
        shrinks=priors.loading_sd is None,
        loading_sd=scale if priors.loading_sd is None else priors.loading_sd * ones,
        constant_sd=_CONSTANT_WIDTH * root_mean_square if priors.constant_sd is None else priors.constant_sd * ones,
        mu_origin=2 * np.log(scale) if priors.idiosyncratic is None else np.zeros_like(scale),
        idiosyncratic=priors.idiosyncratic or Priors(mu=_RELATIVE_MU),
        factors=Priors(**(priors.factors or Priors()).internals | {"mu": 0.0}),
    )
