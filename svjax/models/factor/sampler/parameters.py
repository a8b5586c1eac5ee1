"""The prior of one term's parameters, in the coordinates of the transport moves."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.transport.metropolis import either
from svjax.volatility import Params
from svjax.volatility.coordinates import Level, from_coordinates, to_coordinates
from svjax.volatility.space import ParameterSpace

Found = TypeVar("Found")


def moved_names(params: Params) -> tuple[str, ...]:
    """Return the names of the parameters that move jointly with a term's path, which are all except nu."""
    return ("mu", "phi", "sigma") if params.rho is None else ("mu", "phi", "sigma", "rho")


class TermPrior(NamedTuple):
    """The `ParameterPrior` of a term. It holds the series' and the factors' priors, so that one program serves both.

    Attributes:
        series, factor: The parameter spaces of an idiosyncratic term and of a factor.
        is_factor: Which of the two applies to this term.
        mu_origin: The offset of mu. The series' space holds the prior of mu - mu_origin.
        names: The parameters that a position has a coordinate for. A fixed parameter gets a dummy coordinate, which is
            standard normal and affects nothing.
    """

    series: ParameterSpace
    factor: ParameterSpace
    is_factor: Any
    mu_origin: Any
    names: tuple[str, ...]

    def _either(self, function: Callable[[ParameterSpace], Found]) -> Found:
        return either(self.is_factor, partial(function, self.factor), partial(function, self.series))

    def _relative(self, level: Level) -> Level:
        return level._replace(mean=level.mean - self.mu_origin)

    def position(self, params: Params, level: Level | None, spare: Array) -> Array:
        """Return the unconstrained coordinates of the named parameters, with `spare` normals as the dummy ones.

        The coordinate of mu is centred on the path's `level`, which may be None if mu isn't among the names.
        """

        def find(space: ParameterSpace) -> Array:
            free = space.free_among(*self.names)
            values = {name: getattr(params, name) - (self.mu_origin if name == "mu" else 0) for name in free}
            if level is None:
                own = space.unconstrain(free, values)
            else:
                own = to_coordinates(space, free, values, self._relative(level))
            return jnp.stack([own[free.index(name)] if name in free else spare[j] for j, name in enumerate(self.names)])

        return self._either(find)

    def at(self, params: Params, level: Level | None, position: Array) -> tuple[Params, Array]:
        """Return the parameters with the named ones at this position, and the position's log prior density."""

        def find(space: ParameterSpace) -> tuple[Params, Array]:
            free = space.free_among(*self.names)
            own = position[np.array([self.names.index(name) for name in free], int)]
            if level is None:
                values, log_jacobian = space.constrain(free, own)
            else:
                values, log_jacobian = from_coordinates(space, free, own, self._relative(level))
            idle_squares = sum(position[j] ** 2 for j, name in enumerate(self.names) if name not in free)
            log_density = log_jacobian + space.log_prior(values) - 0.5 * idle_squares
            if "mu" in values:
                values["mu"] += self.mu_origin
            return params._replace(**values), log_density

        return self._either(find)
