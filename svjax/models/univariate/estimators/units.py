"""The longest sensible step of a search in each direction."""

import numpy as np

from svjax.volatility.coordinates import centred_on_level
from svjax.volatility.data import Data, least_squares
from svjax.volatility.space import ParameterSpace

_COEFFICIENT_STEP = 3  # In least-squares standard errors.
_LOG_SQUARE_SD = 2.2  # The standard deviation of the log of a squared normal variate.


def _regression_units(x: np.ndarray, sd: float) -> np.ndarray:
    """Return the steps [K, K] of the coefficients of regressors x [T, K], whose errors have this standard deviation."""
    return _COEFFICIENT_STEP * sd * np.linalg.inv(np.linalg.qr(x, mode="r"))


def natural_units(space: ParameterSpace, data: Data) -> np.ndarray:
    """Return a matrix [D, D] whose columns are the longest sensible steps of a search.

    A step is 1 in most coordinates, and on the data's scale in those that have units.
    """
    layout = space.layout
    observed = ~np.isnan(data.y)
    units = np.eye(len(space.free))

    def unbounded(names: tuple[str, ...]) -> tuple[list[int], list[int]]:
        """Return the places of the free and unbounded ones of these parameters: in `names`, and in a position."""
        found = [name for name in space.free_among(*names) if space.intervals[name].is_real_line]
        return [names.index(name) for name in found], [space.free.index(name) for name in found]

    columns, places = unbounded(layout.coefficient_names)
    if places:
        units[np.ix_(places, places)] = _regression_units(data.x[observed][:, columns], least_squares(data)[1].std())
    columns, places = unbounded(layout.volatility_names)
    if places:
        w = data.w[observed][:, columns]
        steps = _regression_units(w - w.mean(axis=0), _LOG_SQUARE_SD)
        units[np.ix_(places, places)] = steps
        # The level makes up for a step, so that the average log variance stays.
        for name in set(space.free_among("mu", "h0")) - {centred_on_level(space)}:
            units[space.free.index(name), places] = -w.mean(axis=0) @ steps
    root_mean_square = np.sqrt(np.mean(data.y[observed] ** 2))
    if layout.model.in_mean == "variance":
        places = unbounded(("premium",))[1]
        units[places, places] = 1 / root_mean_square
    for name, (lower, _, upper) in space.own_quartiles.items():
        place = space.free.index(name)
        if space.intervals[name].is_real_line:
            units[place, place] = min(upper - lower, max(1, root_mean_square))
    return units
