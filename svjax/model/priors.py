"""Prior distributions of the parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from svjax.errors import InputError
from svjax.model.params import DOMAINS, REAL_LINE

#: A NumPyro distribution, or a number that fixes the parameter.
Prior = Any


def _correlation(a: float, b: float) -> Prior:
    """The law of r when (r + 1) / 2 ~ Beta(a, b)."""
    stretch = transforms.AffineTransform(-1.0, 2.0, domain=constraints.unit_interval)
    return dist.TransformedDistribution(dist.Beta(a, b), stretch)


def _default(name: str) -> Prior:
    match name:
        case "phi":
            return _correlation(5.0, 1.5)
        case "sigma":
            return dist.HalfNormal(1.0)
        case "nu":
            shift = transforms.AffineTransform(2.0, 1.0, domain=constraints.positive)
            return dist.TransformedDistribution(dist.Exponential(0.1), shift)
        case "rho":
            return _correlation(4.0, 4.0)
    return dist.Normal(0.0, 100.0)


def is_fixed(prior: Prior) -> bool:
    """Whether the prior is a number."""
    return not isinstance(prior, dist.Distribution)


def _range(distribution: Prior) -> tuple[float, float]:
    if isinstance(distribution, dist.TransformedDistribution):
        # NumPyro reports the last transform's codomain, which forgets the base's bounds.
        ends = _range(distribution.base_dist)
        for transform in distribution.transforms:
            if isinstance(transform, transforms.AffineTransform):
                ends = tuple(float(transform.loc) + float(transform.scale) * end for end in ends)  # type: ignore[assignment]
            elif isinstance(transform, transforms.PowerTransform):
                with np.errstate(divide="ignore"):
                    ends = tuple(np.maximum(ends, 0.0) ** float(transform.exponent))
            else:
                break
        else:
            return float(min(ends)), float(max(ends))
    support = distribution.support
    return float(getattr(support, "lower_bound", -math.inf)), float(getattr(support, "upper_bound", math.inf))


def bounds(name: str, prior: Prior) -> tuple[float, float]:
    """The interval on which both the parameter and its prior live."""
    domain, own = DOMAINS.get(name, REAL_LINE), _range(prior)
    return max(domain[0], own[0]), min(domain[1], own[1])


def check_value(name: str, value: Any) -> float:
    """Refuse a parameter value that isn't a number inside its domain."""
    number = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"
    if isinstance(value, bool) or not (number or isinstance(value, Real)):
        raise InputError(f"{name} must be a number, not {value!r}.")
    lower, upper = DOMAINS.get(name, REAL_LINE)
    if not lower < float(value) < upper:
        raise InputError(f"{name}={float(value):g} must lie strictly between {lower:g} and {upper:g}.")
    return float(value)


