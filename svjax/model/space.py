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

from svjax.errors import InputError
from svjax.model.data import Data
from svjax.model.params import DOMAINS, REAL_LINE, Params, to_params, to_values
from svjax.model.priors import Prior, Priors, as_density, bounds, is_fixed, normal, normal_guess
from svjax.model.spec import Model, lacking
from svjax.runtime.programs import STATIC

Values = dict[str, Array]

_COEFFICIENT_WIDTH = 100.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Interval:
    """An open interval with a smooth map from the real line. None is an infinite end."""

    lower: Any
    upper: Any

    @classmethod
    def between(cls, lower: float, upper: float) -> "Interval":
        return cls(*(end if math.isfinite(end) else None for end in (lower, upper)))

    @property
    def is_real_line(self) -> bool:
        return self.lower is None and self.upper is None

    def slope(self, x: float) -> float:
        """The derivative of `constrain` where it gives x."""
        gaps = [abs(x - end) for end in (self.lower, self.upper) if end is not None]
        return math.prod(gaps) / (sum(gaps) if len(gaps) == 2 else 1)

    def constrain(self, u: Array) -> tuple[Array, Array]:
        """The point for the coordinate u, and the log of the map's derivative."""
        if self.lower is None:
            return (u, jnp.zeros_like(u)) if self.upper is None else (self.upper - jnp.exp(u), u)
        if self.upper is None:
            return self.lower + jnp.exp(u), u
        width, share = self.upper - self.lower, jax.nn.sigmoid(u)
        return self.lower + width * share, jnp.log(width * share * jax.nn.sigmoid(-u))

    def unconstrain(self, x: Any) -> Array:
        if self.lower is None:
            return x if self.upper is None else jnp.log(self.upper - x)
        return jnp.log(x - self.lower if self.upper is None else (x - self.lower) / (self.upper - x))

    def contains(self, x: Array) -> Array:
        return (x > (-math.inf if self.lower is None else self.lower)) & (
            x < (math.inf if self.upper is None else self.upper)
        )

    def admit(self, x: Array) -> Array:
        """x if it lies inside, and else a point inside near the end that it passed."""
        if self.is_real_line:
            return x
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        margin = 0.1 * jnp.minimum(upper - lower, 1.0)
        return jnp.where(self.contains(x), x, jnp.clip(x, lower + margin, upper - margin))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ParameterSpace:
    """A model's parameters as a pytree whose leaves are the priors' values."""

    names: tuple[str, ...] = field(metadata=STATIC)
    coefficient_names: tuple[str, ...] = field(metadata=STATIC)
    fixed: dict[str, Any]
    intervals: dict[str, Interval]
    priors: dict[str, Prior]
    normal_guesses: dict[str, tuple[Any, Any]]

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.fixed)

    @property
    def level(self) -> str | None:
        """The free parameter that moves the whole path and enters it linearly, if there is one."""
        return next((name for name in ("mu", "intercept", "h0") if name in self.free), None)

    def free_among(self, *names: str) -> tuple[str, ...]:
        return tuple(name for name in self.free if name in names)

    def params(self, values: Mapping[str, Array]) -> Params:
        return to_params({**values, **self.fixed}, self.coefficient_names)

    def params_at(self, position: Array) -> Params:
        """The parameters at the free ones' unconstrained coordinates."""
        return self.params(self.constrain(self.free, position)[0])

    def values(self, params: Params) -> Values:
        return to_values(params, self.free, self.coefficient_names)

    def constrain(self, names: tuple[str, ...], position: Array) -> tuple[Values, Array]:
        """The named parameters at unconstrained coordinates, and the log Jacobian."""
        pairs = {name: self.intervals[name].constrain(position[j]) for j, name in enumerate(names)}
        log_jacobian = sum((pair[1] for pair in pairs.values()), jnp.zeros((), position.dtype))
        return {name: pair[0] for name, pair in pairs.items()}, log_jacobian

    def unconstrain(self, names: tuple[str, ...], values: Mapping[str, Array]) -> Array:
        return jnp.array([self.intervals[name].unconstrain(values[name]) for name in names])

    def log_prior(self, values: Mapping[str, Array]) -> Any:
        """The log prior density of the given parameters, minus infinity outside their intervals."""
        return sum(
            jnp.where(self.intervals[name].contains(value), self.priors[name].log_prob(value), -jnp.inf)
            for name, value in values.items()
        )


