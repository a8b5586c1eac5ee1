"""The longest sensible step of a search in each direction."""

import numpy as np

from svjax.volatility.coordinates import centred_on_level
from svjax.volatility.data import Data, least_squares
from svjax.volatility.space import ParameterSpace

_ERRORS = 3  # A coefficient's step, in its least-squares standard errors.
_LOG_SQUARE_SD = 2.2


def _regression_units(x: np.ndarray, sd: float) -> np.ndarray:
    return _ERRORS * sd * np.linalg.inv(np.linalg.qr(x, mode="r"))


def natural_units(space: ParameterSpace, data: Data) -> np.ndarray:
    """A column [D] for each direction: one in most coordinates, and on the data's scale in those that have units."""
    layout, observed, units = space.layout, ~np.isnan(data.y), np.eye(len(space.free))

    def unbounded(names: tuple[str, ...]) -> tuple[list[int], list[int]]:
        """Their places among `names` and among the free parameters."""
        found = [name for name in space.free_among(*names) if space.intervals[name].is_real_line]
        return [names.index(name) for name in found], [space.free.index(name) for name in found]

    columns, places = unbounded(layout.coefficient_names)
    if places:
        units[np.ix_(places, places)] = _regression_units(data.x[observed][:, columns], least_squares(data)[1].std())
    columns, places = unbounded(layout.volatility_names)
    if places:
        w = data.w[observed][:, columns]
        units[np.ix_(places, places)] = steps = _regression_units(w - w.mean(axis=0), _LOG_SQUARE_SD)
        # The level makes up for a step, so that the average log variance stays.
        for name in set(space.free_among("mu", "h0")) - {centred_on_level(space)}:
            units[space.free.index(name), places] = -w.mean(axis=0) @ steps
    size = np.sqrt(np.mean(data.y[observed] ** 2))
    if layout.model.in_mean == "variance":
        places = unbounded(("premium",))[1]
        units[places, places] = 1 / size
    for name, (lower, _, upper) in space.own_quartiles.items():
        place = space.free.index(name)
        if space.intervals[name].is_real_line:
            units[place, place] = min(upper - lower, max(1, size))
    return units
