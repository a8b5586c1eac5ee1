"""The common prior distributions, represented by plain numbers instead of NumPyro's classes.

One formula covers them all, so they share one compiled program, which is also much smaller than NumPyro's own densities
would make it. Any other distribution goes through NumPyro. The numbers may be traced.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from svjax.volatility.prior_numbers import (
    Number,
    as_number,
    greater,
    in_short,
    is_traced,
    lesser,
    log,
    log_gamma,
    may_be_less,
)

_TINY = 1e-37  # The least argument of a log, which single precision still holds.


class Density(NamedTuple):
    """A log density in u = (x - shift) / scale, inside its support:

    constant + near log u + far log(1 - u) - rate |u|^power - tail log(1 + u^2)
    """

    shift: Number
    scale: Number
    constant: Number
    near: Number = 0.0
    far: Number = 0.0
    rate: Number = 0.0
    power: float = 2.0
    tail: float = 0.0

    def log_prob(self, x: Array) -> Array:
        """Return the log density at x, which must lie inside the support."""
        u = (x - self.shift) / self.scale
        # A term whose weight is zero must not give zero times infinity.
        ends = self.near * jnp.log(jnp.maximum(u, _TINY)) + self.far * jnp.log(jnp.maximum(1 - u, _TINY))
        return self.constant + ends - self.rate * jnp.abs(u) ** self.power - self.tail * jnp.log(1 + u * u)


#: The base distributions that a `Law` can have, and their arguments, by NumPyro's names.
_ARGUMENTS = {
    "Normal": ("loc", "scale"),
    "HalfNormal": ("scale",),
    "Cauchy": ("loc", "scale"),
    "HalfCauchy": ("scale",),
    "Uniform": ("low", "high"),
    "Beta": ("concentration1", "concentration0"),
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "InverseGamma": ("concentration", "rate"),
}
_GAMMAS = ("Exponential", "Gamma", "InverseGamma")


@dataclass(frozen=True)
class Law:
    """The law of shift + stretch v^power, where v has one of NumPyro's common distributions as its base.

    Attributes:
        family: The name of the base distribution. Read it as `base_name`: saved files fix this field's name.
        arguments: The arguments of the base distribution, in NumPyro's order.
        power: The power of v. Only an exponential, gamma or inverse gamma variable takes one. It is never traced.
        stretch: The multiplier of v^power. If it is traced and v has no upper bound, it must be positive.
    """

    family: str
    arguments: tuple[Number, ...]
    power: float = 1.0
    shift: Number = 0.0
    stretch: Number = 1.0

    def __post_init__(self) -> None:
        # The name may come from a file, and is later looked up in NumPyro.
        if self.base_name not in _ARGUMENTS or len(self.arguments) != len(_ARGUMENTS[self.base_name]):
            raise ValueError(f"{self.base_name!r} with {len(self.arguments)} arguments is no known prior")

    @property
    def base_name(self) -> str:
        """The name of the base distribution's class in NumPyro, such as "Beta"."""
        return self.family

    @property
    def has_affine_map(self) -> bool:
        """Whether the variable is shifted or stretched."""
        return is_traced(self.shift, self.stretch) or (self.shift, self.stretch) != (0, 1)

    def _base_density(self) -> Density:
        """Return the density of v^power, with a constant that leaves out the density's own scale."""
        name = self.base_name
        if name in _GAMMAS:
            shape = 1.0 if name == "Exponential" else self.arguments[0]
            rate = self.arguments[-1]
            power = -1 / self.power if name == "InverseGamma" else 1 / self.power
            constant = shape * log(rate) - log_gamma(shape) + math.log(abs(power))
            return Density(0.0, 1.0, constant, near=shape * power - 1, rate=rate, power=power)
        if name == "Beta":
            a, b = self.arguments
            constant = log_gamma(a + b) - log_gamma(a) - log_gamma(b)
            return Density(0.0, 1.0, constant, near=a - 1, far=b - 1)
        if name == "Uniform":
            low, high = self.arguments
            return Density(low, high - low, 0.0)
        is_half = name.startswith("Half")
        centre = 0.0 if is_half else self.arguments[0]
        scale = self.arguments[-1]
        sides = 1 if is_half else 2
        if name.endswith("Normal"):
            return Density(centre, scale, -math.log(sides * math.sqrt(math.pi / 2)), rate=0.5)
        return Density(centre, scale, -math.log(sides * math.pi / 2), tail=1.0)

    def density(self) -> Density:
        """Return this law's log density, as the numbers of the one formula."""
        base = self._base_density()
        scale = self.stretch * base.scale
        shift = self.shift + self.stretch * base.shift
        return base._replace(shift=shift, scale=scale, constant=base.constant - log(abs(scale)))

    def support(self) -> tuple[Number, Number]:
        """Return the lower and upper end of this law's support."""
        if self.base_name in ("Normal", "Cauchy"):
            return -math.inf, math.inf
        if self.base_name not in ("Beta", "Uniform"):
            return (self.shift, math.inf) if may_be_less(0, self.stretch) else (-math.inf, self.shift)
        base_ends = self.arguments if self.base_name == "Uniform" else (0.0, 1.0)
        ends = [self.shift + self.stretch * end for end in base_ends]
        return lesser(*ends), greater(*ends)

    def distribution(self) -> Any:
        """Return this law as a NumPyro distribution."""
        from numpyro import distributions
        from numpyro.distributions.transforms import AffineTransform, PowerTransform

        base = getattr(distributions, self.base_name)(*self.arguments)
        steps = [PowerTransform(self.power)] if self.power != 1 else []
        if self.has_affine_map:
            steps.append(AffineTransform(self.shift, self.stretch, domain=base.support))
        return distributions.TransformedDistribution(base, steps) if steps else base

    def __str__(self) -> str:
        text = f"{self.base_name}({', '.join(map(in_short, self.arguments))})"
        if self.power != 1:
            text = f"({text}) ** {self.power:g}"
        if self.has_affine_map:
            text = f"{in_short(self.shift)} + {in_short(self.stretch)} * {text}"
        return text


def raised(law: Law, power: float) -> Law | None:
    """Return the law of a power of the variable, or None if a `Law` can't represent it."""
    if law.base_name not in _GAMMAS or law.has_affine_map:
        return None
    return replace(law, power=law.power * power)


def recognise(distribution: Any) -> Law | None:
    """Return a NumPyro distribution as a `Law`, or None if a `Law` can't represent it."""
    from numpyro import distributions
    from numpyro.distributions.transforms import AffineTransform, PowerTransform

    name = type(distribution).__name__
    if type(distribution) is not getattr(distributions, name, None):  # A user's class may have borrowed the name.
        return None
    if name in _ARGUMENTS:
        return Law(name, tuple(as_number(getattr(distribution, argument)) for argument in _ARGUMENTS[name]))
    if name != "TransformedDistribution":
        return None
    law = recognise(distribution.base_dist)
    for step in distribution.transforms:
        if law is None:
            return None
        if type(step) is AffineTransform:
            stretch = as_number(step.scale)
            law = replace(law, shift=as_number(step.loc) + stretch * law.shift, stretch=stretch * law.stretch)
        elif type(step) is PowerTransform and not is_traced(step.exponent):
            law = raised(law, float(step.exponent))
        else:
            return None
    return law
