"""The common priors as plain numbers.

One formula covers them all, so they share one compiled program, which is also much smaller than NumPyro's own
densities would make it. Any other distribution goes through NumPyro.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

_TINY = 1e-37


class Density(NamedTuple):
    """A log density in u = (x - shift) / scale, inside its support:

    constant + near log u + far log(1 - u) - rate |u|^power - tail log(1 + u^2)
    """

    shift: float
    scale: float
    constant: float
    near: float = 0.0
    far: float = 0.0
    rate: float = 0.0
    power: float = 2.0
    tail: float = 0.0

    def log_prob(self, x: Array) -> Array:
        u = (x - self.shift) / self.scale
        # A wall without weight must not give zero times infinity.
        walls = self.near * jnp.log(jnp.maximum(u, _TINY)) + self.far * jnp.log(jnp.maximum(1 - u, _TINY))
        return self.constant + walls - self.rate * jnp.abs(u) ** self.power - self.tail * jnp.log(1 + u * u)


#: The arguments of each family, by NumPyro's names.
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
    """The law of shift + stretch v^power, where v follows a NumPyro family. Only the gammas take a power."""

    family: str
    arguments: tuple[float, ...]
    power: float = 1.0
    shift: float = 0.0
    stretch: float = 1.0

    def __post_init__(self) -> None:
        # The name may come from a file, and is later looked up in NumPyro.
        if len(self.arguments) != len(_ARGUMENTS.get(self.family, "")) or not self.arguments:
            raise ValueError(f"{self.family!r} with {len(self.arguments)} arguments is no known prior")

    def density(self) -> Density:
        first, last = self.arguments[0], self.arguments[-1]
        if self.family in _GAMMAS:
            shape, power = 1.0 if self.family == "Exponential" else first, 1 / self.power
            power *= -1 if self.family == "InverseGamma" else 1
            constant = shape * math.log(last) - math.lgamma(shape) + math.log(abs(power))
            base = Density(0.0, 1.0, constant, near=shape * power - 1, rate=last, power=power)
        elif self.family == "Beta":
            constant = math.lgamma(first + last) - math.lgamma(first) - math.lgamma(last)
            base = Density(0.0, 1.0, constant, near=first - 1, far=last - 1)
        elif self.family == "Uniform":
            base = Density(first, last - first, 0.0)
        else:
            centre, sides = (0.0, 1) if self.family.startswith("Half") else (first, 2)
            normal = Density(centre, last, -math.log(sides * math.sqrt(math.pi / 2)), rate=0.5)
            base = (
                normal if "Normal" in self.family else Density(centre, last, -math.log(sides * math.pi / 2), tail=1.0)
            )
        scale = self.stretch * base.scale
        shift = self.shift + self.stretch * base.shift
        return base._replace(shift=shift, scale=scale, constant=base.constant - math.log(abs(scale)))

    def support(self) -> tuple[float, float]:
        density = self.density()
        low = -math.inf if self.family in ("Normal", "Cauchy") else 0.0
        high = 1.0 if self.family in ("Beta", "Uniform") else math.inf
        ends = [density.shift + density.scale * end for end in (low, high)]
        return min(ends), max(ends)

    def distribution(self) -> Any:
        """The same law as a NumPyro distribution."""
        from numpyro import distributions
        from numpyro.distributions.transforms import AffineTransform, PowerTransform

        base = getattr(distributions, self.family)(*self.arguments)
        steps = [PowerTransform(self.power)] if self.power != 1 else []
        if (self.shift, self.stretch) != (0, 1):
            steps.append(AffineTransform(self.shift, self.stretch, domain=base.support))
        return distributions.TransformedDistribution(base, steps) if steps else base

    def __str__(self) -> str:
        text = f"{self.family}({', '.join(f'{value:g}' for value in self.arguments)})"
        text = text if self.power == 1 else f"({text}) ** {self.power:g}"
        return text if (self.shift, self.stretch) == (0, 1) else f"{self.shift:g} + {self.stretch:g} * {text}"


def raised(law: Law, power: float) -> Law | None:
    """The law of a power of the variable, if that is a Law."""
    return (
        replace(law, power=law.power * power) if law.family in _GAMMAS and (law.shift, law.stretch) == (0, 1) else None
    )


def recognise(distribution: Any) -> Law | None:
    """A NumPyro distribution as a Law, if it is one."""
    from numpyro import distributions
    from numpyro.distributions.transforms import AffineTransform, PowerTransform

    family = type(distribution).__name__
    if type(distribution) is not getattr(distributions, family, None):
        return None
    if family in _ARGUMENTS:
        return Law(family, tuple(float(getattr(distribution, name)) for name in _ARGUMENTS[family]))
    law = recognise(distribution.base_dist) if family == "TransformedDistribution" else None
    for step in distribution.transforms if law else ():
        if law and type(step) is AffineTransform:
            shift, stretch = float(step.loc), float(step.scale)
            law = replace(law, shift=shift + stretch * law.shift, stretch=stretch * law.stretch)
        else:
            law = raised(law, float(step.exponent)) if law and type(step) is PowerTransform else None
    return law
