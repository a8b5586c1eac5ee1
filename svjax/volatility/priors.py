"""Prior distributions of the parameters."""

import math
from collections.abc import Mapping
from importlib import import_module
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from svjax.errors import InputError
from svjax.messages import Option
from svjax.volatility.joint_normal import JointNormal, as_joint_normal
from svjax.volatility.params import DOMAINS, REAL_LINE
from svjax.volatility.prior_laws import Law, raised, recognise

#: A NumPyro distribution, or a number that fixes the parameter. Inside svjax a common distribution is a `Law`.
Prior = Any


def _numpyro() -> Any:
    """The helpers for NumPyro's distributions, which the presets can do without."""
    return import_module("svjax.volatility.distributions")


class Unsaved(NamedTuple):
    """What a file keeps of a prior that NumPyro's own classes can't rebuild."""

    description: str
    ends: tuple[float, ...]


def normal(mean: float, sd: float) -> Law:
    """The normal law."""
    return Law("Normal", (mean, sd))


def _correlation(a: float, b: float) -> Law:
    """The law of r when (r + 1) / 2 ~ Beta(a, b)."""
    return Law("Beta", (a, b), shift=-1.0, stretch=2.0)


_DEFAULTS = {
    "mu": normal(0.0, 100.0),
    "phi": _correlation(5.0, 1.5),
    "sigma": Law("HalfNormal", (1.0,)),
    "nu": Law("Exponential", (0.1,), shift=2.0),
    "rho": _correlation(4.0, 4.0),
    "h0": normal(0.0, 100.0),
}
DEFAULT_SKEW = normal(0.0, 0.5)


def is_fixed(prior: Prior) -> bool:
    """Whether the prior is a number."""
    return isinstance(prior, Real) or hasattr(prior, "dtype")


def support(prior: Prior) -> tuple[float, float]:
    """The ends of a distribution's support."""
    if isinstance(prior, Unsaved):
        return prior.ends[0], prior.ends[1]
    return prior.support() if isinstance(prior, Law) else _numpyro().support(prior)


def bounds(domain: tuple[float, float], prior: Prior) -> tuple[float, float]:
    """The interval on which both the parameter and its prior live."""
    own = support(prior)
    return max(domain[0], own[0]), min(domain[1], own[1])


def log_mass(name: str, domain: tuple[float, float], prior: Prior) -> float:
    """The log of the prior's mass inside the parameter's domain."""
    uncut = isinstance(prior, Law) and bounds(domain, prior) == prior.support()
    return 0.0 if uncut else _numpyro().log_mass(name, as_numpyro(prior), *bounds(domain, prior))


def as_density(prior: Prior) -> Prior:
    """A pytree with the prior's `log_prob`."""
    if isinstance(prior, Unsaved):
        raise InputError(f"The prior {prior.description} wasn't saved with this result. Sample again to use it.")
    return prior.density() if isinstance(prior, Law) else _numpyro().without_checks(prior)


def as_numpyro(prior: Prior) -> Prior:
    """The prior, or a mapping of priors, in the form that users give."""
    if isinstance(prior, Mapping):
        return {name: as_numpyro(value) for name, value in prior.items()}
    return prior.distribution() if isinstance(prior, Law | JointNormal) else prior


def check_value(name: str, value: Any, domain: tuple[float, float] | None = None) -> float:
    """Return a value as a float, and refuse one that isn't a number strictly inside its domain.

    The `name` is that of a parameter, or of an argument such as `loading_sd`. By default it also gives the domain.
    """
    is_scalar_array = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"
    if isinstance(value, bool) or not (is_scalar_array or isinstance(value, Real)):
        raise InputError(Option(name), f" must be a number, not {value!r}.")
    number = float(value)
    lower, upper = domain or DOMAINS.get(name, REAL_LINE)
    if not lower < number < upper:
        raise InputError(Option(name, ...), f"{number:g} must lie strictly between {lower:g} and {upper:g}.")
    return number


def checked_prior(name: str, prior: Prior) -> Prior:
    """The prior in the form that svjax works with."""
    if is_fixed(prior):
        return check_value(name, prior)
    if not isinstance(prior, Law | Unsaved):
        _numpyro().require_scalar_distribution(name, prior)
        prior = recognise(prior) or prior
    lower, upper = bounds(domain := DOMAINS.get(name, REAL_LINE), prior)
    if not lower < upper:
        raise InputError(f"The prior of {name} has no mass in {domain}, where {name} must lie.")
    return prior


