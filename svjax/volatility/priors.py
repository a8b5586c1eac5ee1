"""Prior distributions of the parameters."""

import math
from collections.abc import Mapping
from importlib import import_module
from numbers import Real
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from svjax.errors import InputError
from svjax.messages import Option
from svjax.volatility.joint_normal import JointNormal, as_joint_normal
from svjax.volatility.params import DOMAINS, REAL_LINE
from svjax.volatility.prior_laws import Law, raised, recognise
from svjax.volatility.prior_numbers import (
    Number,
    as_number,
    greater,
    in_short,
    is_finite,
    is_traced,
    lesser,
    may_be_less,
    root,
)

#: A NumPyro distribution, or a number that fixes the parameter. Inside svjax a common distribution is a `Law`.
Prior = Any


def _numpyro() -> Any:
    """Import the helpers for NumPyro's distributions on demand, so that the presets needn't import NumPyro."""
    return import_module("svjax.volatility.distributions")


class Unsaved(NamedTuple):
    """The description and support of a saved prior that NumPyro's own classes can't rebuild."""

    description: str
    ends: tuple[float, ...]


def normal(mean: Number, sd: Number) -> Law:
    """Return the normal law with this mean and standard deviation."""
    return Law("Normal", (mean, sd))


def _correlation(a: float, b: float) -> Law:
    """Return the law of r when (r + 1) / 2 ~ Beta(a, b)."""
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
_VAGUE_SD = 1e4  # The width that proposals assume for an unbounded prior without a scale.


def is_fixed(prior: Prior) -> bool:
    """Say whether the prior is a number, which fixes its parameter."""
    return isinstance(prior, Real) or hasattr(prior, "dtype")


def support(prior: Prior) -> tuple[Number, Number]:
    """Return the lower and upper end of the support of a prior that isn't a number."""
    if isinstance(prior, Unsaved):
        return prior.ends[0], prior.ends[1]
    return prior.support() if isinstance(prior, Law) else _numpyro().support(prior)


def bounds(domain: tuple[Number, Number], prior: Prior) -> tuple[Number, Number]:
    """Return the interval that lies both in the parameter's domain and in its prior's support."""
    own = support(prior)
    return greater(domain[0], own[0]), lesser(domain[1], own[1])


def is_improper(prior: Prior) -> bool:
    """Say whether the prior is flat, without a normalising constant."""
    return not isinstance(prior, Law) and _numpyro().is_improper(prior)


def log_mass(name: str, domain: tuple[Number, Number], prior: Prior) -> Number:
    """Return the log of the prior's mass inside the parameter's domain."""
    if is_improper(prior):
        raise InputError(f"The prior of {name} is improper, so the model has no evidence.")
    least, greatest = support(prior)
    if isinstance(prior, Law) and not (may_be_less(least, domain[0]) or may_be_less(domain[1], greatest)):
        return 0.0
    with jax.ensure_compile_time_eval():
        return _numpyro().log_mass(name, as_numpyro(prior), *domain)


def as_density(prior: Prior) -> Prior:
    """Return a pytree that has the prior's `log_prob`, and refuse a prior that wasn't saved."""
    if isinstance(prior, Unsaved):
        raise InputError(f"The prior {prior.description} wasn't saved with this result. Sample again to use it.")
    return prior.density() if isinstance(prior, Law) else _numpyro().as_density(prior)


def as_numpyro(prior: Prior) -> Prior:
    """Return the prior, or a mapping of priors, in the form that users give."""
    if isinstance(prior, Mapping):
        return {name: as_numpyro(value) for name, value in prior.items()}
    return prior.distribution() if isinstance(prior, Law | JointNormal) else prior


def check_value(name: str, value: Any, domain: tuple[float, float] | None = None) -> float:
    """Return a value as a float, and refuse one that isn't a number strictly inside its domain.

    The `name` is that of a parameter, or of an argument such as `loading_sd`. By default it also gives the domain.
    """
    if is_traced(value):
        raise InputError(Option(name), " can't be traced. Give a number that is known outside jit, vmap and grad.")
    is_scalar_array = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"
    if isinstance(value, bool) or not (is_scalar_array or isinstance(value, Real)):
        raise InputError(Option(name), f" must be a number, not {value!r}.")
    number = float(value)
    lower, upper = domain or DOMAINS.get(name, REAL_LINE)
    if not lower < number < upper:
        raise InputError(Option(name, ...), f"{number:g} must lie strictly between {lower:g} and {upper:g}.")
    return number


def checked_number(name: str, value: Any, domain: tuple[float, float] | None = None) -> Number:
    """Return a number of a prior as `check_value` does, unless it is traced. Then only its shape can be checked."""
    if not is_traced(value):
        return check_value(name, value, domain)
    if np.ndim(value) or not hasattr(value, "dtype") or value.dtype.kind not in "iuf":
        raise InputError(Option(name), f" must be a single number, not {value!r}. Use jax.vmap for several.")
    return as_number(value)


