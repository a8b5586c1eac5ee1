"""Derivatives by finite differences, which need no program but that of a function's values."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from svjax.runtime.flow import flow_of

#: A function that takes positions [N, D], and returns a value [N] for each.
Surface = Callable[[Any], Any]


def stencil(size: int, probe: float, dtype: Any = float) -> np.ndarray:
    """Return the offsets [N, size] at which `derivatives` needs a function's values. The last offset is zero."""
    axes = np.eye(size)
    return (probe * np.array([*axes, *-axes, *(a + b for a, b in combinations(axes, 2)), np.zeros(size)])).astype(dtype)


def derivatives(values: Any, size: int, probe: float) -> tuple[Any, Any]:
    """Return the gradient and the negative Hessian from the values on the `stencil`, or zeros if one isn't finite."""
    xp = flow_of(values).xp
    values = xp.where(xp.isfinite(values).all(), values, 0)
    rises = values - values[-1]
    up = rises[:size]
    down = rises[size : 2 * size]
    pairs = np.zeros((size, size), int)
    pairs[np.triu_indices(size, 1)] = np.arange(2 * size, len(values) - 1)
    crossed = up[:, None] + up[None] - rises[pairs + pairs.T]
    curvature = xp.where(np.eye(size, dtype=bool), -(up + down)[None], crossed)
    return (up - down) / (2 * probe), curvature / probe**2


def wide_curvature(surface: Surface, position: Any, scale: Any, probe: float) -> Any:
    """Return the negative Hessian [D, D] along the columns of `scale`, over a wide probe.

    The stencil's one-sided terms would then be biased, so its mirror image joins it.
    """
    size = len(position)
    offsets = stencil(size, probe, position.dtype)
    distinct, places = np.unique(np.vstack([offsets, -offsets]) + 0, axis=0, return_inverse=True)
    values = surface(position[None] + distinct @ scale.T)
    return derivatives(values[places.reshape(2, -1)].mean(axis=0), size, probe)[1]