def cast(tree: Any, dtype: DTypeLike) -> Any:
    """The pytree with every numeric leaf in the floating-point dtype."""

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, jax.core.Tracer):
            return leaf.astype(dtype)
        # JAX remembers the precision in which it first met an array, so a copy is needed.
        return np.array(leaf, dtype)

    return jax.tree.map(convert, tree)


def _coefficient_priors(priors: Priors, names: tuple[str, ...], data: Data | None) -> dict[str, Prior]:
    chosen = priors.internals.get("coefficients")
    if not isinstance(chosen, Mapping):
        chosen = {} if chosen is None else dict.fromkeys(names, chosen)
    if unknown := [name for name in chosen if name not in names]:
        known = f"The mean's coefficients are {', '.join(names)}." if names else "The model has no mean."
        raise InputError(f"There is a prior for the coefficient {unknown[0]!r}, but no such term. {known}")
    if set(chosen) == set(names):
        return {name: chosen[name] for name in names}
    assert data is not None
    observed = ~np.isnan(data.y)
    y, x = np.asarray(data.y)[observed], np.asarray(data.x)[observed]
    varies = np.ptp(x, axis=0) > 0
    spread = np.where(varies, x.std(axis=0), np.abs(x[0]))
    # A constant must be able to offset regressors whose means are far from zero.
    offset = 1 + np.sum(np.abs(x.mean(axis=0))[varies] / spread[varies])
    sd = _COEFFICIENT_WIDTH * np.sqrt(np.mean(y**2)) / spread * np.where(varies, 1, offset)
    return {name: chosen.get(name, normal(0.0, float(sd[j]))) for j, name in enumerate(names)}


def flat_space(names: tuple[str, ...], coefficient_names: tuple[str, ...], fixed: dict[str, float]) -> ParameterSpace:
    """Parameters without priors, for maximum likelihood."""
    intervals = {name: Interval.between(*DOMAINS.get(name, REAL_LINE)) for name in names if name not in fixed}
    return ParameterSpace(
        names, coefficient_names, {name: np.float64(fixed[name]) for name in fixed}, intervals, {}, {}
    )


def chosen_priors(model: Model, priors: Priors, regressors: tuple[str, ...], data: Data | None) -> dict[str, Prior]:
    """The prior of each of the model's parameters. `data` sets the scale of default coefficient priors."""
    if not isinstance(model, Model):
        raise InputError(f"model must be an svjax.Model, not {model!r}.")
    if not isinstance(priors, Priors):
        raise InputError(f"priors must be an svjax.Priors, such as Priors.ksc(), not {priors!r}.")
    names = ["intercept" if name == "mu" and "mu" not in priors.internals else name for name in model.parameters]
    for name, prior in priors.internals.items():
        if name not in (*names, "coefficients") and is_fixed(prior):
            raise lacking("priors fixes", name, model.parameters)
    return {name: priors.internals[name] for name in names} | _coefficient_priors(
        priors, model.mean_terms + regressors, data
    )


def build_space(
    model: Model, priors: Priors, regressors: tuple[str, ...], data: Data | None, density: Any = as_density
) -> ParameterSpace:
    """Pair the model's parameters with their priors, each in the form that `density` gives it."""
    chosen = chosen_priors(model, priors, regressors, data)
    coefficient_names = model.mean_terms + regressors
    free = {name: prior for name, prior in chosen.items() if not is_fixed(prior)}
    return ParameterSpace(
        names=tuple(chosen),
        coefficient_names=coefficient_names,
        fixed={name: prior for name, prior in chosen.items() if name not in free},
        intervals={name: Interval.between(*bounds(name, prior)) for name, prior in free.items()},
        priors={name: density(prior) for name, prior in free.items()},
        normal_guesses={name: normal_guess(prior) for name, prior in free.items()},
    )
