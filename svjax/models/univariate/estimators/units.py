"""The longest sensible step of a search in each direction."""

from typing import Any

import numpy as np

from svjax.runtime.flow import flow_of
from svjax.volatility.coordinates import centred_on_level
from svjax.volatility.data import Data, mean_regressors
from svjax.volatility.space import ParameterSpace

_COEFFICIENT_STEP = 3  # In least-squares standard errors.
_LOG_SQUARE_SD = 2.2  # The standard deviation of the log of a squared normal variate.


def natural_units(space: ParameterSpace, data: Data) -> Any:
    """Return a matrix [D, D] whose columns are the longest sensible steps of a search.

    A step is 1 in most coordinates, and on the data's scale in those that have units.
    """
    flow, layout = flow_of(data.y), space.layout
    xp = flow.xp
    observed = ~xp.isnan(data.y)
    y = xp.where(observed, data.y, 0)
    root_count = xp.sqrt(observed.sum(dtype=y.dtype))
    root_mean_square = xp.linalg.norm(y) / root_count
    axes = np.eye(len(space.free), dtype=y.dtype)
    units = xp.ones_like(y, shape=()) * axes

    def unbounded(names: tuple[str, ...]) -> tuple[list[int], list[int]]:
        """Return the places of the free and unbounded ones of these parameters: in `names`, and in a position."""
        found = [name for name in space.free_among(*names) if space.intervals[name].is_real_line]
        return [names.index(name) for name in found], [space.free.index(name) for name in found]

    def with_block(rows: list[int], columns: list[int], block: Any) -> Any:
        """Return the units with these entries replaced."""
        is_replaced = np.outer(axes[rows].any(axis=0), axes[columns].any(axis=0))
        return xp.where(is_replaced, axes[rows].T @ xp.reshape(block, (len(rows), -1)) @ axes[columns], units)

    def triangle(columns: Any) -> Any:
        return flow.triangle(xp.where(observed[:, None], columns, 0))

    columns, places = unbounded(layout.coefficient_names)
    if places:
        residual_sd = abs(triangle(xp.column_stack([data.x, y]))[-1, -1]) / root_count
        units = with_block(places, places, _COEFFICIENT_STEP * residual_sd * flow.inverse(triangle(data.x[:, columns])))
    columns, places = unbounded(layout.volatility_names)
    if places:
        mean = mean_regressors(data)[None][:, columns]
        steps = _COEFFICIENT_STEP * _LOG_SQUARE_SD * flow.inverse(triangle(data.w[:, columns] - mean))
        units = with_block(places, places, steps)
        # The level makes up for a step, so that the average log variance stays.
        for name in space.free_among("mu", "h0"):
            if name != centred_on_level(space):
                units = with_block([space.free.index(name)], places, -mean @ steps)
    if layout.model.in_mean == "variance" and (places := unbounded(("premium",))[1]):
        units = with_block(places, places, 1 / root_mean_square)
    for name, (lower, _, upper) in space.own_quartiles.items():
        if places := unbounded((name,))[1]:
            units = with_block(places, places, xp.minimum(upper - lower, xp.maximum(1, root_mean_square)))
    return units
