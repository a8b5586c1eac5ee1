"""The parameters of one model: which are free, their priors, and their unconstrained coordinates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from svjax.runtime.programs import STATIC
from svjax.volatility.chosen_priors import chosen_priors
from svjax.volatility.data import Data
from svjax.volatility.joint_normal import Dependence, JointNormal
from svjax.volatility.layout import Layout
from svjax.volatility.params import Params, flat_fields
from svjax.volatility.prior_numbers import Number, is_finite
from svjax.volatility.priors import (
    Prior,
    Priors,
    as_density,
    bounds,
    is_fixed,
    is_improper,
    log_mass,
    normal_guess,
    quartiles,
)
from svjax.volatility.special import library_of

Values = dict[str, Array]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Interval:
    """An open interval with a smooth map from the real line. None is an infinite end."""

    lower: Any
    upper: Any

    @classmethod
    def between(cls, lower: Number, upper: Number) -> "Interval":
        """Return the interval between two ends, either of which may be infinite."""
        return cls(*(end if is_finite(end) else None for end in (lower, upper)))

    @property
    def is_real_line(self) -> bool:
        """Whether both ends are infinite."""
        return self.lower is None and self.upper is None

    @property
    def _ends(self) -> tuple[Any, Any]:
        """The lower and the upper end, with an infinite one as a number."""
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        return lower, upper

    def slope(self, x: float) -> float:
        """Return the derivative of `constrain` where it gives x."""
        gaps = [abs(x - end) for end in (self.lower, self.upper) if end is not None]
        return math.prod(gaps) / (sum(gaps) if len(gaps) == 2 else 1)

    def constrain(self, u: Array) -> tuple[Array, Array]:
        """Return the point that has the coordinate u, and the log of the map's derivative."""
        if self.is_real_line:
            return u, jnp.zeros_like(u)
        if self.lower is None:
            return self.upper - jnp.exp(u), u
        if self.upper is None:
            return self.lower + jnp.exp(u), u
        width = self.upper - self.lower
        share = jax.nn.sigmoid(u)
        return self.lower + width * share, jnp.log(width * share * jax.nn.sigmoid(-u))

    def unconstrain(self, x: Any) -> Array:
        """Return the coordinate of the point x. This is the inverse of `constrain`."""
        if self.is_real_line:
            return x
        if self.lower is None:
            return jnp.log(self.upper - x)
        if self.upper is None:
            return jnp.log(x - self.lower)
        return jnp.log((x - self.lower) / (self.upper - x))

    def contains(self, x: Array) -> Array:
        """Say whether x lies strictly inside the interval."""
        lower, upper = self._ends
        return (x > lower) & (x < upper)

    def admit(self, x: Array) -> Array:
        """Return x if it lies inside the interval, and else a point inside, near the end that it passed."""
        if self.is_real_line:
            return x
        lower, upper = self._ends
        margin = 0.1 * jnp.minimum(upper - lower, 1.0)
        return jnp.where(self.contains(x), x, jnp.clip(x, lower + margin, upper - margin))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ParameterSpace:
    """A model's parameters as a pytree whose leaves are the priors' values.

    Attributes:
        names: The names of all parameters, free or fixed, in order.
        layout: Where each of them lies in `Params`.
        fixed: The value of each fixed parameter.
        intervals: Where each free parameter may lie.
        priors: A density with `log_prob` for each free parameter. It is empty for maximum likelihood.
        normal_guesses: The mean and standard deviation of a normal law that resembles each of those priors.
        own_quartiles: The quartiles [3] of the prior of each free parameter of a user's observation.
        dependence: What a joint prior of the mean's coefficients adds to their marginal ones.
    """

    names: tuple[str, ...] = field(metadata=STATIC)
    layout: Layout = field(metadata=STATIC)
    fixed: dict[str, Any]
    intervals: dict[str, Interval]
    priors: dict[str, Prior]
    normal_guesses: dict[str, tuple[Any, Any]]
    own_quartiles: dict[str, Any]
    dependence: Dependence | None = None

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that aren't fixed, in order."""
        return tuple(name for name in self.names if name not in self.fixed)

    @property
    def level(self) -> str | None:
        """The free parameter that moves the whole path and enters it linearly, if there is one."""
        return next((name for name in ("mu", "intercept", "h0") if name in self.free), None)

    def free_among(self, *names: str) -> tuple[str, ...]:
        """Return the given names that are free, in the space's own order."""
        return tuple(name for name in self.free if name in names)

    @property
    def free_coefficients(self) -> tuple[str, ...]:
        """The names of the free coefficients of the mean and of the log variance."""
        return self.free_among(*self.layout.coefficient_names, *self.layout.volatility_names)

    def params(self, values: Mapping[str, Array]) -> Params:
        """Return the values of the free parameters, together with the fixed ones, as `Params`."""
        return self.layout.params({**values, **self.fixed})

    def params_at(self, position: Array) -> Params:
        """Return the `Params` at a position, which holds the unconstrained coordinates of all free parameters."""
        return self.params(self.constrain(self.free, position)[0])

    def values(self, params: Params) -> Values:
        """Return the free parameters in `params` by name."""
        return self.layout.values(flat_fields(params), self.free)

    def with_fixed(self, params: Params) -> Params:
        """Return `params` with this space's fixed values, which a user's loop may change from sweep to sweep."""
        return self.params(self.values(params)) if self.fixed else params

    def constrain(self, names: tuple[str, ...], position: Array) -> tuple[Values, Array]:
        """Return the named parameters at their unconstrained coordinates [len(names)], and the log Jacobian."""
        pairs = {name: self.intervals[name].constrain(position[j]) for j, name in enumerate(names)}
        log_jacobian = sum((pair[1] for pair in pairs.values()), jnp.zeros((), position.dtype))
        return {name: pair[0] for name, pair in pairs.items()}, log_jacobian

    def unconstrain(self, names: tuple[str, ...], values: Mapping[str, Array]) -> Array:
        """Return the unconstrained coordinates [len(names)] of the named parameters."""
        return jnp.array([self.intervals[name].unconstrain(values[name]) for name in names])

    def log_prior(self, values: Mapping[str, Array]) -> Any:
        """Return the log prior density of the given parameters, which is minus infinity outside their intervals."""
        total = sum(
            jnp.where(self.intervals[name].contains(value), self.priors[name].log_prob(value), -jnp.inf)
            for name, value in values.items()
        )
        if self.dependence is None or self.layout.coefficient_names[0] not in values:
            return total
        return total + self.dependence.log_prob(jnp.stack([values[name] for name in self.layout.coefficient_names]))