def _checked_coefficients(argument: str, prior: Prior) -> Prior:
    if isinstance(prior, Mapping):
        return {str(name): checked_prior(str(name), own) for name, own in prior.items()}
    if argument == "coefficients" and (joint := as_joint_normal(prior)):
        return joint
    return checked_prior(argument, prior)


def _member(name: str, default: Prior = None) -> Any:
    return property(lambda self: as_numpyro(self.internals.get(name, default)), doc=f"The prior of {name}.")


class Priors:
    """The priors. Each is a NumPyro distribution, or a number that fixes the parameter.

    A prior is cut to its parameter's domain, so a normal prior on phi is truncated to (-1, 1).
    Whatever is left out keeps its default, which is that of R's stochvol where it has one.

    Args:
        mu: Default N(0, sd 100).
        phi: Default (phi + 1) / 2 ~ Beta(5, 1.5).
        sigma: Default HalfNormal(1).
        nu: Default nu - 2 ~ Exponential(rate 0.1).
        rho: Default (rho + 1) / 2 ~ Beta(4, 4).
        h0: Default that of mu, or N(0, sd 100) where mu has no distribution.
        coefficients: One prior for all of the mean's coefficients, a mapping from names to priors, or a
            MultivariateNormal of them all: the constant, the lags, and then the regressors. Default normal, a
            hundred times wider than the data's scale.
        sigma2: A prior on sigma squared, in place of `sigma`.
        intercept: A prior on mu (1 - phi), in place of `mu`.
        skew: Default N(0, sd 0.5).
        premium: Default N(0, sd 10) for the volatility, and that over the root mean square of y for the variance.
        volatility_coefficients: One prior for all coefficients of `volatility_x`, or a mapping from their names.
            Default normal, with a standard deviation of 2.5 over the regressor's.

    >>> import numpyro.distributions as dist
    >>> Priors(phi=0.99, sigma2=dist.InverseGamma(3.0, 1.5)).phi
    0.99
    """

    __slots__ = ("internals",)
    mu, phi, sigma, nu, rho, h0 = map(_member, ("mu", "phi", "sigma", "nu", "rho", "h0"))
    coefficients, intercept = map(_member, ("coefficients", "intercept"))
    premium, volatility_coefficients = map(_member, ("premium", "volatility_coefficients"))
    skew = _member("skew", DEFAULT_SKEW)

    def __init__(
        self,
        *,
        mu: Prior = None,
        phi: Prior = None,
        sigma: Prior = None,
        nu: Prior = None,
        rho: Prior = None,
        h0: Prior = None,
        coefficients: Prior | Mapping[str, Prior] = None,
        sigma2: Prior = None,
        intercept: Prior = None,
        skew: Prior = None,
        premium: Prior = None,
        volatility_coefficients: Prior | Mapping[str, Prior] = None,
    ) -> None:
        if sigma is not None and sigma2 is not None:
            raise InputError("Give a prior for sigma or for sigma2, not for both.")
        if mu is not None and intercept is not None:
            raise InputError("Give a prior for mu or for intercept, not for both.")
        if sigma2 is not None:
            sigma = _square_root(checked_prior("sigma2", sigma2))
        level = {"mu": mu} if intercept is None else {"intercept": intercept}
        given = {**level, "phi": phi, "sigma": sigma, "nu": nu, "rho": rho}
        given["h0"] = mu if h0 is None and not is_fixed(mu) else h0
        fields = {name: _DEFAULTS[name] if p is None else checked_prior(name, p) for name, p in given.items()}
        fields |= {
            name: checked_prior(name, p) for name, p in {"skew": skew, "premium": premium}.items() if p is not None
        }
        vectors = {"coefficients": coefficients, "volatility_coefficients": volatility_coefficients}
        # No part of the API: each prior in the form that svjax works with.
        self.internals = fields | {name: _checked_coefficients(name, p) for name, p in vectors.items() if p is not None}

    @classmethod
    def _preset(cls, changes: dict[str, Prior], **preset: Prior) -> Self:
        for pair in ({"sigma", "sigma2"}, {"mu", "intercept"}):
            if pair & changes.keys():
                preset = {name: prior for name, prior in preset.items() if name not in pair}
        return cls(**{**preset, **changes})

    @classmethod
    def default(cls, **changes: Prior) -> Self:
        """The default priors, the same as `Priors(...)`."""
        return cls(**changes)

    @classmethod
    def ksc(cls, **changes: Prior) -> Self:
        """The priors of Kim, Shephard and Chib (1998). Keywords replace single priors."""
        mu, sigma2 = normal(0.0, math.sqrt(10)), Law("InverseGamma", (2.5, 0.025))
        return cls._preset(changes, mu=mu, phi=_correlation(20.0, 1.5), sigma2=sigma2)

    @classmethod
    def stan(cls, **changes: Prior) -> Self:
        """The priors of the Stan manual's example. Keywords replace single priors."""
        mu, phi, sigma = Law("Cauchy", (0.0, 10.0)), Law("Uniform", (-1.0, 1.0)), Law("HalfCauchy", (5.0,))
        return cls._preset(changes, mu=mu, phi=phi, sigma=sigma)

    @classmethod
    def lecture(
        cls,
        *,
        sigma2_scale: float = 0.1,
        sigma2_df: float = 3.0,
        h0_var: float = 4.0,
        phi_mean: float = 0.0,
        phi_var: float = 1.0,
        intercept_mean: float = 0.0,
        intercept_var: float = 1.0,
        **changes: Prior,
    ) -> Self:
        """The conjugate priors of Wozniak's Macroeconometrics lecture. Other keywords replace single priors.

        sigma^2 is IG2(sigma2_scale, sigma2_df), which is InverseGamma(df / 2, scale / 2). h0, the intercept and
        phi are normal with the given variances, and phi is truncated to (-1, 1).
        """
        sizes = {"sigma2_scale": sigma2_scale, "sigma2_df": sigma2_df, "h0_var": h0_var}
        for name, value in (sizes | {"phi_var": phi_var, "intercept_var": intercept_var}).items():
            if check_value(name, value) <= 0:
                raise InputError(f"{name} must be positive, not {value!r}.")
        return cls._preset(
            changes,
            sigma2=Law("InverseGamma", (sigma2_df / 2, sigma2_scale / 2)),
            h0=normal(0.0, math.sqrt(h0_var)),
            phi=normal(check_value("phi_mean", phi_mean), math.sqrt(phi_var)),
            intercept=normal(check_value("intercept_mean", intercept_mean), math.sqrt(intercept_var)),
        )

    def __repr__(self) -> str:
        return f"Priors({', '.join(f'{name}={describe(prior)}' for name, prior in self.internals.items())})"