def checked_prior(name: str, prior: Prior) -> Prior:
    """Return the prior in the form that svjax works with, and refuse one that can't be the named parameter's."""
    if is_fixed(prior):
        return checked_number(name, prior)
    if not isinstance(prior, Law | Unsaved):
        _numpyro().require_scalar_distribution(name, prior)
        prior = recognise(prior) or prior
    domain = DOMAINS.get(name, REAL_LINE)
    if not may_be_less(*bounds(domain, prior)):
        raise InputError(f"The prior of {name} has no mass in {domain}, where {name} must lie.")
    return prior


def _checked_coefficients(argument: str, prior: Prior) -> Prior:
    """Check the prior of a vector of coefficients: one for all, a mapping by name, or the mean's joint normal."""
    if isinstance(prior, Mapping):
        return {str(name): checked_prior(str(name), own) for name, own in prior.items()}
    if argument == "coefficients" and (joint := as_joint_normal(prior)):
        return joint
    return checked_prior(argument, prior)


def _member(name: str, default: Prior = None) -> Any:
    """Return the read-only attribute of `Priors` that gives one prior in the form that users give."""
    return property(
        lambda self: as_numpyro(self.internals.get(name, default)),
        doc=f"The prior of `{name}`: a NumPyro distribution, a fixed value, or None if it isn't set.",
    )


class Priors:
    """The priors of one series' parameters. Each is a NumPyro distribution, or a number that fixes the parameter.

    A distribution must be continuous and scalar. It is truncated to its parameter's domain, so a normal prior on phi is
    cut to (-1, 1). Whatever is left out keeps its default, which is the default of R's stochvol where that has one.
    Each argument except `sigma2` can be read back as an attribute, which is None where the default depends on the model
    or the data.

    For a hierarchical model, the distributions' numbers and the fixed values may be traced by `jit`, `vmap` or `grad`.
    Such priors work with `svjax.samplers`, and their values can't be checked.

    Args:
        mu: The prior of the mean of the log variance h. The default is N(0, sd 100).
        phi: The prior of h's persistence. The default is (phi + 1) / 2 ~ Beta(5, 1.5).
        sigma: The prior of the standard deviation of h's shocks. The default is HalfNormal(1).
        nu: The prior of the degrees of freedom of Student-t errors. The default is nu - 2 ~ Exponential(rate 0.1).
        rho: The prior of the leverage correlation. The default is (rho + 1) / 2 ~ Beta(4, 4).
        h0: The prior of h one step before the first date. The default is mu's prior, or N(0, sd 100) where mu has no
            distribution.
        coefficients: One prior for all of the mean's coefficients, a mapping from names to priors, or a
            MultivariateNormal of them all [K]: the constant, the lags, and then the regressors. The default is normal,
            and a hundred times wider than the data's scale.
        sigma2: A prior on sigma squared, in place of `sigma`.
        intercept: A prior on mu (1 - phi), in place of `mu`.
        skew: The prior of the errors' asymmetry. The default is N(0, sd 0.5).
        premium: The prior of the risk premium. The default is N(0, sd 10) with the volatility in the mean. With the
            variance, that standard deviation is divided by the root mean square of y.
        volatility_coefficients: One prior for all coefficients of `volatility_x`, or a mapping from their names. The
            default is normal, with a standard deviation of 2.5 divided by the regressor's.

    Examples:
        >>> import numpyro.distributions as dist
        >>> Priors(phi=0.99, sigma2=dist.InverseGamma(3.0, 1.5)).phi
        0.99
    """

    __slots__ = ("internals",)

    mu = _member("mu")
    phi = _member("phi")
    sigma = _member("sigma")
    nu = _member("nu")
    rho = _member("rho")
    h0 = _member("h0")
    coefficients = _member("coefficients")
    intercept = _member("intercept")
    skew = _member("skew", DEFAULT_SKEW)
    premium = _member("premium")
    volatility_coefficients = _member("volatility_coefficients")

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
        if h0 is None and not is_fixed(mu):
            h0 = mu
        level = {"mu": mu} if intercept is None else {"intercept": intercept}

        # This is not public. It holds each prior in svjax's internal form.
        self.internals: dict[str, Prior] = {}
        for name, prior in {**level, "phi": phi, "sigma": sigma, "nu": nu, "rho": rho, "h0": h0}.items():
            self.internals[name] = _DEFAULTS[name] if prior is None else checked_prior(name, prior)
        # The defaults of the rest are filled in when the model and the data are known.
        for name, prior in {"skew": skew, "premium": premium}.items():
            if prior is not None:
                self.internals[name] = checked_prior(name, prior)
        for name, prior in {"coefficients": coefficients, "volatility_coefficients": volatility_coefficients}.items():
            if prior is not None:
                self.internals[name] = _checked_coefficients(name, prior)

    @classmethod
    def _preset(cls, changes: dict[str, Prior], **preset: Prior) -> Self:
        """Return a preset with the user's changes. A change to sigma or mu also replaces its other form."""
        for pair in ({"sigma", "sigma2"}, {"mu", "intercept"}):
            if pair & changes.keys():
                preset = {name: prior for name, prior in preset.items() if name not in pair}
        return cls(**{**preset, **changes})

    @classmethod
    def default(cls, **changes: Prior) -> Self:
        """Return the default priors, as `Priors(...)` does.

        Args:
            **changes: Priors that replace single defaults, by the names that `Priors` takes.

        Returns:
            The `Priors`.
        """
        return cls(**changes)

    @classmethod
    def ksc(cls, **changes: Prior) -> Self:
        """Return the priors of Kim, Shephard and Chib (1998).

        They are mu ~ N(0, variance 10), (phi + 1) / 2 ~ Beta(20, 1.5) and sigma^2 ~ InverseGamma(2.5, 0.025).

        Args:
            **changes: Priors that replace single ones, by the names that `Priors` takes.

        Returns:
            The `Priors`, with the usual defaults for all other parameters.

        Examples:
            >>> Priors.ksc(phi=0.98).phi
            0.98
        """
        return cls._preset(
            changes,
            mu=normal(0.0, math.sqrt(10)),
            phi=_correlation(20.0, 1.5),
            sigma2=Law("InverseGamma", (2.5, 0.025)),
        )

    @classmethod
    def stan(cls, **changes: Prior) -> Self:
        """Return the priors of the stochastic volatility example in the Stan manual.

        They are mu ~ Cauchy(0, 10), phi ~ Uniform(-1, 1) and sigma ~ HalfCauchy(5).

        Args:
            **changes: Priors that replace single ones, by the names that `Priors` takes.

        Returns:
            The `Priors`, with the usual defaults for all other parameters.
        """
        return cls._preset(
            changes,
            mu=Law("Cauchy", (0.0, 10.0)),
            phi=Law("Uniform", (-1.0, 1.0)),
            sigma=Law("HalfCauchy", (5.0,)),
        )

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
        """Return the conjugate priors of Wozniak's Macroeconometrics lecture.

        The prior of sigma^2 is IG2(scale, df), which is InverseGamma(df / 2, scale / 2). Those of h0, phi and the
        intercept mu (1 - phi) are normal.

        Args:
            sigma2_scale: The scale of the prior of sigma^2.
            sigma2_df: The degrees of freedom of the prior of sigma^2.
            h0_var: The prior variance of h0, whose prior mean is zero.
            phi_mean: The mean of phi's prior, before it is truncated to (-1, 1).
            phi_var: The variance of phi's prior, before it is truncated.
            intercept_mean: The prior mean of the intercept.
            intercept_var: The prior variance of the intercept.
            **changes: Priors that replace single ones, by the names that `Priors` takes.

        Returns:
            The `Priors`, with the usual defaults for all other parameters.
        """
        positive = {
            "sigma2_scale": sigma2_scale,
            "sigma2_df": sigma2_df,
            "h0_var": h0_var,
            "phi_var": phi_var,
            "intercept_var": intercept_var,
        }
        for name, value in positive.items():
            if not may_be_less(0, checked_number(name, value)):
                raise InputError(f"{name} must be positive, not {value!r}.")
        return cls._preset(
            changes,
            sigma2=Law("InverseGamma", (sigma2_df / 2, sigma2_scale / 2)),
            h0=normal(0.0, root(h0_var)),
            phi=normal(checked_number("phi_mean", phi_mean), root(phi_var)),
            intercept=normal(checked_number("intercept_mean", intercept_mean), root(intercept_var)),
        )

    def __repr__(self) -> str:
        return f"Priors({', '.join(f'{name}={describe(prior)}' for name, prior in self.internals.items())})"


