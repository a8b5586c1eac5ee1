"""The parameters at the positions that a search visits."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.runtime.flow import flow_of
from svjax.runtime.programs import program
from svjax.volatility import Params
from svjax.volatility.coordinates import Level, from_coordinates
from svjax.volatility.space import ParameterSpace

#: On the host, positions go through the programs this many at a time.
BATCH = 32
# Without priors, a faint pull on these coordinates keeps the maximum off the boundary.
_PULL_SD = 5.0
_PULLS: dict[str, Any] = {"phi": 3.0, "sigma": -1.5, "nu": 2.0, "rho": 0.0, "skew": 0.0}
_NO_LEVEL = Level(np.float64(0), np.float64(1))


@program(effort="none")
def _locate(space: ParameterSpace, level: Level, positions: Array) -> tuple[Params, Array]:
    """Return the parameters at positions [N, D], and the log density [N] of the prior, or else of the faint pull."""

    def one(position: Array) -> tuple[Params, Array]:
        values, log_jacobian = from_coordinates(space, space.free, position, level)
        if space.priors:
            return space.params(values), space.log_prior(values) + log_jacobian
        pulls = {name: centre for name, centre in _PULLS.items() if name in space.layout.built_in_names}
        for name, quartiles in space.own_quartiles.items():
            if not space.intervals[name].is_real_line:
                pulls[name] = space.intervals[name].unconstrain(quartiles[1])
        pulled = ((position[j] - pulls[name]) / _PULL_SD for j, name in enumerate(space.free) if name in pulls)
        return space.params(values), jnp.asarray(-0.5 * sum(distance**2 for distance in pulled), position.dtype)

    return jax.vmap(one)(positions)


def locate(space: ParameterSpace, positions: Any, level: Level = _NO_LEVEL) -> tuple[Params, Any]:
    """Return the parameters and their log prior densities at some positions.

    On the host there are at most `BATCH` positions, and repeats of the last one fill the batch.
    """
    if flow_of(positions).is_traced:
        return _locate(space, level, positions)
    filled = positions[np.minimum(np.arange(BATCH), len(positions) - 1)]
    return jax.device_get(_locate(space, level, filled))


def params_at(space: ParameterSpace, position: Any, level: Level = _NO_LEVEL) -> Params:
    """Return the parameters at one position [D]. Only a space with priors needs the `level`."""
    return jax.tree.map(lambda leaf: leaf[0], locate(space, position[None], level)[0])


def each_params(space: ParameterSpace, positions: np.ndarray) -> Iterator[Params]:
    """Yield the parameters at each of any number of positions [N, D], on the host."""
    for first in range(0, len(positions), BATCH):
        part = positions[first : first + BATCH]
        leaves, structure = jax.tree.flatten(locate(space, part)[0])
        yield from (jax.tree.unflatten(structure, [leaf[row] for leaf in leaves]) for row in range(len(part)))
