"""Linear approximations in the parameters to the derivatives of an observation density, where those are slow.

The derivatives only shape the Gaussian sites, so the approximation changes the sampler's speed and not its posterior.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjax.kernels._sites import PathMoments, mean_derivatives
from svjax.runtime.programs import program
from svjax.volatility.coordinates import Level, from_coordinates
from svjax.volatility.data import Data
from svjax.volatility.measurement import measure
from svjax.volatility.space import ParameterSpace

_REACH = 3.0  # Posterior standard deviations. Further out, the derivatives stay as they are there.


def _places(space: ParameterSpace) -> list[int]:
    """Return the places of the free parameters that the density of y given g depends on."""
    layout = space.layout
    names = space.free_among("nu", "skew", "premium", *layout.own_names, *layout.coefficient_names)
    return [space.free.index(name) for name in names]


class Tangents(NamedTuple):
    """The derivatives [C, T] at the coordinates `centre` [D], and their change [N, C, T] over each `sd` [D]."""

    centre: Array
    sd: Array
    values: Array
    changes: Array

    def at(self, space: ParameterSpace, coordinates: Array) -> list[Array]:
        """Return the derivatives [T] at these coordinates of the parameters."""
        steps = jnp.clip((coordinates - self.centre) / self.sd, -_REACH, _REACH)
        return [
            sum((steps[place] * self.changes[number, row] for number, place in enumerate(_places(space))), values)
            for row, values in enumerate(self.values)
        ]


@program(effort="none")
def fit_tangents(
    space: ParameterSpace, data: Data, moments: PathMoments, level: Level, centre: Array, sd: Array
) -> Tangents:
    """Fit the tangents by the secants through one standard deviation on each side of the centre."""

    def derivatives(step: Array) -> Array:
        params = space.params(from_coordinates(space, space.free, centre + sd * step, level)[0])
        return jnp.stack(mean_derivatives(params, moments, measure(params, data)))

    axes = np.eye(centre.size)[_places(space)]
    found = lax.map(derivatives, np.vstack([axes, -axes, np.zeros((1, centre.size))]))
    changes = (found[: len(axes)] - found[len(axes) : -1]) / 2
    return Tangents(centre, sd, found[-1], jnp.where(jnp.isfinite(changes), changes, 0))
