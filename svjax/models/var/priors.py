"""The priors of a vector autoregression, as the user states them."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from svjax.errors import InputError
from svjax.messages import Option
from svjax.models.var.model import VAR
from svjax.volatility.prior_laws import Law
from svjax.volatility.prior_numbers import may_be_less
from svjax.volatility.priors import Prior, Priors, bounds, check_value, checked_number, checked_prior, is_fixed

POSITIVE = (0.0, math.inf)
#: The interval of each parameter that may be given a prior or a value.
DOMAINS = {
    "own_tightness": POSITIVE,
    "cross_tightness": POSITIVE,
    "impact_tightness": POSITIVE,
    "outlier_rate": (0.0, 1.0),
}
#: The default prior of both tightnesses of the Minnesota prior.
DEFAULT_TIGHTNESS = Law("Exponential", (25.0,))
# Each tightness, and the standard deviation that replaces it.
_REPLACED_BY = {"own_tightness": "lag_sd", "cross_tightness": "lag_sd", "impact_tightness": "impact_sd"}


def default_impact_tightness(model: VAR) -> Prior:
    """Return the default prior of `impact_tightness`: Chan's for a triangular B, Chan, Koop and Yu's for a free one."""
    return Law("Exponential", (1.0,)) if model.impact == "triangular" else 1.0


@dataclass(frozen=True, kw_only=True)
class VARPriors:
    """The priors of a `VAR`, for `svjax.sample(table, model, priors=...)`.

    Whatever is left out has a default that doesn't depend on the data's units. Below, `s[i]` is the standard deviation
    of the residuals of an AR(4) of series i. A tightness or a rate is a NumPyro distribution, or a number that fixes
    it. Each argument that ends in `_sd` gives plain normal priors with that standard deviation, in the data's units.

    Args:
        lag_sd: The standard deviation of each lag's coefficient. It replaces the Minnesota prior, in which lag l of
            series j in equation i has the variance `own_tightness / l^2` if j = i, and otherwise `cross_tightness
            s[i]^2 / (l s[j])^2`.
        own_tightness: The Minnesota prior's tightness for a series' own lags. The default is Exponential(rate 25).
        cross_tightness: The Minnesota prior's tightness for the other series' lags, with the same default.
        levels: The names of the series that are in levels, or True for all. The prior mean of their first own lag is 1
            instead of 0.
        constant_sd: The standard deviation of each constant. The default is 100 times the series' root mean square.
        slope_sd: The standard deviation of each coefficient of x. The default is `100 s[i]` divided by the regressor's
            standard deviation.
        impact_sd: The standard deviation of B's free entries, around the identity. It replaces the variance
            `impact_tightness s[i]^2 / s[j]^2` of a triangular B, and the law N(identity, impact_tightness) of `B[i, j]
            s[j]` for a free one.
        impact_tightness: The tightness of B's prior. The default is Exponential(rate 1) for a triangular B, and 1 for a
            free one.
        outlier_rate: The probability that a date is an outlier. The default is a beta law that expects one outlier in
            four years, and weighs as much as ten years of data. That is Beta(2.5, 37.5) for quarterly data and for data
            without dates.
        volatility: The `Priors` of each shock, in the data's units. The default is `Priors()`, but with mu or h0 `N(log
            s[i]^2, sd 10)`. Under a free B, mu and h0 are 0.

    Examples:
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
        for tightness, replacement in _REPLACED_BY.items():
            if getattr(self, replacement) is not None and getattr(self, tightness) is not None:
                raise InputError(
                    "Give ", Option(replacement), f" or {tightness}, not both: the first replaces the second."
                )
        if not isinstance(self.levels, bool):
            is_one_name = isinstance(self.levels, str) or not isinstance(self.levels, Iterable)
            object.__setattr__(self, "levels", tuple(map(str, [self.levels] if is_one_name else self.levels)))
        if not isinstance(self.volatility, Priors | None):
            raise InputError(f"volatility must be an svjax.Priors, such as Priors.ksc(), not {self.volatility!r}.")


def _checked(name: str, prior: Prior, domain: tuple[float, float]) -> Prior:
    """Return a prior or a fixed value of the named parameter, and refuse one that lies outside its `domain`."""
    if is_fixed(prior):
        return checked_number(name, prior, domain)
    prior = checked_prior(name, prior)
    if not may_be_less(*bounds(domain, prior)):
        raise InputError(f"The prior of {name} has no mass in {domain}, where {name} must lie.")
    return prior