def cast(tree: Any, dtype: DTypeLike) -> Any:
    """Return the pytree with every numeric leaf in the floating-point dtype."""

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, jax.core.Tracer):
            return leaf.astype(dtype)
        # JAX remembers the precision in which it first met an array, so a copy is needed.
        return np.array(leaf, dtype)

    return jax.tree.map(convert, tree)


def _own_quartiles(layout: Layout, fixed: Mapping[str, Any]) -> dict[str, Any]:
    """Return the quartiles [3] of the prior of each free parameter of a user's observation."""
    found = {name: quartiles(prior) for name, prior in layout.own_priors.items() if name not in fixed}
    return {name: library_of(*own).array(own) for name, own in found.items()}


def flat_space(layout: Layout, fixed: dict[str, float]) -> ParameterSpace:
    """Return the model's parameters without priors, for maximum likelihood. Those in `fixed` keep their values."""
    intervals = {name: Interval.between(*layout.domain(name)) for name in layout.names if name not in fixed}
    held = {name: np.float64(fixed[name]) for name in fixed}
    return ParameterSpace(layout.names, layout, held, intervals, {}, {}, _own_quartiles(layout, fixed))


def build_space(layout: Layout, priors: Priors, data: Data | None, density: Any = as_density) -> ParameterSpace:
    """Pair the model's parameters with their priors, each in the form that `density` gives it."""
    chosen = chosen_priors(layout, priors, data)
    joint = priors.internals.get("coefficients")
    free = {name: prior for name, prior in chosen.items() if not is_fixed(prior)}
    fixed = {name: prior for name, prior in chosen.items() if name not in free}
    return ParameterSpace(
        names=tuple(chosen),
        layout=layout,
        fixed=fixed,
        intervals={name: Interval.between(*bounds(layout.domain(name), prior)) for name, prior in free.items()},
        priors={name: density(prior) for name, prior in free.items()},
        normal_guesses={name: normal_guess(prior) for name, prior in free.items()},
        own_quartiles=_own_quartiles(layout, fixed),
        dependence=joint.dependence() if isinstance(joint, JointNormal) else None,
    )


def log_masses(layout: Layout, priors: Priors, data: Data | None) -> dict[str, Number]:
    """Return the log of each proper prior's mass in its parameter's domain, which a space's densities leave out."""
    return {
        name: log_mass(name, layout.domain(name), prior)
        for name, prior in chosen_priors(layout, priors, data).items()
        # The domain of an observation's own parameter is its prior's support.
        if not (is_fixed(prior) or is_improper(prior) or name in layout.own_names)
    }