def _square_root(prior: Prior) -> Prior:
    """Return the prior of sigma that a prior of sigma squared implies."""
    if is_fixed(prior):
        return root(prior)
    if isinstance(prior, Law) and (law := raised(prior, 0.5)):
        return law
    return _numpyro().square_root(as_numpyro(prior))


def describe(prior: Prior) -> str:
    """Describe the prior, or a mapping of priors, in one line."""
    if isinstance(prior, Mapping):
        return "{" + ", ".join(f"{name!r}: {describe(value)}" for name, value in prior.items()) + "}"
    if isinstance(prior, Unsaved):
        return prior.description
    if isinstance(prior, Law | JointNormal):
        return str(prior)
    return in_short(prior) if is_fixed(prior) else _numpyro().describe(prior)


def normal_guess(prior: Prior) -> tuple[Number, Number]:
    """Return the mean and standard deviation of a normal law that resembles the prior, for proposals."""
    if isinstance(prior, Law) and prior.base_name in ("Normal", "Cauchy"):
        density = prior.density()
        return density.shift, abs(density.scale)
    if not isinstance(prior, Law) and (known := _numpyro().location_and_scale(prior)):
        return known
    lower, upper = support(prior)
    if is_finite(lower) and is_finite(upper):
        return (lower + upper) / 2, (upper - lower) / 2
    return 0.0, _VAGUE_SD


def quartiles(prior: Prior) -> tuple[Number, Number, Number]:
    """Return roughly the prior's lower quartile, median and upper quartile."""
    if is_fixed(prior):
        return prior, prior, prior
    as_density(prior)  # Refuses one that wasn't saved.
    with jax.ensure_compile_time_eval():
        return _numpyro().quartiles(as_numpyro(prior))