def _square_root(prior: Prior) -> Prior:
    if is_fixed(prior):
        return math.sqrt(prior)
    return (isinstance(prior, Law) and raised(prior, 0.5)) or _numpyro().square_root(as_numpyro(prior))


def describe(prior: Prior) -> str:
    """The prior, or a mapping of priors, in one line."""
    if isinstance(prior, Mapping):
        return "{" + ", ".join(f"{name!r}: {describe(value)}" for name, value in prior.items()) + "}"
    if isinstance(prior, Unsaved):
        return prior.description
    if isinstance(prior, Law | JointNormal):
        return str(prior)
    return f"{prior:g}" if is_fixed(prior) else _numpyro().describe(prior)


def normal_guess(prior: Prior) -> tuple[float, float]:
    """The mean and standard deviation of a normal law that resembles the prior, for proposals."""
    if isinstance(prior, Law) and prior.family in ("Normal", "Cauchy"):
        return prior.density().shift, abs(prior.density().scale)
    if not isinstance(prior, Law) and (known := _numpyro().location_and_scale(prior)):
        return known
    lower, upper = support(prior)
    return ((lower + upper) / 2, (upper - lower) / 2) if math.isfinite(upper - lower) else (0.0, 1e4)


def quartiles(prior: Prior) -> tuple[float, float, float]:
    """Roughly the lower quartile, the median and the upper quartile."""
    if is_fixed(prior):
        return prior, prior, prior
    as_density(prior)  # Refuses one that wasn't saved.
    return _numpyro().quartiles(as_numpyro(prior))