def _checked(name: str, prior: Prior) -> Prior:
    if is_fixed(prior):
        if not isinstance(prior, Real) and not hasattr(prior, "dtype"):
            raise InputError(f"The prior of {name} must be a NumPyro distribution or a number, not {prior!r}.")
        return check_value(name, prior)
    if prior.shape() != () or prior.is_discrete:
        raise InputError(f"The prior of {name} must be a continuous distribution of one number.")
    lower, upper = bounds(name, prior)
    if not lower < upper:
        raise InputError(f"The prior of {name} has no mass in {DOMAINS[name]}, where {name} must lie.")
    return prior


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Priors:
    """Independent priors. Each is a NumPyro distribution, or a number that fixes the parameter.

    A prior is cut to its parameter's domain, so a normal prior on phi is truncated to (-1, 1).
    Whatever is left out keeps its default, which is that of R's stochvol.

    Args:
        mu: Default N(0, sd 100).
        phi: Default (phi + 1) / 2 ~ Beta(5, 1.5).
        sigma: Default HalfNormal(1).
        nu: Default nu - 2 ~ Exponential(rate 0.1).
        rho: Default (rho + 1) / 2 ~ Beta(4, 4).
        h0: Default that of mu, or N(0, sd 100) where mu has no distribution.
        coefficients: One prior for all of the mean's coefficients, or a mapping from names to
            priors. Default normal, a hundred times wider than the data's scale.
        sigma2: A prior on sigma squared, in place of `sigma`.
        intercept: A prior on mu (1 - phi), in place of `mu`.

    >>> Priors(phi=0.99, sigma2=dist.InverseGamma(3.0, 1.5)).phi
    0.99
    """

    mu: Prior
    phi: Prior
    sigma: Prior
    nu: Prior
    rho: Prior
    h0: Prior
    coefficients: Prior | Mapping[str, Prior]
    intercept: Prior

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
    ) -> None:
        if sigma is not None and sigma2 is not None:
            raise InputError("Give a prior for sigma or for sigma2, not for both.")
        if mu is not None and intercept is not None:
            raise InputError("Give a prior for mu or for intercept, not for both.")
        if sigma2 is not None:
            sigma = _square_root(_checked("sigma2", sigma2))
        level = {"mu": mu} if intercept is None else {"intercept": intercept}
        given = {**level, "phi": phi, "sigma": sigma, "nu": nu, "rho": rho}
        given["h0"] = mu if h0 is None and not is_fixed(mu) else h0
        fields = {name: _default(name) if p is None else _checked(name, p) for name, p in given.items()}
        if isinstance(coefficients, Mapping):
            coefficients = {str(name): _checked(str(name), prior) for name, prior in coefficients.items()}
        elif coefficients is not None:
            coefficients = _checked("coefficients", coefficients)
        for name, value in {"mu": None, "intercept": None, **fields, "coefficients": coefficients}.items():
            object.__setattr__(self, name, value)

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
        mu, sigma2 = dist.Normal(0.0, math.sqrt(10)), dist.InverseGamma(2.5, 0.025)
        return cls._preset(changes, mu=mu, phi=_correlation(20.0, 1.5), sigma2=sigma2)

    @classmethod
    def stan(cls, **changes: Prior) -> Self:
        """The priors of the Stan manual's example. Keywords replace single priors."""
        mu, phi, sigma = dist.Cauchy(0.0, 10.0), dist.Uniform(-1.0, 1.0), dist.HalfCauchy(5.0)
        return cls._preset(changes, mu=mu, phi=phi, sigma=sigma)

    def __repr__(self) -> str:
        shown = (f"{name}={_describe(prior)}" for name, prior in vars(self).items() if prior is not None)
        return f"Priors({', '.join(shown)})"


def _square_root(prior: Prior) -> Prior:
    if is_fixed(prior):
        return math.sqrt(prior)
    return dist.TransformedDistribution(prior, transforms.PowerTransform(0.5))


def _describe(prior: Any) -> str:
    if isinstance(prior, Mapping):
        return "{" + ", ".join(f"{name!r}: {_describe(value)}" for name, value in prior.items()) + "}"
    if is_fixed(prior):
        return f"{prior:g}"
    if type(prior) is dist.TransformedDistribution:
        text = _describe(prior.base_dist)
        for step in prior.transforms:
            if isinstance(step, transforms.AffineTransform):
                text = f"{float(step.loc):g} + {float(step.scale):g} * {text}"
            elif isinstance(step, transforms.PowerTransform):
                text = f"({text}) ** {float(step.exponent):g}"
            else:
                text = f"{type(step).__name__}({text})"
        return text
    arguments = (getattr(prior, name, None) for name in prior.arg_constraints)
    numbers = (f"{float(value):g}" for value in arguments if value is not None and np.ndim(value) == 0)
    return f"{type(prior).__name__}({', '.join(numbers)})"


def normal_guess(prior: Prior) -> tuple[float, float]:
    """The mean and standard deviation of a normal law that resembles the prior, for proposals."""
    untransformed = not isinstance(prior, dist.TransformedDistribution)
    shape = getattr(prior, "base_dist", prior) if untransformed else None
    if hasattr(shape, "loc") and hasattr(shape, "scale"):
        return float(shape.loc), float(shape.scale)  # type: ignore[union-attr]
    lower, upper = _range(prior)
    return ((lower + upper) / 2, (upper - lower) / 2) if math.isfinite(upper - lower) else (0.0, 1e4)
