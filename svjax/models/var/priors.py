"""The priors of a vector autoregression, as the user states them."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from svjax.errors import InputError
from svjax.models.var.model import VAR
from svjax.volatility.prior_laws import Law
from svjax.volatility.priors import Prior, Priors, bounds, check_value, checked_prior, is_fixed

POSITIVE = (0.0, math.inf)
#: The interval of each parameter that may be given a prior or a value.
DOMAINS = {
    "own_tightness": POSITIVE,
    "cross_tightness": POSITIVE,
    "impact_tightness": POSITIVE,
    "outlier_rate": (0.0, 1.0),
}
DEFAULT_TIGHTNESS = Law("Exponential", (25.0,))


def default_impact_tightness(model: VAR) -> Prior:
    """That of Chan's triangular model, or of Chan, Koop and Yu's free one."""
    return Law("Exponential", (1.0,)) if model.impact == "triangular" else 1.0


@dataclass(frozen=True, kw_only=True)
class VARPriors:
    """The priors of a `VAR`. Whatever is left out has a default that doesn't depend on the data's units.

    Below, s[i] is the standard deviation of the residuals of an AR(4) of series i. A tightness or a rate is a NumPyro
    distribution, or a number that fixes it. Each `_sd` gives plain normals in the data's units.

    Args:
        lag_sd: Replaces the Minnesota prior, in which lag l of series j in equation i has the variance
            own_tightness / l^2 if j = i, and else cross_tightness s[i]^2 / (l s[j])^2.
        own_tightness, cross_tightness: Default Exponential(rate 25).
        levels: The names of the series in levels, or True for all. Their first own lag has the mean 1, not 0.
        constant_sd: Default 100 times the root mean square of the series.
        slope_sd: That of the coefficients of x. Default 100 s[i] over the regressor's standard deviation.
        impact_sd: That of B's free entries, around the identity. It replaces the variance
            impact_tightness s[i]^2 / s[j]^2 of a triangular B, and the law N(identity, impact_tightness) of
            B[i, j] s[j] for a free one.
        impact_tightness: Default Exponential(rate 1) for a triangular B, and 1 for a free one.
        outlier_rate: Default a beta law of one outlier in four years, with ten years' weight: Beta(2.5, 37.5) for
            quarters, and for data without dates.
        volatility: The `Priors` of each shock, in the data's units. By default those of `Priors()`, but with mu or h0
            N(log s[i]^2, sd 10). Under a free B, these two are 0.

    >>> VARPriors(levels=["RATE"], own_tightness=0.04).levels
    ('RATE',)
    """

    lag_sd: float | None = None
    own_tightness: Prior = None
    cross_tightness: Prior = None
    levels: bool | Iterable[Hashable] = False
    constant_sd: float | None = None
    slope_sd: float | None = None
    impact_sd: float | None = None
    impact_tightness: Prior = None
    outlier_rate: Prior = None
    volatility: Priors | None = None

    def __post_init__(self) -> None:
        for name in ("lag_sd", "constant_sd", "slope_sd", "impact_sd"):
            if (sd := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_value(name, sd, POSITIVE))
        for name, domain in DOMAINS.items():
            if (prior := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checked(name, prior, domain))
        for sd, tightness in (("lag", "own"), ("lag", "cross"), ("impact", "impact")):
            if getattr(self, f"{sd}_sd") is not None and getattr(self, f"{tightness}_tightness") is not None:
                raise InputError(f"Give {sd}_sd or {tightness}_tightness, not both: the first replaces the second.")
        if not isinstance(self.levels, bool):
            one = isinstance(self.levels, str) or not isinstance(self.levels, Iterable)
            object.__setattr__(self, "levels", tuple(map(str, [self.levels] if one else self.levels)))
        if not isinstance(self.volatility, Priors | None):
            raise InputError(f"volatility must be an svjax.Priors, such as Priors.ksc(), not {self.volatility!r}.")


def _checked(name: str, prior: Prior, domain: tuple[float, float]) -> Prior:
    if is_fixed(prior):
        return check_value(name, prior, domain)
    lower, upper = bounds(domain, prior := checked_prior(name, prior))
    if not lower < upper:
        raise InputError(f"The prior of {name} has no mass in {domain}, where {name} must lie.")
    return prior
